"""Sorts a raw file's readouts into planes, where they lie off the grid."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.off_grid import check_path, checked_matrix
from napari_kspace.core.scan import Scan
from napari_kspace.io.loaded import planes_from
from napari_kspace.io.placement import geometry_of, geometry_of_slabs
from napari_kspace.io.raw.readouts import NOT_STATED, Encoding, Fetch
from napari_kspace.io.raw.sorter import image_readouts
from napari_kspace.io.raw.stacking import Stacking, occurrences
from napari_kspace.io.trajectory import units
from napari_kspace.io.trajectory.assembly import assembled, padded, partition_numbers
from napari_kspace.io.trajectory.variables import Found, sample_axis
from napari_kspace.physics.arrays import Array, Shape, shape_text
from napari_kspace.physics.trajectories import spoke_angles, spokes

PointsOf = Callable[[Array], Array]
"""Gives the (readout, sample, coordinate) points of these rows, in any unit."""


def sort_off_grid(
    path: Path,
    table: Array,
    fetch: Fetch,
    encoding: Encoding,
    trajectory: PointsOf | Found | str,
    matrix: int | None,
    dwell_unit: float,
) -> Scan:
    """Take the header's matrix and field of view, and the seconds in a unit of its dwell times."""
    rows, notes = image_readouts(table)
    usual = np.bincount(rows["samples"]).argmax()
    if odd := np.count_nonzero(rows["samples"] != usual):
        notes.append(f"{odd} readouts were left out: they do not have the others' {usual} samples.")
    rows = rows[rows["samples"] == usual]
    kept = slice(int(rows["discard_pre"].max()), int(usual - rows["discard_post"].max()))
    points, heights = units.in_plane(_points(rows, trajectory)[:, kept], notes)
    stacking = Stacking.of(rows)
    planes, stack, names = _planes(rows, heights, stacking)
    fullest = max(planes.values(), key=len)
    points = points[np.reshape([padded(own, fullest) for own in planes.values()], (*stack, -1))]
    stated, fov = encoding.matrix[1:], encoding.fov[1:]
    if isinstance(trajectory, str) or encoding.is_exact:
        check_path(points)
        shape: Shape = checked_matrix(matrix or (stated if min(stated) else None), points)
    else:
        points, shape = units.in_cycles_per_pixel(points, notes, matrix, stated, fov)
    pixels = np.divide(fov, stated if min(stated) else shape)
    plane = (int(rows["coils"][0]), *points.shape[-3:-1])

    def load(index: Shape) -> Array:
        samples = np.zeros(plane, np.complex64)
        for number, data in enumerate(fetch(rows[planes[index]]) if len(planes[index]) else ()):
            samples[:, number] = data[:, kept]
        return samples

    dwell = float(rows["dwell"][0]) * dwell_unit
    samples = planes_from(path, stack, plane, load)
    scan = assembled(samples, points, shape, names, notes, dwell if dwell > 0 else None)
    slices, depth = stacking.firsts_of_slices(rows), stack[-1] if "partition" in names else 1
    placed = (
        slices["position"],
        slices["directions"],
        (encoding.fov[0] / depth, pixels[0], pixels[1]),
    )
    geometry, more = geometry_of_slabs(*placed, depth) if depth > 1 else geometry_of(*placed)
    if 0 < max(shown := encoding.displayed_fov) < max(pixels * shape) - max(pixels):
        geometry = replace(geometry, displayed_fov=shown)
    return replace(scan, geometry=geometry, notes=(*scan.notes, *more))


def _points(rows: Array, trajectory: PointsOf | Found | str) -> Array:
    if callable(trajectory):
        return trajectory(rows)
    numbers, length = rows["line"], int(rows["samples"][0])
    if not np.ptp(numbers):
        numbers = occurrences(rows, ("slice", "echo", "partition"))
    count = int(numbers.max()) + 1
    if isinstance(trajectory, str):
        centre = int(rows["centre_sample"][0])
        angles = spoke_angles(trajectory, numbers, count)
        points = spokes(angles, length, centre if 0 < centre < length else None)
        return np.where(rows["is_reversed"][:, None, None], points[:, ::-1], points)
    values = trajectory.values
    if values.ndim > 2:
        values = np.moveaxis(values, sample_axis(values), -2)
    total = values.size // values.shape[-1]
    if total not in (length * len(rows), length * count) or values.shape[-2] not in (length, total):
        raise KspaceError(
            f"A trajectory of {shape_text(trajectory.values.shape[:-1])} points does not fit its "
            f"{count} readouts of {length} samples. Give the scan's own trajectory."
        )
    points = values.reshape(-1, length, values.shape[-1])
    return points if len(points) == len(rows) else np.asarray(points[numbers])


def _planes(
    rows: Array, heights: Array | None, stacking: Stacking
) -> tuple[dict[Shape, Array], Shape, tuple[str, ...]]:
    """Return the numbers of each plane's rows, the stack's shape, and the names of its axes."""
    numbered = rows.copy()
    numbered["number"] = np.arange(len(rows))
    planes = {index: own["number"] for index, own in stacking.split(numbered).items()}
    if heights is None and np.ptp(rows["partition"]):
        centre = rows["centre_partition"][0]
        heights = (rows["partition"] - (0 if centre == NOT_STATED else centre)).astype(float)
    if heights is None:
        return planes, stacking.shape, tuple(stacking.values)
    numbers, count = partition_numbers(heights)
    planes = {
        (*index, at): own[numbers[own] == at]
        for index, own in planes.items()
        for at in range(count)
    }
    return planes, (*stacking.shape, count), (*stacking.values, "partition")
