"""The leave-one-out residual of each line of k-space, and the tests on it.

With P the precision of `consistency.CoilModel`, the residual of line k in a strip of columns is
``r_k = g_k' inv(P_kk) g_k`` for ``g = P y``: the Mahalanobis distance between the line and what
all others predict. Its score is ``log r_k`` less the running median over the lines, in standard
deviations.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from napari_kspace.physics.arrays import Array, BoolArray
from napari_kspace.physics.consistency import CoilModel

REACH = 3
"""The lines over which a bad one raises the residuals of others."""

_USUAL_OVER = 17  # lines: more ignore a longer run of bad ones, and follow the trend less well
_BAND_SHARES = (1, 1 / 3, 1 / 9)  # of the readout: local motion spoils only some columns
# In standard deviations of the other lines. Fewer candidates allow a lower score.
_LINE_SCORE, _SHOT_SCORE, _RECORDED_SHOT_SCORE = 8.0, 5.8, 4.8
_MOST_FROM_ONE_LINE = 4.0  # of a shot's score, so that one bad line does not mark its whole shot
_RAISED = 1.5  # the score that most lines of a shot need, if a line stands out alone too
_SHOT_COUNTS = range(3, 33)  # of interleaved shots. With two, a bad one is an N/2 ghost.
_FEWEST_IN_SHOT = 4  # lines: fewer are judged one by one
_LEAST_CONTINUITY = 0.5  # of that across a good line
_MOST_ADJACENT_SHOTS = 3  # every combination of up to this many is tried


@dataclass(frozen=True)
class Suspect:
    """Lines that stand out together, in some strips of columns."""

    lines: Array
    strips: Array

    @property
    def reach(self) -> int:
        """How far from its lines to look for bad ones, short of the next."""
        return min(REACH, int(np.diff(self.lines).min(initial=2 * REACH + 1) - 1) // 2)

    def marks(self, offsets: Array, count: int) -> BoolArray:
        return np.isin(np.arange(count), np.add.outer(self.lines, offsets))


@dataclass(frozen=True)
class Residuals:
    """How far each line of flattened k-space lies from what all others predict."""

    model: CoilModel
    samples: Array
    """(strip, line, coil, column)."""
    gradients: Array
    """The model's precision times the samples."""
    by_strip: Array
    """(strip, line), near 1."""

    @classmethod
    def of(cls, kspace: Array) -> "Residuals":
        model = CoilModel.of(kspace)
        gradients = model.in_strips(model(kspace))
        errors = np.linalg.inv(model.line_coupling(np.zeros(1))) @ gradients
        by_strip = (errors * gradients.conj()).real.mean(axis=(2, 3))
        return cls(model, model.in_strips(kspace), gradients, by_strip)

    def strongest(
        self, eligible: BoolArray, echo: int, shots: Array | None, hints: Sequence[int]
    ) -> Suspect | None:
        """Return the first hint, the shot that stands out most, or the line, if any does."""
        bands, scores = self._scores(eligible)
        if hints:
            return Suspect(np.array(hints[:1]), bands[np.argmax(scores[:, hints[0]])])
        members, limits = map(np.array, zip(*_possible_shots(len(eligible), shots), strict=True))
        counts = members @ eligible.astype(int)
        pooled = np.clip(scores, -_MOST_FROM_ONE_LINE, _MOST_FROM_ONE_LINE) @ members.T
        pooled *= (counts >= _FEWEST_IN_SHOT) / np.sqrt(np.maximum(counts, 1)) / limits
        # Sharp edges mimic bad lines: on both sides of the echo alike, and most of all beside it.
        distance = np.arange(len(eligible)) - echo
        mirrors = (echo - distance + np.array([[-1], [0], [1]])).clip(0, len(eligible) - 1)
        mirrored = scores[:, mirrors].max(axis=1).clip(0, _LINE_SCORE) * (np.abs(distance) >= REACH)
        alone = (scores - mirrored) / _LINE_SCORE / (1 + (np.abs(distance) <= REACH + 1))
        if alone.max() > 1:
            # A few scattered bad lines fall on some regular pattern by chance.
            raised = (scores > _RAISED) @ members.T.astype(int)
            pooled *= (raised > _FEWEST_IN_SHOT) & (raised >= 2 * counts / 3)
        # One coil has only the background to go by, and needs twice the score.
        for excess, groups in ((pooled, members), (alone, np.eye(len(eligible), dtype=bool))):
            band, group = np.unravel_index(np.argmax(excess), excess.shape)
            if excess[band, group] > 1 + (self.samples.shape[2] == 1):
                return Suspect(np.flatnonzero(groups[group]), bands[band])
        return None

    def bad_offsets(self, suspect: Suspect, is_free: BoolArray) -> Array:
        """Return the offsets from a suspect's lines whose removal explains the most.

        Each must explain half of the suspect's excess. The suspect may itself be good.
        """
        near = np.arange(-suspect.reach, suspect.reach + 1)
        near = near[is_free[np.add.outer(near, suspect.lines) % len(is_free)].mean(axis=1) < 0.5]
        coupling, gradients = self._coupling(suspect, near), self._at(self.gradients, suspect, near)
        scatter = gradients @ gradients.conj().mT / gradients.shape[-1]
        profile = self.by_strip[suspect.strips].mean(axis=0)
        cost = (profile + _usual(profile, ~is_free))[suspect.lines].mean() / 2

        def evidence(chosen: tuple[int, ...]) -> float:
            rows = np.flatnonzero(np.repeat(np.isin(near, chosen), self.samples.shape[2]))
            block = np.ix_(np.arange(len(coupling)), rows, rows)
            gains = np.linalg.solve(coupling[block], scatter[block]).trace(axis1=1, axis2=2)
            return float(gains.real.mean() - len(rows) * cost)

        most = _MOST_ADJACENT_SHOTS if len(suspect.lines) > 1 else len(near)
        choices = (one for size in range(most) for one in itertools.combinations(near, size + 1))
        return np.array(max(choices, key=evidence))

    def excess(self, suspect: Suspect, offsets: Array, eligible: BoolArray) -> float:
        """Return the share by which the residuals at these offsets exceed the usual ones."""
        profile = self.by_strip[suspect.strips].mean(axis=0)
        far = eligible & ~suspect.marks(np.arange(-1, 2), len(eligible))
        ratios = profile / _usual(profile, far if far.any() else eligible)
        return float(ratios[np.add.outer(offsets, suspect.lines) % len(eligible)].mean() - 1)

    def is_break(self, suspect: Suspect, offsets: Array) -> bool:
        """Whether the two sides of a gap agree far less than those of gaps nearby."""
        # Far enough that neither side of a control reaches the gap.
        controls = (offsets + side * 4 * REACH for side in (-1, 1))
        usual = np.mean([self._continuity(suspect, control) for control in controls])
        # Where there is mostly noise, no side predicts the other.
        return bool(
            usual > _LEAST_CONTINUITY
            and self._continuity(suspect, offsets) < _LEAST_CONTINUITY * usual
        )

    def _continuity(self, suspect: Suspect, offsets: Array) -> float:
        """Regress each side of a gap on what the other predicts. That gives 1 if they agree."""
        match = whole = 0.0
        for side, beyond in ((1, offsets.max() + 1), (-1, offsets.min() - 1)):
            hidden = np.concatenate([beyond + side * np.arange(2 * REACH), offsets])
            gradients = self._at(self.gradients, suspect, hidden)
            errors = np.linalg.solve(self._coupling(suspect, hidden), gradients)
            measured = self._at(self.samples, suspect, hidden[:1])
            predicted = measured - errors[:, : measured.shape[1]]
            match += np.vdot(predicted, measured).real
            whole += np.vdot(predicted, predicted).real
        return float(match / whole)

    def _coupling(self, suspect: Suspect, offsets: Array) -> Array:
        """Return the precision between these lines, as (strip, offset and coil, the same)."""
        blocks = self.model.line_coupling(np.subtract.outer(offsets, offsets))[suspect.strips]
        return blocks.swapaxes(2, 3).reshape(len(blocks), len(offsets) * blocks.shape[-1], -1)

    @staticmethod
    def _at(values: Array, suspect: Suspect, offsets: Array) -> Array:
        """Pick lines, as (strip, offset and coil, the suspect's line and column)."""
        lines = np.add.outer(offsets, suspect.lines) % values.shape[1]
        picked = values[suspect.strips][:, lines].swapaxes(2, 3)
        return picked.reshape(len(picked), len(offsets) * values.shape[2], -1)

    def _scores(self, eligible: BoolArray) -> tuple[list[Array], Array]:
        """Return bands of strips, and the (band, line) excess in standard deviations."""
        strips = len(self.by_strip)
        bands = [
            (start + np.arange(width)) % strips
            for width in {max(round(share * strips), 1) for share in _BAND_SHARES}
            for start in range(0, strips if width < strips else 1, max(width // 2, 1))
        ]
        logs = np.log([self.by_strip[band].mean(axis=0) + 1e-12 for band in bands])
        excess = logs - _usual(logs, eligible)
        # Bad lines only raise residuals, so the spread is taken from the low side.
        low, middle = np.quantile(excess[:, eligible], (0.16, 0.5), axis=1)
        counts = np.array([len(band) for band in bands]) * self.samples[0, 0].size
        spread = np.maximum(middle - low, 1 / np.sqrt(counts))[:, np.newaxis]
        return bands, eligible * excess / spread


def _usual(profiles: Array, eligible: BoolArray) -> Array:
    """Return the running median over the eligible lines, at every line."""
    medians = scipy.ndimage.median_filter(
        profiles[..., eligible], _USUAL_OVER, axes=(-1,), mode="mirror"
    )
    return np.asarray(medians[..., np.maximum(np.cumsum(eligible) - 1, 0)])


def _possible_shots(count: int, shots: Array | None) -> Iterator[tuple[BoolArray, float]]:
    """Yield the lines of each recorded or interleaved shot, and the score that it needs."""
    for shot in () if shots is None else np.unique(shots[shots >= 0]):
        if np.diff(np.flatnonzero(shots == shot)).min(initial=count) >= _SHOT_COUNTS[0]:
            yield shots == shot, _RECORDED_SHOT_SCORE
    for period in _SHOT_COUNTS:
        for first in range(period):
            yield np.arange(count) % period == first, _SHOT_SCORE
