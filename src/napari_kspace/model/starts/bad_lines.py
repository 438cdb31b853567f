"""Finds the lines that the rest of k-space contradicts, after Bydder et al. (2017).

Each line is predicted from all others under the coils' local model, which needs no maps. Around
each line that stands out, the subset that explains most is freed. The model is then fitted again,
without the ghosts of those lines, and shows fainter ones.
"""

from collections.abc import Iterator

import numpy as np
import scipy

from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray
from napari_kspace.physics.coils.compression import compressed
from napari_kspace.physics.consistency import CoilModel
from napari_kspace.physics.envelope import envelope
from napari_kspace.physics.freeing import FreedLines
from napari_kspace.physics.solvers import Report

_COILS = 4  # virtual ones. More predict a line better, and the time grows with their cube.
_ROUNDS, _MOST_BAD = 8, 0.4  # and the share of the lines, beyond which too few predict the rest
_USUAL_OVER, _USUAL_PERCENTILE = 21, 35  # lines. Bad ones only raise the residuals.
_BAND_SHARES = (1, 1 / 3, 1 / 9)  # of the readout: local motion spoils only some columns
# A bad line's residual exceeds the usual one by this many deviations, and by this share of it.
_DEVIATIONS, _LEAST_EXCESS = 6.0, 0.7
# It also reaches this share of the worst within so many lines. The model's own error grows with
# the signal, as the damage does, and would otherwise eat the centre of k-space.
_OF_WORST, _NEARBY = 0.3, 25
_REACH = 3  # lines, over which a bad one raises the residuals of others
_SHOT_COUNTS, _FEWEST_IN_SHOT = range(3, 33), 7  # fewer lines fall on some pattern by chance


def line_evidence(
    kspace: ComplexArray, mask: BoolArray, shots: Array | None, report: Report
) -> tuple[BoolArray, Array]:
    """Return the bad lines of one of the `even_parts` of k-space, and each line's misfit.

    A misfit of 1 is the least that stands out.
    """
    virtual = compressed(kspace, _COILS)
    measured = current = virtual / envelope(virtual, mask)
    bad, seen, random = np.zeros(len(mask), bool), set[bytes](), np.random.default_rng(0)
    while True:
        report(len(seen) / _ROUNDS)
        seen.add(bad.tobytes())
        for _ in range(1 + bad.any()):
            model = CoilModel.of(current)
            freed = FreedLines(model, measured, bad)
            current = measured - freed.drawn_errors(random)
        energies = np.square(np.abs(model.in_strips(current))).mean(axis=(2, 3))
        evidence = _Evidence(freed.residuals(), energies, bad, model.block[1] * len(measured))
        found = evidence.revised(freed)
        if found.tobytes() in seen or found.mean() > _MOST_BAD or len(seen) == _ROUNDS:
            return bad | evidence.in_bad_shots(shots), evidence.misfits
        bad = found


class _Evidence:
    """How far each line's residual exceeds the usual one, in bands of strips."""

    def __init__(self, residuals: Array, energies: Array, bad: BoolArray, samples: int) -> None:
        self._bad, strips = bad, len(residuals)
        self._bands = [
            (start + np.arange(width)) % strips
            for width in {max(round(share * strips), 1) for share in _BAND_SHARES}
            for start in range(0, strips if width < strips else 1, max(width // 2, 1))
        ]
        residuals, energies = (
            np.array([values[band].mean(axis=0) + 1e-12 for band in self._bands])
            for values in (residuals, energies)
        )
        # A long edge along the phase axis makes the central lines strong, and so their residuals.
        energies = scipy.ndimage.median_filter(energies, 5, axes=(1,), mode="mirror")
        rise = np.maximum(energies / _running(energies, bad, 50), 1)
        usual = rise * _running(residuals / rise, bad, _USUAL_PERCENTILE)
        low, middle = np.quantile((residuals / usual)[:, ~bad], (0.16, 0.5), axis=1, keepdims=True)
        counts = samples * np.array([[len(band)] for band in self._bands])
        self._usual, self._deviation = usual * middle, np.maximum(1 - low / middle, counts**-0.5)
        self._excess = residuals / self._usual - 1
        self._excess[:, range(1 - _REACH, _REACH - 1)] = 0  # the ends meet in the transform
        self._least = np.maximum(_DEVIATIONS * self._deviation, _LEAST_EXCESS)
        self.misfits: Array = (self._excess / self._least).max(axis=0)

    def revised(self, freed: FreedLines) -> BoolArray:
        """Choose again around each line that stands out, or that is free."""
        bad, waiting = self._bad.copy(), self.misfits * ~self._bad
        is_peak = waiting == scipy.ndimage.maximum_filter1d(waiting, 2 * _REACH + 1)
        worst = scipy.ndimage.maximum_filter1d(self._excess, _NEARBY)
        needed, is_done = np.maximum(self._least, _OF_WORST * worst), np.zeros_like(bad)
        lines = np.flatnonzero(bad | (is_peak & (waiting > 1)))
        for line in lines[np.argsort(-self.misfits[lines])]:
            window = np.arange(max(line - _REACH, 0), min(line + _REACH + 1, len(bad)))
            if not is_done[window].any():
                band = np.argmax(self._excess[:, line] / self._least[:, 0])
                subsets = (np.arange(2 ** len(window))[:, np.newaxis] >> np.arange(len(window))) % 2
                costs = subsets @ self._usual[band, window] * (1 + needed[band, line])
                bad[window] = subsets[np.argmax(freed.gains(window, self._bands[band]) - costs)]
                is_done[window[2:-2]] = True
        return bad

    def in_bad_shots(self, shots: Array | None) -> BoolArray:
        """Return the lines of the shots that are half bad, and nearly all above the usual."""
        found = np.zeros_like(self._bad)
        for own in _possible_shots(len(found), shots):
            if own.sum() >= _FEWEST_IN_SHOT and self._bad[own].mean() >= 0.5:
                lowest = np.quantile((self._excess / self._deviation)[:, own], 0.2, axis=1)
                found |= own * (lowest.max() > _DEVIATIONS / 3)
        return found


def _running(values: Array, bad: BoolArray, percentile: float) -> Array:
    """Return a running percentile over the good lines, at every line."""
    usual = scipy.ndimage.percentile_filter(
        values[:, ~bad], percentile, _USUAL_OVER, axes=(1,), mode="mirror"
    )
    return np.asarray(usual[:, np.maximum(np.cumsum(~bad) - 1, 0)])


def _possible_shots(count: int, shots: Array | None) -> Iterator[BoolArray]:
    if shots is not None:
        yield from (shots == shot for shot in np.unique(shots[shots >= 0]))
    for period in _SHOT_COUNTS:
        yield from (np.arange(count) % period == first for first in range(period))
