"""Sudden shifts: a few poses, each held for a while. They are merged, split and refined."""

import numpy as np
import scipy

from napari_kspace.engine.method import Tick
from napari_kspace.model.starts.sharpness.blur import blur_and_gradient, blur_of
from napari_kspace.model.starts.sharpness.descent import fit, is_promising
from napari_kspace.model.starts.sharpness.lines import Lines
from napari_kspace.model.starts.shifts.regression import on_both_axes
from napari_kspace.model.starts.shifts.segments import steady_shifts
from napari_kspace.physics.arrays import Array

_MOVES = np.arange(-48, 49) / 4  # pixels, along each axis: the changes of a pose that are tried
_SPLITS = np.linspace(0.04, 0.96, 16)  # where a new jerk is tried, in shares of the lines' weight
_ROUNDS = 2  # each can add one jerk that the free correction did not show
_CANDIDATES = 4  # peaks of the correlation whose blur is computed. A regular object has false ones.
_PEAK_WIDTH = 5  # steps of `_MOVES`: peaks within half a pixel of each other are one pose
_SPLITS_TRIED, _POSES_TRIED = 4, 2  # the likeliest ones, each pair of which costs one image


def fit_jerks(lines: Lines, free: Array, penalty: float, tick: Tick) -> tuple[Array, int]:
    """Return the (2, line) shifts nearest to a free correction, and their number of parameters.

    A pose stays only if it removes more blur than the `penalty` of its three parameters.
    """
    order = np.argsort(lines.times)
    shifts = np.empty_like(free)
    shifts[:, order] = steady_shifts(lines, free, order)
    shifts = _merge(lines, shifts, order, 3 * penalty, tick)
    if is_promising(lines, shifts, free):
        shifts = _improve(lines, shifts, order, 3 * penalty, tick)
    return shifts, 3 * (len(_poses(shifts, order)) - 1)


def _improve(lines: Lines, shifts: Array, order: Array, penalty: float, tick: Tick) -> Array:
    if len(_poses(shifts, order)) > 1:
        shifts = _refine(
            lines, _merge_outer(lines, shifts, order, penalty, tick), order, penalty, tick
        )
    for _ in range(_ROUNDS):
        if (split := _split(lines, shifts, order, penalty, tick)) is None:
            break
        shifts = _refine(lines, _move_breaks(lines, split, order, tick), order, penalty, tick)
    return shifts


def _refine(lines: Lines, shifts: Array, order: Array, penalty: float, tick: Tick) -> Array:
    fitted = _fit_poses(lines, _rematch(lines, shifts, order, tick), order, tick)
    shifts = _move_breaks(lines, _merge(lines, fitted, order, penalty, tick), order, tick)
    return shifts if np.array_equal(shifts, fitted) else _fit_poses(lines, shifts, order, tick)


def _poses(shifts: Array, order: Array) -> list[Array]:
    """List the lines of each pose, in time order."""
    return np.split(order, 1 + np.flatnonzero(np.diff(shifts[:, order]).any(axis=0)))


def _with_pose(shifts: Array, members: Array, pose: Array) -> Array:
    changed = shifts.copy()
    changed[:, members] = pose[:, np.newaxis]
    return changed


def _sharpest(lines: Lines, trials: list[Array], tick: Tick) -> tuple[float, Array]:
    tick(0.0)
    values = [blur_of(lines, lines.undoing(trial)) for trial in trials]
    return min(values), trials[int(np.argmin(values))]


def _merge(lines: Lines, shifts: Array, order: Array, penalty: float, tick: Tick) -> Array:
    """Give each pose's lines to a neighbour in time, unless that costs more than `penalty`."""
    current, _ = _sharpest(lines, [shifts], tick)
    for members in sorted(_poses(shifts, order), key=lambda pose: lines.reliability[pose].sum()):
        poses = _poses(shifts, order)
        at = next(index for index, pose in enumerate(poses) if members[0] in pose)
        beside = [poses[index][0] for index in (at - 1, at + 1) if 0 <= index < len(poses)]
        if not beside:
            break
        trials = [_with_pose(shifts, poses[at], shifts[:, line]) for line in beside]
        value, trial = _sharpest(lines, trials, tick)
        if value < current + penalty:
            current, shifts = value, trial
    return shifts


def _candidates(lines: Lines, shifts: Array, members: Array) -> tuple[float, list[Array]]:
    """Match some lines, as a whole, to what the others predict for them.

    Returns the first-order fall in blur of the best pose, and the shifts with the best few.
    """
    samples = lines.corrected(lines.undoing(shifts))
    own, samples[:, members] = samples[:, members], 0
    by_kspace = blur_and_gradient(samples, lines, lines.offsets[members])[1]
    product = -(by_kspace.conj() * own).sum(axis=0)
    down, across = (
        np.exp(1j * np.outer(_MOVES, slope)).astype(np.complex64)
        for slope in (lines.phase_slope[members], lines.slope)
    )
    match = (down @ product @ across.T).real
    peaks = np.argwhere(match == scipy.ndimage.maximum_filter(match, _PEAK_WIDTH))
    poses = shifts[:, members[0]] + _MOVES[peaks[np.argsort(-match[tuple(peaks.T)])[:_CANDIDATES]]]
    fall = float(match.max() - product.real.sum())
    return fall, [_with_pose(shifts, members, pose) for pose in poses]


def _rematch(lines: Lines, shifts: Array, order: Array, tick: Tick) -> Array:
    """Try other shifts for each pose: a single line can mistake a regular pattern."""
    for members in _poses(shifts, order):
        if lines.centre not in members:
            _, shifts = _sharpest(lines, [shifts, *_candidates(lines, shifts, members)[1]], tick)
    return shifts


def _merge_outer(lines: Lines, shifts: Array, order: Array, penalty: float, tick: Tick) -> Array:
    """Try one pose for all lines beyond a jerk: outer poses inherit an inner one's error."""
    middle = int(np.flatnonzero(order == lines.centre)[0])
    current, _ = _sharpest(lines, [shifts], tick)
    breaks = 1 + np.flatnonzero(np.diff(shifts[:, order]).any(axis=0))
    for first in sorted(breaks, key=lambda at: abs(at - middle)):
        beyond = order[first:] if first > middle else order[:first][::-1]
        if merged := len(_poses(shifts, beyond)) - 1:
            level = _with_pose(shifts, beyond, shifts[:, beyond[0]])
            value, trial = _sharpest(lines, _candidates(lines, level, beyond)[1], tick)
            if value < current + merged * penalty:
                current, shifts = value, trial
    return shifts


def _split(lines: Lines, shifts: Array, order: Array, penalty: float, tick: Tick) -> Array | None:
    """Add the best jerk, if it gains more than `penalty`. In noise, no single line shows it."""
    weight, found = np.cumsum(np.sqrt(lines.reliability[order])), []
    for line in order[np.unique(np.searchsorted(weight, weight[-1] * _SPLITS))]:
        tick(0.0)
        pose = next(pose for pose in _poses(shifts, order) if line in pose)
        outward = lines.times[line] - lines.times[lines.centre]
        found.append(
            _candidates(lines, shifts, pose[(lines.times[pose] - lines.times[line]) * outward >= 0])
        )
    found.sort(key=lambda entry: -entry[0])
    trials = [trial for _, best in found[:_SPLITS_TRIED] for trial in best[:_POSES_TRIED]]
    value, trial = _sharpest(lines, trials, tick)
    return trial if value < _sharpest(lines, [shifts], tick)[0] - penalty else None


def _move_breaks(lines: Lines, shifts: Array, order: Array, tick: Tick) -> Array:
    current, _ = _sharpest(lines, [shifts], tick)
    for first in 1 + np.flatnonzero(np.diff(shifts[:, order]).any(axis=0)):
        for edge, step in ((first, -1), (first - 1, 1)):
            while 0 <= edge + step < order.size:
                trial = _with_pose(shifts, order[[edge + step]], shifts[:, order[edge]])
                value, _ = _sharpest(lines, [trial], tick)
                if value >= current:
                    break
                current, shifts, edge = value, trial, edge + step
    return shifts


def _fit_poses(lines: Lines, shifts: Array, order: Array, tick: Tick) -> Array:
    held = np.array([np.isin(np.arange(order.size), pose) for pose in _poses(shifts, order)])
    return fit(lines, shifts, on_both_axes(held), tick)
