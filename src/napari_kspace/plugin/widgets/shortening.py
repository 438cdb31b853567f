"""Simulate's ``undersample`` and ``cut``, which programs call. On screen, its options do this."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

from napari_kspace.core.axes import PLANE_AXES
from napari_kspace.core.scan import Scan
from napari_kspace.engine.runner import Progress
from napari_kspace.methods.sense.pattern import LEAST_CALIBRATION
from napari_kspace.plugin import shortened
from napari_kspace.plugin.drawing import Canvas
from napari_kspace.plugin.layers import add_layer, layer_over
from napari_kspace.plugin.sources import scan_loader, with_image
from napari_kspace.plugin.widgets.controls import Choice, Group, button, named

_FRACTIONS = {"9/16": 9 / 16, "5/8": 5 / 8, "6/8": 6 / 8, "7/8": 7 / 8}
_AXES = {"phase": ("phase",), "read": ("read",), "both": PLANE_AXES}


class ShorteningControls(Group):
    """Each makes a shorter scan from a full one, as a new layer."""

    def __init__(
        self,
        canvas: Callable[[], Canvas],
        guarded: Callable[[Callable[[], object]], Callable[[], None]],
        start: Callable[[Any, Any], None],
    ) -> None:
        self._canvas, self._start = canvas, start
        factors = [(f"R {factor}", factor) for factor in range(2, 17)]
        self._factor = Choice("factor", "Undersample keeps one line in this many.", factors)
        lines = [(f"{count} lines", count) for count in (LEAST_CALIBRATION, 16, 24, 32, 48, 64)]
        self._lines = Choice("central_lines", "Central lines that Undersample keeps.", lines)
        self._fraction = Choice("fraction", "The share that Cut keeps.", named(_FRACTIONS))
        self._axes = Choice("cut_axis", "The direction in which Cut drops one side.", named(_AXES))
        self._factor.value, self._lines.value, self._fraction.value = 3, 24, "5/8"
        super().__init__(
            self._factor,
            self._lines,
            button("undersample", "Undersample", "Skip lines.", guarded(self._undersample)),
            self._fraction,
            self._axes,
            button("cut", "Cut", "Drop one side.", guarded(self._cut)),
        )

    def _undersample(self) -> None:
        canvas = self._canvas()
        load = scan_loader(canvas.source, canvas.read_first)
        factor, lines = self._factor.value, self._lines.value

        def work(progress: Progress, cancel: threading.Event) -> Scan:
            return with_image(shortened.undersampled(load(), factor, lines, progress, cancel))

        self._start(work, partial(_add, canvas, f"R{factor}"))

    def _cut(self) -> None:
        canvas = self._canvas()
        load = scan_loader(canvas.source, canvas.read_first)
        # Another fraction of a layer that was cut starts from its full scan again.
        earlier = shortened.full_scan_of(canvas.source)
        fraction, axes = self._fraction.value, _AXES[self._axes.value]

        def work(progress: Progress, cancel: threading.Event) -> Scan:
            full = earlier or load()
            return with_image(shortened.cut(full, _FRACTIONS[fraction], axes, progress, cancel))

        self._start(work, partial(_add, canvas, fraction, replaces_label=earlier is not None))


def _add(canvas: Canvas, label: str, scan: Scan, replaces_label: bool = False) -> str:
    canvas.check_same_size()
    # With no report it counts as a new scan, to which every widget moves.
    layer = layer_over(scan, canvas.source, label)
    if replaces_label:
        layer[1]["name"] = f"{canvas.source.name.rpartition(' · ')[0]} · {label}"
    return f"Added {add_layer(canvas.viewer, layer).name}."
