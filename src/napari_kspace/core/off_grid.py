"""The samples of a radial, spiral or PROPELLER scan, and their gridding."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.lazy import LazyStack, Stack
from napari_kspace.physics.arrays import Array, BoolArray, FloatArray, Shape, read_only, shape_text
from napari_kspace.physics.density import gridded_images, gridding_areas
from napari_kspace.physics.fourier import to_kspace
from napari_kspace.physics.trajectories import as_places, implied_size, longest_step

EDGE = 0.55
"""The largest coordinate, in cycles per pixel. A measured trajectory overshoots 0.5 a little."""
SIZES = (8, 4096)
"""The least and the most pixels along an axis."""

_FLAT = 1e-3  # of the points' spread along their longer axis: less across it is one line
_ROUNDING = 1e-5
_NEAR = 8  # cells
_JUMP = 0.25  # of their reach: a usual step this long is no path


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OffGrid:
    """What was measured. A readout of only zeros was not, or has been blanked."""

    samples: Stack
    """(..., coil, readout, sample), in time order."""
    points: FloatArray
    """(..., readout, sample, 2). Its leading axes are those of `samples`, or have length 1."""
    gridded: Stack
    """The k-space that stands for them. A scan with any other has lost its trajectory."""
    dwell: float | None = None
    """Seconds from one sample to the next."""

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            if isinstance(value, np.ndarray) and name != "gridded":
                object.__setattr__(self, name, read_only(value))

    @classmethod
    def of(
        cls, samples: Stack, points: Array, matrix: Shape, dwell: float | None = None
    ) -> "OffGrid":
        """Grid the samples: at once for an array, and on demand for a lazy stack."""
        stack = samples.shape[:-3]
        points = points.astype(np.float32).reshape(
            *[1] * (len(stack) + 3 - points.ndim), *points.shape
        )

        @lru_cache(maxsize=4)
        def areas(index: Shape, measured: bytes) -> Array:
            return gridding_areas(
                points[index], matrix, np.frombuffer(measured, bool)[:, np.newaxis]
            )

        def load(index: Shape) -> Array:
            plane, own = samples[index], _shared(index, points)
            weights = areas(own, measured_readouts(plane).tobytes())
            return to_kspace(gridded_images(plane, points[own], matrix, weights))

        planes = LazyStack(stack, (samples.shape[-3], *matrix), np.dtype(np.complex64), load)
        gridded = planes if isinstance(samples, LazyStack) else np.asarray(planes)
        return cls(samples=samples, points=points, gridded=gridded, dwell=dwell)

    def points_at(self, index: Shape) -> FloatArray:
        return np.asarray(self.points[_shared(index, self.points)])

    def trajectory_at(self, index: Shape) -> "Trajectory":
        points, kspace = self.points_at(index), self.gridded[index]
        plain = OffGrid.of(self.samples[index], points, kspace.shape[1:]).gridded
        is_filled = np.abs(kspace - plain[()]).max() > _ROUNDING * np.abs(kspace).max()
        return Trajectory(points, kspace.shape[1:], self.dwell, bool(is_filled))

    def of_plane(self, index: Shape, gridded: Stack) -> "OffGrid":
        """Return one plane, with leading axes of length 1."""
        one = (np.newaxis,) * len(index)
        samples, points = self.samples[index][one], self.points_at(index)[one]
        return replace(self, samples=samples, points=points, gridded=gridded)


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Where the samples of one plane lie."""

    points: FloatArray
    matrix: Shape
    dwell: float | None
    is_filled: bool
    """Whether the scan's k-space is no plain gridding, since a correction has filled its gaps."""

    @property
    def surrounds_centre(self) -> bool:
        """Whether it has samples in each quadrant, close enough to the centre for coil maps."""
        cycles = as_places(self.points * self.matrix[::-1])
        near = cycles[(np.abs(cycles) > 1) & (np.abs(cycles) < _NEAR)]
        return len(np.unique(np.angle(near) // (np.pi / 2) % 4)) == 4


def measured_readouts(samples: Array) -> BoolArray:
    return np.asarray(samples.any(axis=(0, 2)))


def check_finite(points: Array) -> None:
    if invalid := points.size - np.count_nonzero(np.isfinite(points)):
        raise KspaceError(
            f"{invalid} of the trajectory's {points.size} values are NaN or infinite. Compute it "
            "again, or leave those samples out of both it and the data."
        )


def checked_points(trajectory: ArrayLike, samples: Shape) -> Array:
    """Return the points of (..., coil, readout, sample) samples, or say why they cannot be."""
    try:
        points = np.asarray(trajectory)
    except ValueError as error:
        raise KspaceError("The trajectory's readouts differ in length. Cut them to one.") from error
    if points.dtype.kind not in "iuf":
        raise KspaceError(
            f"The trajectory holds {points.dtype.name}. Give real coordinates, along a last axis "
            "of 2."
        )
    wanted, stack = (*samples[-2:], 2), samples[:-3]
    own = points.shape[:-3]
    is_shared = all(n in (1, size) for n, size in zip(own[::-1], stack[::-1], strict=False))
    if points.shape[-3:] != wanted or len(own) > len(stack) or not is_shared:
        raise KspaceError(
            f"A trajectory of {shape_text(points.shape)} does not fit samples of "
            f"{shape_text(samples)} (..., coil, readout, sample). Give one of "
            f"{shape_text(wanted)}, with or without the samples' leading axes."
        )
    check_finite(points)
    if (reach := float(np.abs(points).max())) > EDGE:
        raise KspaceError(
            f"The trajectory reaches {reach:.4g}, but in cycles per pixel it stays within 0.5. "
            "Divide cycles per field of view by the matrix size, and radians by 2 pi."
        )
    check_path(points)
    return points


def check_path(points: Array) -> None:
    first = points.reshape(-1, *points.shape[-3:])[0].astype(float)
    spreads = np.linalg.eigvalsh(np.cov(first.reshape(-1, 2).T))
    if first.shape[1] < 2 or not spreads[0] > _FLAT**2 * spreads[1] or not longest_step(first):
        raise KspaceError(
            "The trajectory stays on one line or point, so it encodes no image. Check its "
            "coordinates, and that each frame has several readouts."
        )
    if np.median(np.abs(np.diff(as_places(first)))) > _JUMP * np.abs(first).max():
        raise KspaceError(
            "The trajectory jumps from sample to sample. Check that its axes are (readout, "
            "sample, 2), with each readout's samples in time order."
        )


def checked_matrix(matrix: Any, points: Array) -> tuple[int, int]:
    """Return (rows, columns). By default, that is the field of view which the samples encode."""
    if matrix is None:
        matrix = implied_size(points.reshape(-1, *points.shape[-3:])[0])
        if not SIZES[0] <= matrix <= SIZES[1]:
            raise KspaceError(
                f"The trajectory's steps imply an image of {matrix} pixels across. Check its "
                "unit, or set matrix."
            )
    sizes = list(matrix) if isinstance(matrix, tuple | list | np.ndarray) else [matrix] * 2
    is_whole = all(isinstance(size, int | np.integer) for size in sizes)
    if len(sizes) != 2 or not is_whole or not SIZES[0] <= min(sizes) <= max(sizes) <= SIZES[1]:
        raise KspaceError(
            f"matrix must be one whole number from {SIZES[0]} to {SIZES[1]}, or two for rows and "
            f"columns, not {matrix!r}."
        )
    return int(sizes[0]), int(sizes[1])


def _shared(index: Shape, points: Array) -> Shape:
    return tuple(min(at, size - 1) for at, size in zip(index, points.shape, strict=False))
