"""The one score: how well a model predicts samples that its fit never saw.

    misfit = mean over the hidden samples of |measured - predicted|^2 / floor

The floor is the noise, and a small share of the local signal. A gain is the logarithm of the ratio
of two misfits on the same samples, so it does not depend on how well the noise is known.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from napari_kspace.engine.method import Tick
from napari_kspace.model.fit import Fit
from napari_kspace.model.measured import Measured
from napari_kspace.model.term import Term
from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray
from napari_kspace.physics.envelope import local_power, sample_power
from napari_kspace.physics.fourier import power, to_image

MARGIN = 0.15
"""The gain that a term needs. On still scans, recorded ones too, wrong terms gain up to 0.1."""
TIE = 0.05
"""A gain or loss that the choice of hidden samples can make by chance."""
AT_NOISE = 1.25
"""The misfit below which a model has left nothing to explain."""

_IS_FREE = (False, False, True, True)  # in each step, whether the terms' parameters are refitted
_THERE, _AROUND = 0.01, 7  # of an added signal's peak power, and the samples around that
_LEAST_RESIDUAL = 0.1  # of the floor. One coil leaves next to none, and a ratio of that is chance.


@dataclass(frozen=True, eq=False)
class Prediction:
    """What a fit without the hidden samples leaves, on a central block."""

    errors: Array
    """(line, sample): the power of the residual, over the floor."""
    hidden: BoolArray
    trusted: Array
    judged: Array
    """Likewise, but with the lines that a fitted term gave up on, or it could hide its failures."""
    share: Array
    """Of signal in each sample. One that holds only noise says nothing of any model."""
    floor: Array
    gaps: Array | float = 0
    """The part of `errors` that plain gridding adds."""

    @classmethod
    def of(cls, measured: Measured, terms: Sequence[Term], tick: Tick) -> "Prediction":
        fit, (lines, width, hidden) = Fit(measured, terms, tick), measured.scored()
        fit.use(lines, width, hidden)
        for is_free in _IS_FREE:
            fit.step(is_free=is_free)
        share = 1 - measured.noise / np.maximum(fit.signal, measured.noise)
        mended = [term.weights(measured)[fit.kept] for term in terms if not term.needs_image]
        judged = fit.usable * np.prod([np.ones(len(hidden)), *mended], axis=0)[:, np.newaxis]
        is_filled = any(term.fills_gaps for term in terms)
        gaps = 0 if is_filled else fit.block.gap_errors(fit.maps * fit.images[0]) / fit.floor
        errors = fit.errors / fit.floor + gaps
        return cls(errors, hidden, fit.trusted, judged, share + 1e-6, fit.floor, gaps)

    def filled(self) -> "Prediction":
        """Return it with a term that `fills_gaps`, which changes no fit."""
        return replace(self, errors=self.errors - self.gaps, gaps=0)

    @property
    def misfit(self) -> float:
        return float(
            np.average(self.errors, weights=self.hidden * self.trusted * self.share + 1e-20)
        )

    def gain_near_mended(self, other: "Prediction") -> float:
        """Compare around the mended lines, which may be too few to move the mean of all.

        So few samples gain more by chance, so the coils must agree.
        """
        trust = self.judged.max(axis=1)
        if not (is_mended := (trust > 0) & (trust < 1)).any():
            return 0.0
        near = scipy.ndimage.maximum_filter1d(is_mended, _AROUND)[:, np.newaxis]
        local = replace(self, judged=self.judged * near)
        return min(local.gain_over(other), local.gain_over(other, in_coils=True))

    def gain_over(self, other: "Prediction", *, in_coils: bool = False) -> float:
        """Compare on the hidden samples that both count.

        `in_coils` compares on the fitted samples. What those leave is what no image can explain,
        since it lacks the coil weights of its place.
        """
        weights = np.minimum(self.judged, other.judged) * np.maximum(self.share, other.share)
        weights *= self.hidden != in_coils
        least = _LEAST_RESIDUAL if in_coils else 1e-12
        own = self.errors * self.floor / other.floor
        return _log_ratio(weights * (other.errors + least), weights * (own + least))


def direct_gain(
    kspace: ComplexArray, signal: ComplexArray, mask: BoolArray, axes: tuple[int, ...] = ()
) -> float:
    """Return the gain of an added signal, which predicts with no image.

    An image could hold it too, as a bright dot or column, so a fit would predict it either way.
    Here the object counts as noise, with the local power of k-space. The gain is taken around
    where the signal lies, once the `axes` are transformed along which that makes it compact.
    """
    root = np.sqrt(mask / local_power(sample_power(kspace), mask), dtype=np.float32)
    before, added = (to_image(k * root, axes) if axes else k * root for k in (kspace, signal))
    is_there = (energy := power(added)) > _THERE * energy.max()
    near = scipy.ndimage.maximum_filter(is_there, _AROUND, mode="wrap")
    return _log_ratio(near * power(before), near * power(before - added))


def _log_ratio(above: Array, below: Array) -> float:
    return float(np.log((above.sum(dtype=float) + 1e-30) / (below.sum(dtype=float) + 1e-30)))
