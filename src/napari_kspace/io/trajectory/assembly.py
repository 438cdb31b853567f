"""From samples and their points to a scan, for a plane, a series or a stack of stars or spirals."""

from dataclasses import replace

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.lazy import LazyStack, Stack
from napari_kspace.core.off_grid import OffGrid
from napari_kspace.core.scan import Scan, scan_off_grid
from napari_kspace.io.guards import check_size
from napari_kspace.io.partitions import transformed
from napari_kspace.io.trajectory.units import FULLY_3D
from napari_kspace.physics.arrays import Array, Shape
from napari_kspace.physics.fourier import to_image

_UNLIKE_PARTITIONS = (
    "Its partitions have unlike trajectories, so no slice has readouts of its own. It was gridded, "
    "and is treated as a Cartesian scan from here on."
)
_OFF_STEP = 0.05  # of the step between partitions, for rounding


def partition_numbers(heights: Array) -> tuple[Array, int]:
    """Return each readout's partition on a centred grid, and how many that has."""
    levels = np.unique(np.round(heights / np.ptp(heights), 4)) * np.ptp(heights)
    steps = (heights - levels[0]) / (step := np.diff(levels).min())
    if np.abs(steps - np.round(steps)).max() > _OFF_STEP * len(levels) ** 0.5:
        raise KspaceError(FULLY_3D)
    # Half steps count to the partition below.
    numbers = np.round(steps).astype(int) + int(np.floor(levels[0] / step + 0.25))
    if numbers.min() >= 0:
        numbers -= (numbers.max() + 1) // 2
    count = int(max(-2 * numbers.min(), 2 * numbers.max() + 1))
    return numbers + count // 2, count


def assembled(
    samples: Stack,
    points: Array,
    matrix: Shape,
    names: tuple[str, ...],
    notes: list[str],
    dwell: float | None = None,
) -> Scan:
    """Take points with all the leading axes in `names`. A last one of partitions becomes slices."""
    check_size(samples.shape[:-3], (samples.shape[-3], *matrix))
    points = _compact(points)
    if names[-1:] != ("partition",):
        scan = scan_off_grid(OffGrid.of(samples, points, matrix, dwell), names)
        return replace(scan, notes=tuple(notes))
    axis = len(names) - 1
    count, first = samples.shape[axis], (0,) * axis
    if empty := sum(not samples[(*first, at)].any() for at in range(count)):
        notes = [*notes, f"{empty} of its {count} partitions were not measured, and stay empty."]
    names = (*("slab" if name == "slice" else name for name in names[:-1]), "slice")
    if points.shape[axis] == 1:
        slices = transformed(samples, axis, to_image)
        scan = scan_off_grid(OffGrid.of(slices, points, matrix, dwell), names)
        return replace(scan, notes=tuple(notes), encoding="3d")
    scan = scan_off_grid(OffGrid.of(samples, points, matrix), names)
    kspace = transformed(scan.kspace, axis, to_image)
    return replace(scan, kspace=kspace, notes=(*notes, _UNLIKE_PARTITIONS), encoding="3d")


def by_partition(samples: Array, points: Array, heights: Array) -> tuple[Stack, Array]:
    """Give an axis of partitions to readouts whose (readout,) heights differ."""
    numbers, count = partition_numbers(heights)
    groups = [np.flatnonzero(numbers == number) for number in range(count)]
    fullest = max(groups, key=len)
    rows = np.stack([padded(own, fullest) for own in groups])
    plane = (samples.shape[-3], len(fullest), samples.shape[-1])

    def load(index: Shape) -> Array:
        values = samples[index[:-1]][:, rows[index[-1]]]
        values[:, len(groups[index[-1]]) :] = 0
        return np.asarray(values)

    planes = LazyStack((*samples.shape[:-3], count), plane, np.dtype(np.complex64), load)
    return np.asarray(planes), points[..., rows, :, :]


def padded(rows: Array, fullest: Array) -> Array:
    """Fill up a plane's readouts with those of the fullest, whose places their zeros then take."""
    return np.concatenate([rows, fullest[len(rows) :]])


def _compact(points: Array) -> Array:
    """Keep one trajectory along each leading axis on which all are alike."""
    for axis in range(points.ndim - 3):
        first = points.take([0], axis)
        points = first if np.allclose(points, first, rtol=0, atol=1e-5) else points
    return points
