"""Fits nods and drift to lines in linear order, from the centre of k-space outward.

    minimise  blur(B w) + ridge * |w of the drift|^2

B holds a ramp for each nod and smooth steps for the drift, and w their shifts and rotations. Times
are counted in lines, from the central one.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from napari_kspace.engine.method import Tick
from napari_kspace.model.starts.nods.turning import TurningLines
from napari_kspace.model.starts.sharpness.descent import lbfgs
from napari_kspace.physics.arrays import Array, BoolArray

TRANSIT = 3.0
"""The lines that a nod is taken to last, until each of them has its own pose."""

# The lines on each side that are fitted first, and their growth. Faster growth is quicker, and
# starts more new lines far from their pose.
_FIRST_REACH, _GROWTH = 12.0, 1.4
_LOOK_AHEAD = 24  # lines beyond a nod that decide its pose. More could hold the next nod.
_STEPS, _TRIAL_STEPS = 8, 4  # of L-BFGS: at each reach, and to rank a nod's possible moves
_LEAST_NOD, _LEAST_NOD_GAIN = 0.25, 0.001  # pixels or degrees, and blur: a smaller nod is dropped
_KNOTS = 14  # more follow a quicker drift, and reshape a still object more
_DRIFT_RIDGE = 3e-4  # blur for each squared pixel or degree: keeps the drift level in noise
_KNOT_WIDTH = 0.6  # of their spacing. Narrower steps add up to stairs, and wider ones are alike.
_OUTER_TIMES = 24  # on the way to the end of k-space, at which a nod is tried. Each costs an image.
# Those at each end that are passed over: near the last nod, and where few lines would move.
_FIRST_TIME, _LAST_TIME = 2, -6


def nod_basis(times: Array, nods: Sequence[float]) -> Array:
    """Return (line, nod): ramps that are 0 on the side of the centre, and 1 beyond."""
    outward = np.subtract.outer(times, nods) * np.where(np.greater(nods, 0), 1, -1)
    return np.asarray(np.clip(outward / TRANSIT + 0.5, 0, 1))


def drift_basis(times: Array) -> Array:
    """Return (line, knot): smooth steps that are 0 at the centre."""
    spacing = (np.ptp(times) + 1) / _KNOTS
    places = spacing * np.arange(np.ceil(times.min() / spacing), times.max() / spacing)
    steps = scipy.special.ndtr(
        np.subtract.outer(np.append(times, 0), places) / (_KNOT_WIDTH * spacing)
    )
    return np.asarray(steps[:-1] - steps[-1])


def fit_outward(
    lines: TurningLines,
    nods: Array,
    drift: Array,
    tick: Tick,
    moves: Array | None = None,
    least_gain: float | None = None,
) -> Array:
    """Return the sharpest (function, 3) weights of the nods' basis, and then of the drift's.

    The nods' `moves` are searched for, unless an earlier fit has them. The fit is given up if,
    with half the lines or more in place, it removes less blur than `least_gain`.
    """
    basis, distance = np.hstack([nods, drift]), np.abs(lines.grid.lines)
    ridge = np.repeat([0, _DRIFT_RIDGE], [nods.shape[1], drift.shape[1]])
    weights, reach = np.zeros((basis.shape[1], 3)), _FIRST_REACH
    starts = {nod: distance[moved].min() for nod, moved in enumerate(nods.T > 0.5) if moved.any()}
    # Of two nods on one side, the inner one moves more lines.
    waiting = sorted(starts, key=lambda nod: (starts[nod], -nods[:, nod].sum()))

    def placed(reach: float) -> BoolArray:
        return np.asarray((distance <= reach) & ~(nods[:, waiting] > 0).any(axis=1))

    while True:
        tick(min(reach / distance.max(), 1) ** 2)
        if waiting and starts[waiting[0]] + _LOOK_AHEAD / 2 < reach:
            nod = waiting.pop(0)
            kept = placed(max(reach, starts[nod] + _LOOK_AHEAD * (1 if drift.size else 2)))
            part = lines.part(kept), basis[kept] @ weights, nods[kept, nod]
            weights[nod] = _searched(*part, tick) if moves is None else moves[nod]
            continue
        kept, is_last = placed(reach), reach >= distance.max() and not waiting
        if basis[kept].any() and np.count_nonzero(kept) > _FIRST_REACH:
            steps = 2 * _STEPS if is_last else _STEPS
            inner = lines.part(kept)
            weights = _sharpest(inner, basis[kept], weights, ridge, steps, tick)
            if least_gain is not None and not is_last and 2 * reach > distance.max():
                poses = basis[kept] @ weights
                is_last = inner.blur_of(0 * poses) - inner.blur_of(poses) < least_gain
        if is_last:
            return weights
        reach *= _GROWTH


def needed_functions(lines: TurningLines, basis: Array, weights: Array, nods: int) -> BoolArray:
    """Mark all functions but those of the first `nods` without which the image is as sharp."""
    kept, blur = np.ones(len(weights), bool), lines.blur_of(basis @ weights)
    for nod in np.argsort(np.abs(weights[:nods]).sum(axis=1)):
        kept[nod] = False
        without = lines.blur_of(basis[:, kept] @ weights[kept])
        kept[nod] = without > blur + _LEAST_NOD_GAIN and np.abs(weights[nod]).max() > _LEAST_NOD
        blur = blur if kept[nod] else without
    return kept


def outer_nod(
    lines: TurningLines, poses: Array, times: Array, start: float, end: float, tick: Tick
) -> tuple[float, Array] | None:
    """Look for one more nod between two times, where noise hides it in any single line."""

    def step(moment: float) -> Array:
        return nod_basis(times, [moment])[:, 0]

    middle, moments = (start + end) / 2, np.linspace(start, end, _OUTER_TIMES)[1:-1]
    kept = np.abs(times - middle) > _LOOK_AHEAD / 4
    if not (moved := step(middle)[kept] > 0.5).any():
        return None
    # Find the move without the lines near the middle, and then the time at which it is sharpest.
    moves = lines.part(kept).likely_moves(poses[kept], moved)[:3]
    blurs = np.array(
        [[lines.blur_of(poses + np.outer(step(t), m)) for t in moments] for m in moves]
    )
    moment = float(moments[blurs[:, _FIRST_TIME:_LAST_TIME].sum(axis=0).argmin() + _FIRST_TIME])
    move = _refined(lines, poses, step(moment), moves, _STEPS, tick)
    gain = lines.blur_of(poses) - lines.blur_of(poses + np.outer(step(moment), move))
    return (moment, move) if gain > _LEAST_NOD_GAIN else None


def _searched(lines: TurningLines, poses: Array, nod: Array, tick: Tick) -> Array:
    """Return a nod's move. A descent alone would end in a local minimum."""

    def sharpest(moves: list[Array]) -> list[Array]:
        return sorted(moves, key=lambda move: lines.blur_of(poses + np.outer(nod, move)))[:2]

    moves = sharpest([np.zeros(3), *lines.likely_moves(poses, nod > 0.5)])
    # The lines in transit can mislead, so search once more without them.
    apart = ~scipy.ndimage.binary_dilation((nod > 0) & (nod < 1), iterations=2)
    if (nod[apart] > 0.5).any():
        moves += sharpest(lines.part(apart).likely_moves(poses[apart], nod[apart] > 0.5))
    return _refined(lines, poses, nod, moves, _TRIAL_STEPS, tick)


def _refined(
    lines: TurningLines, poses: Array, nod: Array, moves: list[Array], steps: int, tick: Tick
) -> Array:
    basis, ridge = nod[:, np.newaxis], np.zeros(1)
    ends = (_sharpest(lines, basis, m[np.newaxis], ridge, steps, tick, poses)[0] for m in moves)
    return np.asarray(min(ends, key=lambda move: lines.blur_of(poses + np.outer(nod, move))))


def _sharpest(
    lines: TurningLines,
    basis: Array,
    start: Array,
    ridge: Array,
    steps: int,
    tick: Tick,
    base: Array | float = 0.0,
) -> Array:
    """Descend from `start`, in coordinates in which the estimated Hessian is the identity."""
    normals = (basis.T * lines.curvature.T[:, np.newaxis]) @ basis + np.diag(2 * ridge + 1e-5)
    strengths, axes = np.linalg.eigh(normals)
    whitening = axes / np.sqrt(strengths)[:, np.newaxis]

    def weights_at(point: Array) -> Array:
        return np.asarray(start + np.einsum("awb,ab->wa", whitening, point.reshape(3, -1)))

    def cost(point: Array) -> tuple[float, Array]:
        tick(0.0)
        weights = weights_at(point)
        value, slope = lines.blur(base + basis @ weights)
        by_weight = basis.T @ slope + 2 * ridge[:, np.newaxis] * weights
        by_point = np.einsum("awb,wa->ab", whitening, by_weight)
        return value + float(np.sum(ridge @ weights**2)), by_point.ravel()

    return weights_at(lbfgs(cost, start.size, steps))
