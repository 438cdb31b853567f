"""An Image layer's pixels and their place in the world, and their values on another's grid."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy
from napari.components import ViewerModel
from napari.layers import Image

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.scan import Scan
from napari_kspace.physics.arrays import Array, Shape
from napari_kspace.plugin.layers import SCAN_KEY
from napari_kspace.plugin.sources import check_plain

_ROUNDING = 1e-3
"""In pixels. Less than this is taken for the rounding of a layer's transform."""
_RESHAPE_NOISE = ("sense", "deghost", "partial_fourier", "unring")


def check_slices_shown(viewer: ViewerModel) -> None:
    if sorted(viewer.dims.displayed) != [viewer.dims.ndim - 2, viewer.dims.ndim - 1]:
        raise KspaceError("This works on slices in the last two axes. Show those, in 2D.")


def millimetres_per_unit(layer: Image) -> float | None:
    """Return the length of one unit of the layer's scale, if that is known."""
    if (unit := 1 * layer.units[-1]).is_compatible_with("mm"):
        return float(unit.to("mm").magnitude)
    # Beside layers in pixels, ours lose their unit but keep their scale.
    scan = layer.metadata.get(SCAN_KEY)
    return 1.0 if isinstance(scan, Scan) and scan.geometry.voxel_size else None


@dataclass(frozen=True)
class Picture:
    """A snapshot of a layer. Its planes span the last two axes."""

    name: str
    data: Any
    to_world: Array
    """The homogeneous matrix from pixel indices to the viewer's coordinates."""
    coils: int
    """How many were combined by a root sum of squares."""
    spacing_mm: Array | None
    has_reshaped_noise: bool
    """Whether its background may no longer tell the noise of its object."""

    @classmethod
    def of(
        cls, layer: Image, world_point: tuple[float, ...], coils: int | None = None
    ) -> "Picture":
        """Take a layer. Along the viewer's axes that it lacks, it lies at `world_point`."""
        check_plain(layer)
        origin = np.array(layer.data_to_world(np.zeros(layer.ndim)))
        steps = np.array([layer.data_to_world(unit) for unit in np.eye(layer.ndim)]) - origin
        to_world = np.eye(len(world_point) + 1)
        to_world[:-1, -1] = world_point
        own = slice(-1 - layer.ndim, -1)
        to_world[own, own], to_world[own, -1] = steps.T, origin
        scan = layer.metadata.get(SCAN_KEY)
        own_coils, is_reshaped = 1, False
        if isinstance(scan, Scan):
            own_coils = scan.kspace.shape[-3]
            is_reshaped = any(step.function in _RESHAPE_NOISE for step in scan.history)
        spacing = np.abs(layer.scale[-2:]) * mm if (mm := millimetres_per_unit(layer)) else None
        return cls(layer.name, layer.data, to_world, coils or own_coils, spacing, is_reshaped)

    @property
    def stack(self) -> Shape:
        return tuple(self.data.shape[:-2])

    def frame(self, index: Shape) -> Array:
        """Return the matrix that takes (row, column, 1) of one plane to the world."""
        place = np.zeros((len(self.to_world), 3))
        place[-3:] = np.eye(3)
        place[-3 - len(index) : -3, 2] = index
        return np.asarray(self.to_world @ place)

    def under(self, frame: Array) -> "Overlay | None":
        """Return the plane that lies where another layer's does, if there is one."""
        to_pixels = np.linalg.solve(self.to_world, frame)[-1 - len(self.data.shape) : -1]
        if np.abs(to_pixels[:-2, :2]).max(initial=0) > _ROUNDING:
            raise KspaceError(f"{self.name} is tilted against the reference. Reslice it first.")
        index = np.floor(to_pixels[:-2, 2] + 0.5).astype(int)
        if (index < 0).any() or (index >= self.stack).any():
            return None
        return replace(self.plane(tuple(index.tolist())), to_pixels=to_pixels[-2:])

    def plane(self, index: Shape) -> "Overlay":
        """Return one plane, as its own reference."""
        pixels = np.asarray(self.data[index], float)
        return Overlay(self.name, np.where(np.isfinite(pixels), pixels, np.nan), np.eye(2, 3))


@dataclass(frozen=True)
class Overlay:
    """One plane, addressed in the pixels of a reference plane. NaN marks where it has no value."""

    name: str
    pixels: Array
    to_pixels: Array
    """Takes the reference's (row, column, 1) to this plane's (row, column)."""

    @property
    def is_aligned(self) -> bool:
        return bool(np.allclose(self.to_pixels, np.eye(2, 3), atol=1e-6))

    @property
    def fineness(self) -> Array:
        """How many of its pixels span one of the reference's, along the reference's two axes."""
        return np.asarray(np.linalg.norm(self.to_pixels[:, :2], axis=0))

    def own(self, points: Array) -> Array:
        """Convert (..., 2) points to its own pixels."""
        return np.asarray(points @ self.to_pixels[:, :2].T + self.to_pixels[:, 2])

    def at(self, points: Array) -> Array:
        own = self.own(points)
        edge = np.array(self.pixels.shape) - 0.5
        inside = ((own >= -0.5 - _ROUNDING) & (own <= edge + _ROUNDING)).all(axis=-1)
        return np.where(inside, self._interpolated(own), np.nan)

    def on_grid(self, shape: Shape) -> Array:
        """Average it over each of the reference's pixels. A coarser plane is interpolated."""
        if self.pixels.shape == shape and self.is_aligned:
            return self.pixels
        centres = np.moveaxis(np.indices(shape, float), 0, -1)
        counts = np.maximum(np.ceil(self.fineness - _ROUNDING), 1).astype(int)
        total = np.zeros(shape)
        for part in np.ndindex(*counts):
            total += self._interpolated(self.own(centres + (np.add(part, 0.5) / counts - 0.5)))
        return np.where(np.isnan(self.at(centres)), np.nan, total / counts.prod())

    def _interpolated(self, own: Array) -> Array:
        coordinates = np.moveaxis(own, -1, 0)
        return scipy.ndimage.map_coordinates(self.pixels, coordinates, order=1, mode="nearest")
