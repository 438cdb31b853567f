"""Follows the depth of breath outward from the centre of k-space, line by line.

Far from the centre a wrong depth turns the phase by more than pi, so no gradient leads to the
right one. But the coils and the places of the body's edges tie each line to those before it. A
Kalman filter for each column holds what those say of the image's fine detail, and each new line
takes the depth at which it is likeliest.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from napari_kspace.engine.method import Tick
from napari_kspace.model.measured import Measured
from napari_kspace.physics.arrays import Array, BoolArray
from napari_kspace.physics.fourier import frequencies, power, to_image, to_kspace
from napari_kspace.physics.motion import phasors

_TRIALS = 21  # depths for each line, evenly over the range of the central ones
_COLUMNS = 40  # those with the most edges. More add evidence, and take longer.
_MEMORY = 0.98  # the correlation of the fine detail from one line to the next
_WARM_UP = 20  # known lines that the filter sees before the first unknown one
_MODEL_ERROR = 0.03  # of a line's power: a floor for the noise where the signal is strong
_LIKELIHOOD_WEIGHT = 0.3  # below 1, since the columns of a line are not independent
_EXTRA_VARIANCE = 0.1  # lets a depth leave what the other depths predict, as in an irregular breath
_OVERSHOOT = 0.1  # deviations beyond the central lines' depths, for a slightly deeper breath
# Cycles per pixel of the coarse image: a Gaussian band on each side, and the frequency below which
# it is faded. Its outer lines are the nearest guide to where finer detail lies.
_BAND_CENTRE, _BAND_SPREAD, _BAND_START = 0.33, 0.045, 0.3
_EDGE_WIDTH = 0.7  # pixels. More allow for edges that are out of place, and tell depths apart less.
# Of the mean edge power, for detail that the coarse image lacks, and of the peak, below which a row
# is left out to save time.
_EDGE_FLOOR, _FAINTEST_ROW = 0.02, 0.02
_POWER_LINES = 4  # over which a column's power is averaged, so that no line sets its own scale
_LEAST_SIGNAL = 0.3  # of the noise: taking that off the power must leave some signal


@dataclass(frozen=True, eq=False)
class EdgeMap:
    """Where the fine detail lies, in the columns that have most. Arrays are (column, ..., row)."""

    seen: Array
    """Its amplitude in each coil."""
    rows: Array
    """Their places, in fields of view."""
    columns: Array
    field: Array

    @classmethod
    def of(cls, image: Array, maps: Array, field: Array) -> "EdgeMap":
        """Take the edges from the outer lines of a coarse image, on whose grid the rest lie."""
        down, across = (frequencies(size) / size for size in image.shape)
        bands = [
            np.exp(-((down - side) ** 2) / _BAND_SPREAD) for side in (-_BAND_CENTRE, _BAND_CENTRE)
        ]
        windows = np.array(bands) * np.minimum(np.abs(down) / _BAND_START, 1) ** 2
        edges = power(to_image(to_kspace(image) * windows[..., np.newaxis]))
        edges = scipy.ndimage.gaussian_filter(edges, _EDGE_WIDTH) + _EDGE_FLOOR * edges.mean()
        columns = np.argsort(-edges.sum(axis=0))[:_COLUMNS]
        rows = np.flatnonzero(edges[:, columns].max(axis=1) > _FAINTEST_ROW * edges.max())
        part = ..., rows[:, np.newaxis], columns
        seen = maps[part] * np.sqrt(edges[part] / edges[part].sum(axis=0))
        own = (np.moveaxis(values, -1, 0) for values in (seen, field[part]))
        return cls(next(own), down[rows], across[columns], next(own))

    def model(self, measured: Measured, line: int, depths: Array) -> Array:
        """Return (column, depth, coil, row): how a line at each depth sees the detail."""
        moved = depths[:, np.newaxis] * self.field[:, :1] / measured.grid.whole[0]
        waves = _waves(-measured.grid.lines[line] * (self.rows + moved))
        return np.asarray(waves[:, :, np.newaxis] * self.seen[:, np.newaxis], np.complex64)

    def samples(self, measured: Measured, line: int, depths: Array) -> Array:
        """Return (column, depth, coil): each column where the breath has carried it."""
        grid, shares = measured.grid, power(self.seen.swapaxes(0, 1))
        across = (self.field[:, 1] * shares).sum(axis=1) / grid.whole[1]
        moved = self.columns[:, np.newaxis] + np.outer(across, depths)
        waves = _waves(moved[..., np.newaxis] * frequencies(grid.samples))
        return np.asarray(waves @ measured.samples[:, line].T / grid.samples**0.5)


def track(
    measured: Measured,
    edges: EdgeMap,
    depths: Array,
    known: BoolArray,
    covariance: Array,
    tick: Tick,
) -> Array:
    """Return every line's depth, given the `known` central ones and the covariance of all."""
    coils, depths, inner = len(measured.samples), depths.copy(), np.flatnonzero(known)
    still = np.hstack([edges.samples(measured, at, np.zeros(1)) for at in range(len(depths))])
    energies = scipy.ndimage.gaussian_filter1d(power(still.T), _POWER_LINES, axis=0)
    signal = np.maximum(energies - coils * measured.noise, _LEAST_SIGNAL * measured.noise)
    low, high = np.percentile(depths[known], (2, 98))  # without a stray depth at either end
    possible = np.linspace(low - _OVERSHOOT, high + _OVERSHOOT, _TRIALS)
    gain = np.linalg.solve(covariance[np.ix_(known, known)], covariance[known]).T
    expected, spread = gain @ depths[known], covariance - gain @ covariance[known]
    upward = np.arange(max(inner[-1] - _WARM_UP, inner[0]), len(depths))
    downward = np.arange(min(inner[0] + _WARM_UP, inner[-1]), -1, -1)
    for side in (upward, downward):
        detail = _KalmanFilter(len(edges.columns), len(edges.rows))
        gaps = np.abs(np.diff(measured.grid.lines[side], prepend=0))
        for line, gap in zip(side, gaps, strict=True):
            tick(0.0)
            trials = depths[[line]] if known[line] else possible
            detail.predict(_MEMORY**gap)
            costs = _LIKELIHOOD_WEIGHT * detail.costs(
                edges.model(measured, line, trials),
                edges.samples(measured, line, trials) / np.sqrt(signal[line]).reshape(-1, 1, 1),
                measured.noise / signal[line] + _MODEL_ERROR / coils,
            )
            deviations, variance = trials - expected[line], spread[line, line]
            best = int(np.argmin(costs + deviations**2 / (2 * (variance + _EXTRA_VARIANCE))))
            detail.update(best)
            if not known[line]:
                depths[line] = trials[best]
                expected = expected + spread[line] * deviations[best] / variance
                spread = spread - np.outer(spread[line], spread[line]) / variance
    return depths


class _KalmanFilter:
    """The mean and covariance of each column's fine detail, which starts as white noise."""

    def __init__(self, columns: int, rows: int) -> None:
        self._identity = np.eye(rows, dtype=np.complex64)
        self._mean = np.zeros((columns, rows, 1), np.complex64)
        self._covariance = np.tile(self._identity, (columns, 1, 1))

    def predict(self, kept: float) -> None:
        self._mean *= np.float32(kept)
        self._covariance += np.float32(1 - kept**2) * (self._identity - self._covariance)

    def costs(self, model: Array, samples: Array, noise: Array) -> Array:
        """Return minus the log-likelihood of each trial of a (column, trial, coil, row) model."""
        flat = model.reshape(len(model), -1, model.shape[-1])
        self._cross = (flat @ self._covariance).reshape(model.shape)
        self._innovation = samples[..., np.newaxis] - (flat @ self._mean).reshape(*samples.shape, 1)
        white = noise.reshape(-1, 1, 1, 1) * np.eye(samples.shape[-1], dtype=np.float32)
        self._variance = self._cross @ model.conj().mT + white
        return np.asarray(
            _gaussian_costs(self._variance, self._innovation).sum(axis=0, dtype=float)
        )

    def update(self, trial: int) -> None:
        """Take one of the last trials as the measurement."""
        gain = np.linalg.solve(self._variance[:, trial], self._cross[:, trial]).conj().mT
        self._mean += gain @ self._innovation[:, trial]
        self._covariance -= gain @ self._cross[:, trial]


def _gaussian_costs(covariances: Array, errors: Array) -> Array:
    """Return ``e' inv(S) e + log det S`` for many small S, by one elimination on all at once."""
    rest = np.moveaxis(np.concatenate([covariances, errors], axis=-1), (-2, -1), (0, 1)).copy()
    costs = np.zeros(rest.shape[2:], np.float32)
    while len(rest):
        pivot = np.abs(rest[0, 0].real)
        costs += np.log(pivot) + np.square(np.abs(rest[0, -1])) / pivot
        rest = rest[1:, 1:] - rest[1:, :1] * (rest[0, 1:] * (1 / pivot))
    return costs


def _waves(turns: Array) -> Array:
    return phasors(2 * np.pi * turns)
