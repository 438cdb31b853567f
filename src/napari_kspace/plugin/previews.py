"""Previews of a source layer: which plane they are of, and where they lie."""

import threading
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from napari_kspace.core.provenance import Step
from napari_kspace.core.scan import Scan
from napari_kspace.engine.method import Family
from napari_kspace.engine.options import build
from napari_kspace.engine.preview import Preview, preview
from napari_kspace.engine.runner import Progress
from napari_kspace.engine.scan_options import options_of_plane
from napari_kspace.physics.arrays import Shape
from napari_kspace.plugin.drawing import Canvas
from napari_kspace.plugin.layers import Cut
from napari_kspace.plugin.sources import attached_scan, scan_loader, with_image

PreviewJob = Callable[[Progress, threading.Event], Preview]
_VOLUME_AXES = ("partition", "all")
"""The values of ``along`` that ask for an ordinary stack to be taken as a 3D scan."""


class Crossing(NamedTuple):
    """The source's slice and its place along the readout, at the viewer's sliders."""

    plane: Shape
    column: int

    @classmethod
    def of(cls, canvas: Canvas) -> "Crossing":
        position = canvas.source.world_to_data(canvas.viewer.dims.point)[read_axis(canvas)]
        return cls(canvas.shown_plane, int(np.clip(round(position), 0, canvas.plane_shape[1] - 1)))


def read_axis(canvas: Canvas) -> int:
    return -2 if canvas.read_first else -1


def preview_job(
    family: Family,
    step: Step,
    canvas: Canvas,
    at: Crossing,
    from_scan: Callable[[Scan], Mapping[str, object]] = lambda _: {},
) -> PreviewJob:
    """Return the work of one preview, for any thread. `from_scan` adds options as part of it."""
    values, index = step.options, at.plane
    is_whole = attached_scan(canvas.source) is not None or values.get("along") in _VOLUME_AXES
    load = scan_loader(canvas.source, canvas.read_first, None if is_whole else index)
    if not is_whole:
        options = build(family.method(step.method).options, values, "The method")
        values, index = vars(options_of_plane(options, canvas.stack, index)), (0,) * len(index)

    def work(progress: Progress, cancel: threading.Event) -> Preview:
        scan, position = load(), (*index, 0, at.column)
        every = {**values, **from_scan(scan)}
        made = preview(family, scan, step.method, every, position, progress=progress, cancel=cancel)
        with_image(made.result.scan)
        return made

    return work


def cut_of(made: Preview, canvas: Canvas, at: Crossing) -> Cut:
    if made.across == "slice":
        return (*at.plane, None, None)
    names = made.result.scan.leading_axes
    stack = (None if name == "slice" else i for name, i in zip(names, at.plane, strict=True))
    return (*stack, *((at.column, None) if canvas.read_first else (None, at.column)))
