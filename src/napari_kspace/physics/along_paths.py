"""The Fourier transform along spokes, spirals or blades, with what may have displaced them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_kspace.physics.arrays import Array, ComplexArray, Shape
from napari_kspace.physics.coils.grids import interpolate
from napari_kspace.physics.motion import phasors
from napari_kspace.physics.moving import OVERSAMPLING, LineGrid
from napari_kspace.physics.operators import LinearOperator
from napari_kspace.physics.regrid import OffGridTransform

_LEVELS = 256  # of the field, between which its factors are interpolated
_LOST = 3e-3  # of their largest singular value: as much as the interpolation of k-space loses


@dataclass(frozen=True, eq=False, kw_only=True)
class PathGrid(LineGrid):
    """Readouts that are no lines of a grid. `lines` only counts them."""

    points: Array
    """(readout, sample, 2), along columns and rows, in cycles per pixel."""
    steps: Array
    """The same shape: how far the gradients move k-space in the time of a sample."""
    times: Array
    """(sample,), in samples from the echo."""

    @classmethod
    def of(cls, points: Array, whole: Shape, aspect: float) -> "PathGrid":
        readouts, samples, _ = points.shape
        times = np.arange(samples) - np.median(np.linalg.norm(points, axis=-1).argmin(axis=1))
        steps = np.gradient(points, axis=1)
        return cls(
            np.arange(readouts), samples, whole, aspect, points=points, steps=steps, times=times
        )

    @property
    def radians_per_pixel(self) -> tuple[Array, Array]:
        return 2 * np.pi * self.points[..., 1], 2 * np.pi * self.points[..., 0]


@dataclass(frozen=True, eq=False)
class PathTransform(LinearOperator):
    """From (coil, *shape) images over the grid's field of view to (coil, readout, sample)."""

    shape: Shape
    grid: PathGrid
    errors: Array | float = 0.0
    """What the gradients add to the points."""
    poses: Array | None = None
    """(readout, 3), as in a trace."""
    field: Array | None = None
    """Off-resonance in cycles per sample, on any grid over the field of view."""

    def forward(self, values: Array) -> Array:
        if self.field is None:
            samples = self._transform.forward(values)
        else:
            samples = sum(self._transform.forward(values * a) * b for a, b in self._segments)  # type: ignore[assignment]
        return samples if self.poses is None else samples * self._shifts

    def adjoint(self, values: Array) -> Array:
        values = values if self.poses is None else values * self._shifts.conj()
        if self.field is None:
            return self._transform.adjoint(values)
        parts = (self._transform.adjoint(values * b.conj()) * a.conj() for a, b in self._segments)
        return np.asarray(sum(parts))

    def distance_to(self, other: "PathTransform") -> float:
        """Return the largest change of the errors, in cells, or of the poses."""
        errors = np.abs(self.errors - other.errors).max() * max(self.grid.whole)
        is_still = self.poses is None or other.poses is None
        return float(max(errors, 0 if is_still else np.abs(self.poses - other.poses).max()))  # type: ignore[operator]

    @cached_property
    def seen(self) -> Array:
        """Where each sample lies in the still object's spectrum."""
        points = self.grid.points + self.errors
        if self.poses is None:
            return np.asarray(points)
        turns = np.exp(1j * np.radians(self.poses[:, 2:]))
        places = (points[..., 0] + 1j * points[..., 1] / self.grid.aspect) * turns
        return np.stack([places.real, places.imag * self.grid.aspect], axis=-1)

    @cached_property
    def _transform(self) -> OffGridTransform:
        down, across = (self.seen[..., 1 - axis] * self.grid.whole[axis] for axis in (0, 1))
        return OffGridTransform(self.shape, down, across, OVERSAMPLING)

    @cached_property
    def _shifts(self) -> ComplexArray:
        assert self.poses is not None
        points = self.grid.points + self.errors
        return phasors(-2 * np.pi * (points * self.poses[:, np.newaxis, 1::-1]).sum(axis=-1))

    @cached_property
    def _segments(self) -> list[tuple[Array, Array]]:
        """Split ``exp(-2 pi i field time)`` into a few products of an image and a time course."""
        assert self.field is not None
        field, times = interpolate(self.field, self.shape), self.grid.times
        levels = np.linspace(field.min(), field.max() + 1e-9, _LEVELS)
        factors = np.exp(-2j * np.pi * np.outer(levels, times))
        # A few levels span the time courses, and keep the decomposition small.
        count = 8 + 4 * math.ceil(np.ptp(levels) * np.ptp(times))
        _, strengths, courses = np.linalg.svd(factors[:: max(_LEVELS // count, 1)], False)
        courses = courses[strengths > _LOST * strengths[0]]
        return [
            (np.interp(field, levels, factors @ own.conj()).astype("c8"), own.astype("c8"))
            for own in courses
        ]
