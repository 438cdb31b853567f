"""Where the camera looks: at the displayed field of view, and upright."""

import inspect
import itertools
import weakref
from collections.abc import Sequence

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer, Shapes

from napari_kspace.core.scan import Scan
from napari_kspace.physics.arrays import Array
from napari_kspace.plugin.directions import ScreenView, upright_view
from napari_kspace.plugin.layers import LINEAGE_KEY, SCAN_KEY, lineage

_FILLED_SHARE = 0.94
"""Of the canvas, so that a fitted layer keeps a margin."""


class Framing:
    """Keeps some layers fitted while docks change the canvas, until the user moves the camera."""

    def __init__(self, viewer: ViewerModel) -> None:
        self.is_upright = True
        """Whether a scan that knows its orientation is turned as radiologists read it."""
        self._viewer = weakref.ref(viewer)
        self._fitted: list[weakref.ref[Layer]] = []
        self._crops = True
        self._centre: object = None
        self._unturned: ScreenView | None = None
        viewer.canvas.events.size.connect(self._on_resized)

    def present(self, layer: Image, *, is_new: bool = False) -> None:
        """Show a layer whole and upright, clear of our other scans. A new one shows its middle."""
        if (viewer := self._viewer()) is None:
            return
        for other in viewer.layers:
            is_foreign = LINEAGE_KEY in other.metadata and lineage(other) != lineage(layer)
            if is_foreign and not viewer.canvas.grid.enabled:
                other.visible = False
        layer.visible = True
        low, high = layer.extent.world
        middle = layer.data_to_world([(size - 1) // 2 for size in layer.data.shape[: layer.ndim]])
        for axis in range(-layer.ndim, -2):
            if is_new or not low[axis] <= viewer.dims.point[axis] <= high[axis]:
                viewer.dims.set_point(axis, middle[axis])
        self.turn(layer)

    def turn(self, layer: Image) -> bool:
        """Turn the view upright for a layer, or else back. Return whether it is upright."""
        if (viewer := self._viewer()) is None:
            return False
        if self._unturned is not None:
            self._unturned.show(viewer)
        view = upright_view(viewer, layer) if self.is_upright else None
        self._unturned = None if view is None else ScreenView.of(viewer)
        if view is not None:
            view.show(viewer)
        self.fit([layer])
        return view is not None

    def fit(self, layers: Sequence[Layer], *, crops: bool = True) -> None:
        """Fill the canvas with these layers. If it `crops`, oversampling may lie outside."""
        self._fitted, self._crops = [weakref.ref(inspect.unwrap(x)) for x in layers], crops
        self.refit()

    def refit(self) -> None:
        if (viewer := self._viewer()) is None:
            return
        axes = np.array(viewer.dims.displayed) - viewer.dims.ndim
        present = (x for ref in self._fitted if (x := ref()) is not None and x in viewer.layers)
        boxes = [_corners(x, self._crops)[:, axes] for x in present if x.ndim >= -axes.min()]
        camera = viewer.scene.camera
        if len(axes) == 2 and boxes:
            low, high = np.nanmin(np.vstack(boxes), axis=0), np.nanmax(np.vstack(boxes), axis=0)
            room = np.array(viewer.canvas.viewbox_size(viewer.layers))
            camera.center, camera.zoom = (low + high) / 2, _FILLED_SHARE * min(room / (high - low))
            self._centre = camera.center
        else:
            viewer.fit_to_view()
            self._centre = None

    def _on_resized(self) -> None:
        viewer = self._viewer()
        if viewer is not None and self._centre is not None:
            moved = np.subtract(viewer.scene.camera.center, np.array(self._centre))[1:]
            if np.abs(moved).max() * viewer.scene.camera.zoom < 1:
                self.refit()


_framings: weakref.WeakKeyDictionary[ViewerModel, Framing] = weakref.WeakKeyDictionary()


def framing_of(viewer: ViewerModel) -> Framing:
    viewer = inspect.unwrap(viewer)  # widgets are given a proxy
    if viewer not in _framings:
        _framings[viewer] = Framing(viewer)
    return _framings[viewer]


def _corners(layer: Layer, crops: bool) -> Array:
    """Return the corners of a layer in the world."""
    if isinstance(layer, Shapes):
        return np.asarray(layer.extent.world)
    sizes = np.array(layer.data.shape[: layer.ndim])
    shown, scan = sizes.copy(), layer.metadata.get(SCAN_KEY)
    if crops and isinstance(scan, Scan):
        plane = np.empty(scan.kspace.shape[-2:], bool)
        if scan.geometry.in_source_order(plane).shape == tuple(sizes[-2:]):
            shown[-2:] = scan.geometry.in_source_order(scan.geometry.cropped(plane)).shape
    first = sizes // 2 - shown // 2 - 0.5
    ends = zip(first, first + shown, strict=True)
    return np.array([layer.data_to_world(corner) for corner in itertools.product(*ends)])
