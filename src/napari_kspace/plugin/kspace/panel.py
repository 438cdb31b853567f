"""The two layers beside a source: its k-space, and the marks on that."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.layers import Image, Labels
from napari.utils.colormaps import CyclicLabelColormap

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.scan import Scan, is_volume
from napari_kspace.physics.arrays import Array, BoolArray, Shape
from napari_kspace.plugin.directions import ScreenView
from napari_kspace.plugin.drawing import Canvas, Role
from napari_kspace.plugin.kspace.pictures import Part, Spectrum
from napari_kspace.plugin.layers import (
    DISPLAY_ONLY_KEY,
    ROLE_KEY,
    LayerData,
    add_layer,
    derived,
    placement,
    replace_contents,
    styled,
)

KSPACE, MARKS = Role("k-space", (Image,)), Role("marks", (Labels,))
_GAP = 0.04
"""Between the image and its k-space, as a share of their size."""
_WIDE = 1.4
"""An image that is this much wider than high gets its k-space below it."""
_COLOURS = ["transparent", "red"]
"""Cyclic, since napari compiles for seconds before it shows its first direct colour map."""


@dataclass(frozen=True)
class KspacePanel:
    """k-space is as large as its image, and shares its sliders."""

    canvas: Canvas
    spectrum: Spectrum

    @property
    def layers(self) -> list[Any]:
        return [layer for role in (KSPACE, MARKS) if (layer := self.canvas.find(role)) is not None]

    @property
    def brush_size(self) -> int:
        return max(max(self.canvas.plane_shape) // 32, 1)

    def show(self, part: Part) -> None:
        """Add k-space, or change what it shows."""
        source = self.canvas.source
        values, style = self.spectrum.picture(part)
        marks = {DISPLAY_ONLY_KEY: True, ROLE_KEY: KSPACE.key(source)}
        place = placement(source, source.data.shape[-2:]) | {"translate": beside(self.canvas)}
        settings = styled(derived(source, KSPACE.name, marks) | place, style)
        values = self.spectrum.scan.geometry.in_source_order(values)
        if (layer := self.canvas.find(KSPACE)) is None:
            add_layer(self.canvas.viewer, (values, settings, "image"))
        else:
            replace_contents(layer, (values, settings, "image"))

    def marks(self) -> Labels:
        """Return the Labels layer on k-space. A 3D scan's marks hold for all its partitions."""
        canvas, layer = self.canvas, self.canvas.find(MARKS)
        if layer is None:
            layer = canvas.labels(MARKS, flat=is_volume(self.spectrum.scan))
            layer.colormap, layer.opacity = CyclicLabelColormap(colors=_COLOURS), 0.6
        elif layer.data.shape[-2:] != canvas.source.data.shape[-2:]:
            layer.data = np.zeros(canvas.source.data.shape[-layer.ndim :], np.uint8)
        if not np.allclose(layer.translate, offset := beside(canvas)[-layer.ndim :]):
            layer.scale, layer.translate = canvas.source.scale[-layer.ndim :], offset
        return layer

    def paint(self, chosen: BoolArray, label: int, index: Shape | None = None) -> None:
        """Mark (phase, read) on one plane, or (..., phase, read) on all, as one step to undo."""
        layer = self.marks()
        chosen = chosen.swapaxes(-2, -1) if self.canvas.read_first else chosen
        if layer.ndim == 2:
            where = np.nonzero(chosen.reshape(-1, *chosen.shape[-2:]).any(axis=0))
        elif index is None:
            where = np.nonzero(np.broadcast_to(chosen, layer.data.shape))
        else:
            rows, columns = np.nonzero(chosen)
            where = (*(np.full_like(rows, at) for at in index), rows, columns)
        if where[0].size:
            layer.data_setitem(where, label)

    def sample_at(self, world_point: Any) -> tuple[int, int] | None:
        """Return the (line, column) under a point, if that lies on k-space."""
        layer = self.canvas.find(KSPACE)
        if layer is None or len(world_point) < layer.ndim:
            return None
        row, column = np.round(layer.world_to_data(world_point)[-2:]).astype(int).tolist()
        line, column = (column, row) if self.canvas.read_first else (row, column)
        lines, columns = self.canvas.plane_shape
        return (line, column) if 0 <= line < lines and 0 <= column < columns else None


def preview_beside(canvas: Canvas, plane: Scan, index: Shape) -> LayerData:
    """Describe the k-space of a scan of one plane, beside the source's plane at `index`."""
    source, (values, style) = canvas.source, Spectrum(plane).picture(Part())
    values = plane.geometry.in_source_order(np.asarray(values))
    settings = derived(source, "its k-space", {DISPLAY_ONLY_KEY: True})
    settings |= placement(source, values.shape[-2:], (*index, None, None))
    settings["translate"] = [*settings["translate"][:-2], *beside(canvas)[-2:]]
    return values, styled(settings, style), "image"


def marked_samples(canvas: Canvas, layer: Labels, index: Shape = ()) -> Array:
    """Read any Labels layer: sample for sample if it has k-space's size, or else where it lies.

    With an index, only that plane is wanted, which is quick in a large stack.
    """
    shape, own = canvas.source.data.shape, index[len(index) + 2 - layer.ndim :]
    if layer.data.shape == shape[len(shape) - layer.ndim :]:
        marked = np.asarray(layer.data[own]) != 0
        return np.asarray(marked.swapaxes(-2, -1) if canvas.read_first else marked)
    if (kspace := canvas.find(KSPACE)) is None or kspace.data.shape != shape:
        raise KspaceError(
            f"{layer.name} does not have the size of this scan's k-space. Paint in the k-space "
            "widget, or choose another layer."
        )
    return np.asarray(replace(canvas, source=kspace).painted(layer)[own] != 0)


def listed_lines(text: str, count: int) -> list[int]:
    """Read numbers and ranges, as in ``3, 10-14``."""
    lines: list[int] = []
    for word in re.findall(r"[^,;\s]+", re.sub(r"\s*[-\u2013]\s*", "-", text)) or [text]:
        found = re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", word)
        first, last = sorted(map(int, found.groups(found[1]))) if found else (0, count)
        if last >= count:
            raise KspaceError(f"Give lines from 0 to {count - 1}, as in 3, 10-14, not {word!r}.")
        lines += range(first, last + 1)
    return lines


def beside(canvas: Canvas) -> list[float]:
    """Return the offset of a layer that lies right of the source on the screen, or below it."""
    source, view = canvas.source, ScreenView.of(canvas.viewer)
    sizes = np.array(source.data.shape[-2:])
    axes = [-1, -2] if view.is_transposed else [-2, -1]
    height, width = (np.abs(source.scale[-2:]) * sizes)[axes]
    way = int(width <= _WIDE * height)
    corner, axis = np.zeros(source.ndim), axes[way]
    corner[axis] = sizes[axis] * (1 + _GAP) * (-1 if view.orientation[way] in ("up", "left") else 1)
    return list(source.affine.inverse(source.data_to_world(corner)))
