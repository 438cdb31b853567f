"""Works out the unit of a stored trajectory, and what its third column holds."""

import math

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.off_grid import EDGE, check_finite, check_path, checked_matrix
from napari_kspace.physics.arrays import Array, Shape, shape_text
from napari_kspace.physics.trajectories import implied_size, longest_step, reach_of

FULLY_3D = (
    "Its trajectory is fully 3D, as in a kooshball or cones. Only 2D trajectories and stacks of "
    "them can be read. Reconstruct it with BART, and open the images."
)
_LEVEL = 1e-3  # of the largest coordinate: a third column that varies less is constant
_LONGEST_STEP = 1.1  # cycles per field of view. A readout that steps further would alias.
_SHORTEST_STEP = 0.05  # likewise. No receiver oversamples more.
_LEAST_FILLED = 0.7  # of the header's matrix, for a trajectory to be taken in its unit


def in_plane(points: Array, notes: list[str]) -> tuple[Array, Array | None]:
    """Split (..., sample, 2 or more) into the plane's coordinates and each readout's height."""
    check_finite(points)
    if points.shape[-1] == 2:
        return points, None
    third, level = points[..., 2], _LEVEL * np.abs(points[..., :2]).max()
    if np.ptp(third, axis=-1).max() <= min(level, _LEVEL * np.abs(third).max()):
        return points[..., :2], third[..., 0] if np.ptp(third) > level else None
    if third.min() >= 0:
        notes.append("Guessed that the trajectory's third column holds weights. They are not used.")
    elif np.abs(third).max() > level:
        raise KspaceError(FULLY_3D)
    return points[..., :2], None


def in_cycles_per_pixel(
    points: Array,
    notes: list[str],
    matrix: int | None,
    stated: Shape = (0, 0),
    fov_mm: tuple[float, float] = (0, 0),
) -> tuple[Array, Shape]:
    """Return (..., readout, sample, 2) points and their matrix.

    `stated` and `fov_mm` are the header's (rows, columns), and the user's `matrix` replaces the
    first. Like it, that sets the field of view and leaves the pixel's size.
    """
    check_path(points)
    unit, edge, shape = _by_header(points, stated, fov_mm) or _by_values(points)
    points = points * (0.5 / np.asarray(edge))
    chosen = checked_matrix(matrix or shape, points)
    notes.append(f"Guessed that the trajectory is in {unit}.")
    if not matrix and chosen != tuple(stated):
        notes.append(
            f"Guessed a matrix of {shape_text(chosen)} from the trajectory's steps. Set matrix "
            "for a wider or narrower field of view."
        )
    return points, chosen


_Reading = tuple[str, Array | float, Shape | None]
"""A unit, the edge of k-space in it, and the matrix if that follows."""


def _by_header(points: Array, stated: Shape, fov_mm: tuple[float, float]) -> _Reading | None:
    if min(stated) < 2:
        return None
    half = np.array(stated[::-1]) / 2
    edges = {"cycles per pixel": 0.5 + 0 * half, "radians": math.pi + 0 * half}
    edges["cycles per field of view"] = half
    edges["cycles per field of view, with twofold oversampling"] = 2 * half
    if min(fov_mm) > 0:
        per_metre = half / fov_mm[::-1] * 1e3
        edges |= {"cycles per metre": per_metre, "radians per metre": 2 * math.pi * per_metre}
    reaches = np.abs(points).reshape(-1, 2).max(axis=0)
    filled = {unit: float((reaches / edge).max()) for unit, edge in edges.items()}
    unit = min(filled, key=lambda unit: abs(math.log(filled[unit])))
    if _LEAST_FILLED <= filled[unit] <= 2 * EDGE:
        return unit, edges[unit], stated
    return None


def _by_values(points: Array) -> _Reading:
    first = points.reshape(-1, *points.shape[-3:])[0]
    reach = reach_of(points.reshape(-1, *points.shape[-2:]))
    for unit, edge in (("cycles per pixel", 0.5), ("halves of k-space", 1), ("radians", math.pi)):
        if _LEAST_FILLED * edge * (edge > 0.5) <= reach <= 2 * EDGE * edge:
            return unit, edge, None
    if _SHORTEST_STEP <= longest_step(first) <= _LONGEST_STEP:
        half = math.ceil(reach - 0.01)
        return "cycles per field of view", half, (2 * half, 2 * half)
    size = implied_size(first * (0.5 / reach))
    return "cycles per metre, or another unit of length", reach, (size, size)
