"""Slow shifts: a sum of the lowest cosines over the scan."""

import numpy as np

from napari_kspace.engine.method import Tick
from napari_kspace.model.starts.sharpness.blur import blur_of
from napari_kspace.model.starts.sharpness.descent import fit, is_promising
from napari_kspace.model.starts.sharpness.lines import Lines
from napari_kspace.model.starts.shifts.regression import on_both_axes, regress
from napari_kspace.physics.arrays import Array

_COSINES = (4, 7, 12)  # each is tried. More follow a quicker drift, and cost more penalty.
_RIDGE = 1e-3  # keeps the shifts level where the lines hold only noise
_MOST_POSES = 16  # a model with more is refined as a whole, and not pose by pose


def fit_drift(lines: Lines, free: Array, penalty: float, tick: Tick) -> tuple[Array, int]:
    """Return the (2, line) shifts nearest to a free correction, and their number of parameters."""
    trials = []
    for count in _COSINES:
        basis = _cosines(lines, count)
        shifts = regress(lines, free, basis, _RIDGE) @ basis
        trials.append((blur_of(lines, lines.undoing(shifts)) + 2 * count * penalty, shifts, basis))
    _, shifts, basis = min(trials, key=lambda trial: trial[0])
    if is_promising(lines, shifts, free):
        shifts = fit(lines, shifts, on_both_axes(basis), tick)
    return shifts, 2 * (len(basis) - 1)


def with_drift(lines: Lines, shifts: Array, tick: Tick) -> tuple[Array, int]:
    """Refine another model's shifts together with a drift. Returns the added parameters too."""
    # The model's own shifts stay free too: each of a few poses, or else their amplitude.
    poses, members = np.unique(shifts, axis=1, return_inverse=True)
    own = np.eye(poses.shape[1])[members.ravel()].T if poses.shape[1] <= _MOST_POSES else shifts
    directions = on_both_axes(np.concatenate([own, _cosines(lines, _COSINES[1])]))
    for _ in range(2):
        shifts = fit(lines, shifts, directions, tick)
    return shifts, 2 * (_COSINES[1] - 1)


def _cosines(lines: Lines, count: int) -> Array:
    time = (lines.times - lines.times.min()) / max(np.ptp(lines.times), 1)
    return np.asarray(np.cos(np.pi * np.outer(np.arange(count), time)))
