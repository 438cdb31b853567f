"""Finds the correction that leaves the least blur."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from napari_kspace.engine.method import Tick
from napari_kspace.model.starts.sharpness.blur import blur, blur_and_gradient, blur_of, curvature
from napari_kspace.model.starts.sharpness.lines import Lines
from napari_kspace.physics.arrays import Array
from napari_kspace.physics.fourier import ifft

_FIRST_REACH = 3  # lines on each side of the centre, which are found by descent alone
_GROWTH = 1.5  # of the placed lines between descents. More is quicker, and lets errors add up.
_STEPS, _FIT_STEPS = 8, 20  # of L-BFGS: in each of those descents, and on a model's parameters
# The Hessian's diagonal overstates the curvature for lines that move together, so steps are longer.
STRIDE = 3.0
# A read shift jumps by this many pixels only to gain this many times a chance match's power.
_JUMP, _JUMP_PENALTY = 3.0, 7.0
# Total variation of the read shifts in time: its weight at 256 lines, and the pixels below which
# it is quadratic. More steadies faint lines, and shrinks real jerks.
_ROUGHNESS, _SMALL_SHIFT = 1e-4, 0.1
# Penalises the second difference of the central lines' phases. Real shifts hardly change those,
# and blur hardly sees them if the object fills the image. Its weight halves at this many lines out.
_ANCHOR, _ANCHOR_REACH = 0.01, 3
# A new line's read shift is tried in steps of 1/4 pixel, over 1/16 of the field of view each way.
# A wider search finds larger jerks, and more chance matches.
_REFINEMENT, _SEARCH_DIVISOR = 4, 16
# Where a free correction removes this much blur, a model that removes under this share of it is
# the wrong one, and is not refined.
_STRONG_BLUR, _LEAST_SHARE = 0.5, 0.2

Cost = Callable[[Array], tuple[float, Array]]


def grow(lines: Lines, tick: Tick, shifts: bool = True) -> Array:
    """Correct each line freely, from the centre of k-space outward.

    The lines placed so far predict the next, which is matched to that prediction over all phases
    and shifts. That steps over the local minima in which a descent alone would end.
    """
    distance = np.abs(lines.offsets)
    correction = np.zeros((2, distance.size))
    descend_at = first = max(_FIRST_REACH, int(np.sort(distance)[2]))
    for reach in range(first, distance.max() + 1):
        if reach > first:
            _place(lines, correction, reach, shifts)
        if reach in (descend_at, distance.max()):
            placed = distance <= reach
            correction[:, placed] = descend(
                lines.part(placed), correction[:, placed], _STEPS, tick, shifts
            )
            descend_at = int(np.ceil(_GROWTH * reach))
        tick((reach / distance.max()) ** 2)
    return correction


def descend(lines: Lines, start: Array, steps: int, tick: Tick, shifts: bool = True) -> Array:
    """Descend on every line at once, with a penalty on read shifts that are rough in time.

    Without `shifts`, only the phases change.
    """
    scale = 1 / np.sqrt(curvature(lines))
    order = np.argsort(lines.times)
    weight = _ROUGHNESS * 256 / order.size
    anchor = _ANCHOR / (1 + (lines.offsets[1:-1] / _ANCHOR_REACH) ** 4)
    scale[0] = 1 / np.sqrt(scale[0] ** -2 + 2 * np.pad(anchor, 1))
    scale[1] = shifts / np.sqrt(scale[1] ** -2 + weight / _SMALL_SHIFT)

    def cost(change: Array) -> tuple[float, Array]:
        tick(0.0)
        correction = start + change.reshape(start.shape) * scale
        value, slope = blur(lines, correction)
        jumps = np.diff(correction[1, order])
        lengths = np.hypot(jumps, _SMALL_SHIFT)
        slope[1, order] -= weight * np.diff(jumps / lengths, prepend=0, append=0)
        bends = np.diff(correction[0], 2)
        slope[0] += np.diff(np.pad(anchor * np.sin(bends), 2), 2)
        value += weight * lengths.sum() + anchor @ (1 - np.cos(bends))
        return value, (slope * scale).ravel()

    return np.asarray(start + lbfgs(cost, start.size, steps).reshape(start.shape) * scale)


def is_promising(lines: Lines, shifts: Array, free: Array) -> bool:
    """Whether a first fit is worth refining: not if it explains little of a strong blur."""
    still, fitted, freest = (blur_of(lines, c) for c in (0 * free, lines.undoing(shifts), free))
    return still - freest < _STRONG_BLUR or still - fitted > _LEAST_SHARE * (still - freest)


def fit(lines: Lines, start: Array, directions: Array, tick: Tick) -> Array:
    """Return the sharpest (2, line) shifts that add a sum of (direction, 2, line) to `start`."""
    flat = lines.undoing(directions).reshape(len(directions), -1)
    strengths, axes = np.linalg.eigh((flat * curvature(lines).ravel()) @ flat.T)
    useful = strengths > 1e-9 * strengths.max()
    whitening = STRIDE * (axes[:, useful] / np.sqrt(strengths[useful])).T

    def shifts(weights: Array) -> Array:
        # Not a matrix product, whose rounding would differ between the lines of one pose.
        return np.asarray(start + ((weights @ whitening)[:, None, None] * directions).sum(axis=0))

    def cost(weights: Array) -> tuple[float, Array]:
        tick(0.0)
        value, slope = blur(lines, lines.undoing(shifts(weights)))
        return value, whitening @ (flat @ slope.ravel())

    return shifts(lbfgs(cost, len(whitening), _FIT_STEPS))


def lbfgs(cost: Cost, size: int, steps: int) -> Array:
    """Descend from zero on a cost that returns its gradient too."""
    # L-BFGS opens with a step of length 1, which would be a radian on every line.
    unit = 0.1

    def scaled(point: Array) -> tuple[float, Array]:
        value, slope = cost(unit * point)
        return value, unit * slope

    limits: Any = {"maxiter": steps, "maxfun": steps + 5, "ftol": 1e-7, "gtol": 0}
    found = scipy.optimize.minimize(
        scaled, np.zeros(size), jac=True, method="L-BFGS-B", options=limits
    )
    return np.asarray(unit * found.x)


def _place(lines: Lines, correction: Array, reach: int, shifts: bool) -> None:
    """Fill in the correction of the lines at `reach`, by correlation with their prediction."""
    placed = np.abs(lines.offsets) < reach
    inner = lines.part(placed)
    new = np.flatnonzero(np.abs(lines.offsets) == reach)
    if not new.size:
        return
    _, by_lines = blur_and_gradient(
        inner.corrected(correction[:, placed]), inner, lines.offsets[new]
    )
    columns = lines.slope.size
    trials = _REFINEMENT * columns
    spacing = 2 * np.pi / trials / lines.slope[1]
    bins = np.round(np.fft.fftfreq(columns) * columns).astype(int)
    farthest = trials // _SEARCH_DIVISOR
    moves = np.r_[0:farthest, -farthest:0] if shifts else np.zeros(1, int)
    jump_penalties = _JUMP_PENALTY * np.minimum((moves * spacing / _JUMP) ** 2, 1)
    for line, by_line in zip(new, by_lines.swapaxes(0, 1), strict=True):
        neighbour = np.argmin(np.abs(inner.times - lines.times[line]))
        expected = correction[1, placed][neighbour]
        product = -(by_line.conj() * lines.samples[:, line]).sum(axis=0)
        padded = np.zeros(trials, complex)
        padded[bins] = product * np.exp(1j * expected * lines.slope)
        match = ifft(padded, (0,))
        chance = np.linalg.norm(product) / math.sqrt(trials)
        best = moves[np.argmax(np.abs(match[moves]) ** 2 - jump_penalties * chance**2)]
        correction[:, line] = -np.angle(match[best]), expected + best * spacing
