"""A Pulseq scan off the grid: the sequence gives every sample's place."""

import math
from pathlib import Path

import numpy as np

from napari_kspace.core.scan import Scan
from napari_kspace.io.raw.pulseq_file import PulseSequence
from napari_kspace.io.raw.readouts import Encoding, Fetch
from napari_kspace.io.raw.stacking import occurrences
from napari_kspace.io.trajectory.raw import sort_off_grid
from napari_kspace.physics.arrays import Array
from napari_kspace.physics.trajectories import implied_size

_SAME_PATH = 0.01  # of the reach: readouts of one excitation that agree this closely are echoes


def count_off_grid(table: Array, sequence: PulseSequence) -> None:
    """Set the slice and the echo of one run's readouts."""
    at = np.flatnonzero(table["is_image"])
    heights = np.round(sequence.slice_offsets[at, 0], 5)
    table["slice"][at] = np.unique(heights, return_inverse=True)[1]
    table["shot"] = sequence.excitations
    # An echo may run the other way.
    ends = np.array([[np.min(p, axis=1), np.max(p, axis=1)] for p in sequence.paths])[at]
    slants = np.array([np.prod(p[:2, -1] - p[:2, 0]) > 0 for p in sequence.paths])[at]
    marks = np.round(ends.reshape(len(at), -1) / (_SAME_PATH * np.abs(ends).max()))
    paths = np.unique(np.column_stack([marks, slants]) + 0.0, axis=0, return_inverse=True)[1]
    table["line"][at] = paths
    is_train = (occurrences(table[at], ("shot", "line")) > 0).mean() >= 0.4
    table["echo"][at] = occurrences(table[at], ("shot", "line")) * is_train


def sort_by_paths(
    path: Path,
    table: Array,
    fetch: Fetch,
    sequence: PulseSequence,
    played: Array,
    matrix: int | None,
) -> Scan:
    """Take all runs' readouts, and the place of each in the sequence."""
    across = sequence.slice_axis
    axes = [*(axis for axis in range(3) if axis != across), across]
    image = [sequence.paths[at][axes] for at in np.unique(played[table["is_image"]])]
    reach = max(float(np.abs(own[:2]).max()) for own in image)
    fov = float(sequence.fov[axes[:2]].max())
    if not fov:
        same = [own[:2].T for own in image if own.shape == image[0].shape]
        fov = implied_size(np.array(same) * (0.5 / reach)) / (2 * reach)
    size = 2 * math.ceil(reach * fov - 0.05)
    offsets = np.unique(np.round(sequence.slice_offsets[played[table["is_image"]], 0], 5))
    depth = float(np.median(np.diff(offsets))) if len(offsets) > 1 else sequence.fov[across]
    encoding = Encoding(
        matrix=(1, size, size), fov=(1e3 * depth, 1e3 * fov, 1e3 * fov), is_exact=True
    )

    def points(rows: Array) -> Array:
        paths = [sequence.paths[at][axes].T for at in played[rows["number"]]]
        return np.asarray(np.array(paths) * (fov / size))

    return sort_off_grid(path, table, fetch, encoding, points, matrix, dwell_unit=1)
