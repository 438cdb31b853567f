"""Cuts a free correction into spans of time in which the object kept still.

The Viterbi algorithm minimises the lines' misfits plus a penalty for each change of shift.
"""

import numpy as np

from napari_kspace.model.starts.sharpness.lines import Lines
from napari_kspace.physics.arrays import Array

_MOST_POSES = 10  # the penalty doubles until there are no more
_LEVELS = np.arange(-24, 24, 0.1, dtype=np.float32)  # the shifts that are tried, in pixels
_OFFSETS = np.arange(12, dtype=np.float32) * np.float32(2 * np.pi / 12)  # and the common phases


def steady_shifts(lines: Lines, free: Array, order: Array) -> Array:
    """Return (2, time) shifts that seldom change. This also unwraps the phases."""
    penalty = 1.0
    phases, across = free[:, order, np.newaxis].astype(np.float32)
    reliability = lines.reliability[order, np.newaxis].astype(np.float32)
    errors = phases - np.outer(lines.phase_slope[order], _LEVELS).astype(np.float32)
    # Of two shifts that fit alike, the smaller one is the likelier.
    floor = 1 + 1e-3 * np.abs(_LEVELS)
    # The phase that all lines share is searched too: the centre line's own is often off.
    down = min(
        (reliability * (floor - np.cos(errors - offset)) for offset in _OFFSETS),
        key=lambda costs: _totals(costs, penalty)[-1].min(),
    )
    misfits = down, reliability * np.minimum((across - _LEVELS) ** 2, 1)
    while True:
        path = np.stack([_cheapest_path(costs, penalty) for costs in misfits])
        if np.diff(path).any(axis=0).sum() < _MOST_POSES:
            return np.asarray(_LEVELS[path], float)
        penalty *= 2


def _totals(costs: Array, penalty: float) -> Array:
    """Return the cheapest way to each (time, level), where a change of level costs `penalty`."""
    totals = costs.copy()
    for time in range(1, len(costs)):
        totals[time] += np.minimum(totals[time - 1], totals[time - 1].min() + penalty)
    return totals


def _cheapest_path(costs: Array, penalty: float) -> Array:
    totals = _totals(costs, penalty)
    path = totals.argmin(axis=1)
    for time in range(len(costs) - 2, -1, -1):
        if totals[time, path[time + 1]] <= totals[time].min() + penalty:
            path[time] = path[time + 1]
    return np.asarray(path)
