"""How densely samples off the grid cover k-space, and their plain gridding.

Points are (..., 2), along columns and rows, in cycles per pixel. A matrix is (rows, columns).
"""

import math
from functools import cache

import numpy as np

from napari_kspace.physics.arrays import Array, ComplexArray, FloatArray, Shape
from napari_kspace.physics.regrid import OffGridTransform

# Nodes of the spline for each cell of k-space. More follow a steep density, and leave wider gaps.
_FINENESS = 1.5
_WELL_COVERED, _WIDEST = 0.8, 2  # below that share of k-space the spline widens, up to this factor
_ROUNDS = 16
_FRACTIONS = 1024


class Spread:
    """Cubic splines, which spread values at points over a grid of k-space and read them back."""

    def __init__(self, points: Array, shape: Shape, steps: tuple[float, float]) -> None:
        """Take the grid's nodes for one cycle per pixel along both axes. It is not centred."""
        from napari_kspace.physics import gridding

        self._shape, self._points = shape, points.shape[:-1]
        self._cells = np.empty((2, points.size // 2, 4), np.uint16)
        self._weights = np.empty(self._cells.shape, np.float32)
        for axis in (0, 1):
            places = points[..., 1 - axis].ravel().astype(np.float64) * steps[axis]
            gridding.taps(places, shape[axis], _splines(), self._cells[axis], self._weights[axis])

    def onto_grid(self, values: Array) -> Array:
        """Take real values, or complex ones as two at once."""
        from napari_kspace.physics import gridding

        grid = np.zeros((*self._shape, 2), np.float32)
        pairs = np.ascontiguousarray(values, np.complex64).reshape(-1, 1).view(np.float32)
        gridding.scatter(grid, self._cells, self._weights, pairs)
        return grid.view(np.complex64)[..., 0] if np.iscomplexobj(values) else grid[..., 0]

    def at_points(self, grid: Array) -> Array:
        from napari_kspace.physics import gridding

        values = np.empty((self._cells.shape[1], 2), np.float32)
        pairs = np.ascontiguousarray(grid, np.complex64)[..., np.newaxis].view(np.float32)
        gridding.gather(pairs, self._cells, self._weights, values)
        own = values.view(np.complex64) if np.iscomplexobj(grid) else values[:, 0]
        return own.reshape(self._points)


def sample_areas(
    points: Array, matrix: Shape, counted: Array | bool = True, fineness: float = _FINENESS
) -> FloatArray:
    """Return the cells of k-space that each sample stands for (Pipe and Menon 1999).

    A sample far from all others gets about two, so gaps stay empty.
    """
    rows, columns = (fineness * size for size in matrix)
    spread = Spread(points, (int(rows) + 8, int(columns) + 8), (rows, columns))
    areas = np.broadcast_to(counted, points.shape[:-1]).astype(np.float32)
    for _ in range(_ROUNDS):
        areas /= np.maximum(spread.at_points(spread.onto_grid(areas)), 1e-12)
    return areas / np.float32(fineness**2)


def gridding_areas(points: Array, matrix: Shape, counted: Array | bool = True) -> FloatArray:
    """Let sparse readouts stand for more of their gaps, or the image would be blurred."""
    areas = sample_areas(points, matrix, counted)
    covered = areas.sum(dtype=float) / (math.pi * np.abs(points).max() ** 2 * math.prod(matrix))
    if covered >= _WELL_COVERED:
        return areas
    narrowing = max(math.sqrt(covered / _WELL_COVERED), 1 / _WIDEST)
    return sample_areas(points, matrix, counted, _FINENESS * narrowing)


def transform_at(points: Array, matrix: Shape, oversampling: float = 2) -> OffGridTransform:
    down, across = points[..., 1] * matrix[0], points[..., 0] * matrix[1]
    return OffGridTransform(matrix, down, across, oversampling)


def gridded_images(
    samples: Array, points: Array, matrix: Shape, areas: Array | float
) -> ComplexArray:
    """Return the coil images of (coil, ...) samples, on the scale of `to_image`."""
    return transform_at(points, matrix).adjoint(samples * areas)


def nearest_cells(points: Array, matrix: Shape) -> tuple[Array, Array]:
    """Return the row and the column of each point on the centred grid."""
    rows, columns = (
        np.clip(np.rint(points[..., 1 - axis] * size).astype(int) + size // 2, 0, size - 1)
        for axis, size in enumerate(matrix)
    )
    return rows, columns


@cache
def _splines() -> FloatArray:
    distances = np.abs(np.add.outer(-np.linspace(0, 1, _FRACTIONS + 1), np.arange(4) - 1))
    cubes = np.maximum(2 - distances, 0) ** 3 - 4 * np.maximum(1 - distances, 0) ** 3
    return np.asarray(cubes / 6, np.float32)
