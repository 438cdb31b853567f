"""Shifts that repeat, as those of breathing do: a sinusoid and its harmonics."""

import numpy as np
import scipy

from napari_kspace.engine.method import Tick
from napari_kspace.model.starts.sharpness.blur import blur_of
from napari_kspace.model.starts.sharpness.descent import fit, is_promising
from napari_kspace.model.starts.sharpness.lines import Lines
from napari_kspace.model.starts.shifts.regression import on_both_axes, regress, wrapped
from napari_kspace.physics.arrays import Array

_HARMONICS = (1, 4)  # each is tried. More follow a sharper waveform, and cost more penalty.
# Cycles in the scan. A slower wave is a drift, and in such steps a wave's phase slips by 0.3
# radians at most, at the ends.
_FEWEST_CYCLES, _CYCLE_STEP = 1.5, 0.2
_AMPLITUDE = 300  # pixels: a weak prior, for the amplitudes that the lines leave open
_OUTLIER = 0.3  # radians or pixels beyond which a line counts less. More lets misplaced lines in.
_REFINEMENTS = 15  # evaluations. The fit by sharpness goes on from there.


def fit_periodic(lines: Lines, free: Array, penalty: float, tick: Tick) -> tuple[Array, int]:
    """Return the (2, line) shifts nearest to a free correction, and their number of parameters."""
    time = (lines.times - lines.times[lines.centre]) / (np.ptp(lines.times) + 1)
    cycles, weights = _strongest_wave(lines, free, time)
    trials = []
    for harmonics in _HARMONICS:
        tick(0.0)
        weights = np.pad(weights, ((0, 0), (0, 1 + 2 * harmonics - weights.shape[1])))
        cycles, weights = _refine(lines, free, time, cycles, weights)
        waves = _waves(cycles, time, harmonics)
        count = weights.size - 1
        # How the shifts change with the frequency, which lets a linear fit adjust that too.
        detuning = weights @ (_waves(cycles + 1e-4, time, harmonics) - waves) / 1e-4
        cost = blur_of(lines, lines.undoing(weights @ waves)) + penalty * count
        trials.append((cost, weights @ waves, waves, detuning, count))
    _, shifts, waves, detuning, count = min(trials, key=lambda trial: trial[0])
    if not is_promising(lines, shifts, free):
        return shifts, count
    directions = on_both_axes(waves)
    return fit(lines, shifts, np.concatenate([directions, detuning[np.newaxis]]), tick), count


def _waves(cycles: Array | float, time: Array, harmonics: int) -> Array:
    """Return (..., wave, line): a constant, then each harmonic's cosine and sine."""
    angle = 2 * np.pi * np.multiply.outer(cycles, time)
    pairs = [wave(n * angle) for n in range(1, harmonics + 1) for wave in (np.cos, np.sin)]
    return np.stack([np.ones_like(angle), *pairs], axis=-2)


def _strongest_wave(lines: Lines, free: Array, time: Array) -> tuple[float, Array]:
    """Fit every frequency, and keep the one that agrees best with the free correction."""
    cycles = np.arange(_FEWEST_CYCLES, time.size / 2, _CYCLE_STEP)
    waves = _waves(cycles, time, 1)
    weights = regress(lines, free, waves)
    phases, across = (free - lines.undoing(weights @ waves)).swapaxes(0, 1)
    agreement = (
        np.cos(np.diff(phases)) @ lines.reliability[1:] + np.exp(-(across**2)) @ lines.reliability
    )
    best = int(np.argmax(agreement))
    return float(cycles[best]), weights[best]


def _refine(
    lines: Lines, free: Array, time: Array, cycles: float, weights: Array
) -> tuple[float, Array]:
    """Adjust the frequency and the weights together, by robust least squares."""
    root = np.sqrt(lines.reliability)

    def misfit(point: Array) -> Array:
        shifts = point[1:].reshape(2, -1) @ _waves(point[0], time, weights.shape[1] // 2)
        phases, across = free - lines.undoing(shifts)
        return np.concatenate(
            [wrapped(np.diff(phases)) * root[1:], across * root, point[1:] / _AMPLITUDE]
        )

    start = np.r_[cycles, weights.ravel()]
    found = scipy.optimize.least_squares(
        misfit, start, loss="cauchy", f_scale=_OUTLIER, max_nfev=_REFINEMENTS
    ).x
    return float(found[0]), found[1:].reshape(2, -1)
