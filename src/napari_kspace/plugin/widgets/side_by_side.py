"""Shows some layers next to each other, and puts the viewer back as it was."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer, Shapes

from napari_kspace.plugin.drawing import OPEN_KINDS, tool_kept
from napari_kspace.plugin.framing import framing_of
from napari_kspace.plugin.layers import DISPLAY_ONLY_KEY
from napari_kspace.plugin.sources import check_plain, shown_plane

_WINDOW = ("contrast_limits", "gamma")
_EQUAL_SCALES = 1.25
"""Images whose bright parts differ by less than this factor share a window."""
_PLACEMENT = ("ndim", "scale", "translate", "rotate", "shear", "units", "axis_labels")


class SideBySide:
    """Gives each image a captioned cell of napari's grid, with the shapes on top of it.

    `interrupt` is called when a layer appears that would get a cell of its own.
    """

    def __init__(self, viewer: ViewerModel, interrupt: Callable[[], object]) -> None:
        self._viewer, self._interrupt = viewer, interrupt
        self._shown: set[Layer | None] = set()
        self._copies: list[Shapes] = []
        self._undo = ExitStack()

    def show(self, images: Sequence[Image], shapes: Shapes | None) -> None:
        if {*images, shapes} != self._shown:
            for image in images:
                check_plain(image)
            self.end()
            self._shown = {*images, shapes}
            with tool_kept(self._viewer):
                self._arrange(images, shapes)
        for copy in self._copies:
            _copy_shapes(shapes, copy)

    def end(self) -> None:
        with tool_kept(self._viewer):
            self._undo.close()
        self._shown, self._copies = set(), []

    def _arrange(self, images: Sequence[Image], shapes: Shapes | None) -> None:
        layers, grid = self._viewer.layers, self._viewer.canvas.grid
        self._undo.callback(framing_of(self._viewer).fit, images)
        self._undo.callback(self._reorder, list(layers))
        cells: list[Layer] = list(images)
        if shapes is not None:
            self._copies = [self._add_copy(shapes) for _ in images[1:]]
            pairs = zip(images, [*self._copies, shapes], strict=True)
            cells = [layer for pair in pairs for layer in pair]
        self._reorder(cells)
        for layer in layers:
            self._set(layer, "visible", layer in cells)
        self._share_window(images)
        self._set(grid, "stride", len(cells) // len(images))
        self._set(grid, "shape", (1 if len(images) < 4 else -1, -1))
        self._set(grid, "enabled", True)
        self._caption(images)
        framing_of(self._viewer).fit(images)
        changes = [layers.events.inserted, layers.events.removed, layers.events.reordered]
        for event in (*changes, grid.events.enabled, *(x.events.visible for x in layers)):
            event.connect(self._on_view_changed)
            self._undo.callback(event.disconnect, self._on_view_changed)

    def _caption(self, images: Sequence[Image]) -> None:
        columns = self._viewer.canvas.grid.actual_shape(self._viewer.layers)[1]
        room = self._viewer.canvas.size[1] / columns / (max(len(x.name) for x in images) + 3)
        for image in images:
            self._set(image.name_overlay, "font_size", float(np.clip(room, 5, 10)))
            self._set(image.name_overlay, "visible", True)

    def _on_view_changed(self) -> None:
        self._interrupt()

    def _set(self, owner: Any, name: str, value: object) -> None:
        def restore(before: object) -> None:
            if getattr(owner, name) == value:  # or else the user has changed it since
                setattr(owner, name, before)

        self._undo.callback(restore, getattr(owner, name))
        setattr(owner, name, value)

    def _reorder(self, bottom: Sequence[Layer]) -> None:
        layers = self._viewer.layers
        for place, layer in enumerate(layer for layer in bottom if layer in layers):
            layers.move(layers.index(layer), place)

    def _add_copy(self, shapes: Shapes) -> Shapes:
        copy = self._viewer.add_shapes(
            name=f"{shapes.name} copy",
            metadata={DISPLAY_ONLY_KEY: True},
            affine=shapes.affine.affine_matrix,
            **{name: getattr(shapes, name) for name in _PLACEMENT},
        )
        copy.editable = False
        self._undo.callback(self._remove, copy)
        return copy

    def _remove(self, layer: Layer) -> None:
        if layer in self._viewer.layers:
            self._viewer.layers.remove(layer)

    def _share_window(self, images: Sequence[Image]) -> None:
        levels = [self._bright_level(image) for image in images]
        alike = [
            image
            for image, level in zip(images, levels, strict=True)
            if level / _EQUAL_SCALES <= levels[0] <= level * _EQUAL_SCALES
        ]
        if len(alike) > 1:
            for image in alike[1:]:
                for name in _WINDOW:
                    self._set(image, name, getattr(alike[0], name))
            self._viewer.layers.link_layers(alike, _WINDOW)
            self._undo.callback(self._viewer.layers.unlink_layers, alike, _WINDOW)

    def _bright_level(self, image: Image) -> float:
        plane = image.data[shown_plane(image, self._viewer.dims.point)]
        return float(np.percentile(np.abs(np.nan_to_num(np.asarray(plane, float))), 99))


def number_rois(layer: Shapes) -> None:
    """Write each ROI's number beside it, unless the layer has a text of its own."""
    texts = np.atleast_1d(layer.text.values).tolist()
    kinds = enumerate(layer.shape_type, 1)
    numbers = ["" if kind in OPEN_KINDS else str(number) for number, kind in kinds]
    has_no_own_text = all(not text or text.isdigit() for text in texts)
    if any(numbers) and numbers != texts and has_no_own_text and layer.features.empty:
        layer.text = {
            "string": {"array": numbers, "default": ""},
            "anchor": "upper_left",
            "color": "yellow",
        }


def _copy_shapes(shapes: Shapes, copy: Shapes) -> None:
    copy.data = []
    if shapes.data:
        styles = ("shape_type", "edge_width", "edge_color", "face_color")
        copy.add(shapes.data, **{name: getattr(shapes, name) for name in styles})
        number_rois(copy)
