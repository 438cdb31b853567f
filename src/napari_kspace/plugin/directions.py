"""The patient's directions in the view: letters at its edges, and the upright view."""

import weakref
from typing import NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.components.overlays import TextOverlay
from napari.layers import Image

from napari_kspace.physics.arrays import Array
from napari_kspace.plugin.sources import attached_scan, can_be_source

_LETTERS = ("RL", "AP", "IS")
"""The two ends of each axis of LPS."""
_OBLIQUE = 0.34
"""The sine of the tilt, 20 degrees, from which an edge gets a second letter."""
_EDGES = ("top_center", "bottom_center", "middle_left", "middle_right")
# For a sagittal, a coronal and an axial plane: what points down, and what points right.
_UPRIGHT = (((0, 0, -1), (0, 1, 0)), ((0, 0, -1), (1, 0, 0)), ((0, 1, 0), (1, 0, 0)))


class ScreenView(NamedTuple):
    """Which axes are on the screen, and which way they run."""

    order: tuple[int, ...]
    """Counted from the last axis, as napari aligns layers, so that it outlasts a new axis."""
    orientation: tuple[str, str]

    @classmethod
    def of(cls, viewer: ViewerModel) -> "ScreenView":
        vertical, horizontal = viewer.scene.camera.orientation2d
        order = tuple(axis - viewer.dims.ndim for axis in viewer.dims.order)
        return cls(order, (str(vertical), str(horizontal)))

    @property
    def is_transposed(self) -> bool:
        return self.order[-2:] == (-1, -2)

    def show(self, viewer: ViewerModel) -> None:
        count = viewer.dims.ndim
        known = [axis + count for axis in self.order if axis >= -count]
        viewer.dims.order = (*range(count - len(known)), *known)
        viewer.scene.camera.orientation2d = self.orientation


class DirectionMarks:
    """Letters for the topmost visible image. They follow every turn and flip of the view."""

    def __init__(self, viewer: ViewerModel) -> None:
        self.are_wanted = True
        self._viewer = weakref.ref(viewer)
        layers, dims = viewer.layers.events, viewer.dims.events
        changes = (layers.inserted, layers.removed, layers.reordered, dims.order, dims.ndisplay)
        for event in (*changes, viewer.scene.camera.events.orientation):
            event.connect(self._update)
        self._update()

    def show(self, are_wanted: bool) -> None:
        self.are_wanted = are_wanted
        self._update()

    def _update(self) -> None:
        if (viewer := self._viewer()) is None:
            return
        images = [layer for layer in viewer.layers if can_be_source(layer)]
        for layer in images:
            for name in ("visible", "data", "scale", "rotate", "affine"):
                getattr(layer.events, name).connect(self._update)
        top = next((layer for layer in reversed(images) if layer.visible), None)
        axes = _screen_axes(viewer, top) if self.are_wanted and top is not None else None
        texts = [""] * 4
        if axes is not None:
            ways = ScreenView.of(viewer).orientation
            down, right = axes * [[1 if way in ("down", "right") else -1] for way in ways]
            texts = list(map(_letters, (-down, down, -right, right)))
        overlays = viewer.canvas.overlays
        for edge, text in zip(_EDGES, texts, strict=True):
            name = f"patient_{edge}"
            if text and name not in overlays:
                overlays[name] = TextOverlay(
                    position=edge, color="orange", box_color="black", font_size=12
                )
            if name in overlays:
                overlays[name].text, overlays[name].visible = text, bool(text)


def as_seen(viewer: ViewerModel, planes: Array) -> Array:
    """Turn and flip a layer's (..., row, column) as the view does."""
    view = ScreenView.of(viewer)
    planes = planes.swapaxes(-2, -1) if view.is_transposed else planes
    down, right = (1 if way in ("down", "right") else -1 for way in view.orientation)
    return planes[..., ::down, ::right]


def upright_view(viewer: ViewerModel, layer: Image) -> ScreenView | None:
    """Return the radiological view: head or front up, and the patient's left or back at right."""
    if (axes := _screen_axes(viewer, layer)) is None:
        return None
    wanted = np.array(_UPRIGHT[int(np.abs(np.cross(*axes)).argmax())])
    agreement, order = axes @ wanted.T, list(ScreenView.of(viewer).order)
    if np.abs(agreement).trace() < np.abs(agreement[::-1]).trace():
        agreement, order[-2:] = agreement[::-1], order[:-3:-1]
    down, right = agreement.diagonal() > 0
    return ScreenView(tuple(order), ("down" if down else "up", "right" if right else "left"))


def _screen_axes(viewer: ViewerModel, layer: Image) -> Array | None:
    """Return the direction, in LPS, in which each of the two axes on the screen increases."""
    displayed = np.array(viewer.dims.displayed) - (viewer.dims.ndim - layer.ndim)
    scan = attached_scan(layer) if len(displayed) == 2 and displayed.min() >= 0 else None
    if scan is None or scan.geometry.orientation is None:
        return None
    geometry = scan.geometry
    known = dict(zip(("slice", "phase", "read"), scan.geometry.orientation, strict=True))
    names = (*scan.leading_axes, *geometry.source_plane_axes)
    steps = np.array([np.multiply(known.get(n, (0, 0, 0)), geometry.spacing(n)) for n in names])
    origin = np.array(layer.world_to_data(np.zeros(layer.ndim)))
    axes = np.array([layer.world_to_data(unit) - origin for unit in np.eye(layer.ndim)[displayed]])
    lengths = np.linalg.norm(axes @ steps, axis=1, keepdims=True)
    return np.asarray(axes @ steps / lengths) if lengths.all() else None


def _letters(direction: Array) -> str:
    strongest = np.argsort(-np.abs(direction))
    return "".join(
        _LETTERS[at][int(direction[at] > 0)] for at in strongest if abs(direction[at]) > _OBLIQUE
    )
