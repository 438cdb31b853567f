"""A receiver's offset: one constant in all samples of a coil, which makes a bright dot."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from napari_kspace.engine.method import Plane, Tick
from napari_kspace.model.terms.added import AddedSignal
from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray
from napari_kspace.physics.coils.smooth import CENTRE
from napari_kspace.physics.envelope import local_power, sample_power
from napari_kspace.physics.fourier import PLANE, frequencies, power, resize_centred

# The dot's power over that of the finest detail around it. Noise reaches 15 once in a million.
_PROMINENCE = 40.0
_AROUND = np.arange(-3, 4)  # pixels from the dot, with which it is compared
_FAINTEST = 0.05  # the dot, over the bright parts. A fainter one is left.
_ALIKE = 0.8  # of its power. Sensitivities vary within the patch that shows them.
_LEAST_REST = 1e-6  # of the energy, which must remain without the offset


@dataclass(frozen=True, eq=False)
class Offset(AddedSignal):
    """Where the RF phase alternates, so does the offset, and its dot lies at the image's edge."""

    artifact = "offset"
    compact_along = PLANE
    likeness: float
    """The share of the dot's power that has the coil weights of its place."""

    def describe(self, plane: Plane) -> str:
        return "All samples share a constant, which makes a bright dot."

    def could_be_tissue(self, coils: int) -> bool:
        # One coil cannot tell, and a point of tissue seldom lies on the very centre.
        return coils > 1 and self.likeness > _ALIKE


def starts(plane: Plane, tick: Tick) -> Iterator[Offset]:
    if not plane.has_phase:
        return
    kspace, mask = plane.kspace, plane.mask
    weights, parity = _weights(kspace, mask), frequencies(len(mask))[:, np.newaxis] % 2
    for signs in np.array([1**parity, (-1) ** parity], np.float32):
        if (constants := _constants(kspace, mask, signs, weights)) is not None:
            around = resize_centred(kspace * signs, CENTRE).sum(axis=(1, 2))
            likeness = abs(np.vdot(around, constants)) ** 2 / (power(around) * power(constants))
            yield Offset(np.asarray(constants * signs * mask, np.complex64), likeness.item())


def _constants(
    kspace: ComplexArray, mask: BoolArray, signs: Array, weights: Array
) -> ComplexArray | None:
    """Return each coil's mean, weighted toward the samples that hold the least else."""
    if (constants := _prominent_mean(kspace, mask, signs, weights)) is None:
        return None
    # A strong offset hides how little else the outer samples hold.
    weights = _weights(kspace - constants * signs * mask, mask)
    if (constants := _prominent_mean(kspace, mask, signs, weights)) is None:
        return None
    is_visible = sample_power(constants).item() * mask.sum() ** 2 > _FAINTEST**2 * mask.size
    rest = power(kspace - constants * signs * mask).sum()
    # With nothing else in the image, the dot is the object.
    return constants if is_visible and rest > _LEAST_REST * power(kspace).sum() else None


def _weights(kspace: ComplexArray, mask: BoolArray) -> Array:
    weights = mask / local_power(sample_power(kspace), mask)
    return np.asarray(weights / weights.sum(), np.float32)


def _prominent_mean(
    kspace: ComplexArray, mask: BoolArray, signs: Array, weights: Array
) -> ComplexArray | None:
    """Return the (coil, 1, 1) weighted mean, if it far exceeds the pixels around its dot."""
    lines = mask.any(axis=1)
    down, across = (
        np.exp(2j * np.pi * np.outer(_AROUND, frequencies(n)) / n).astype(np.complex64)
        for n in mask.shape
    )
    weighted = kspace[:, lines] * (signs * weights)[lines]
    constants: ComplexArray = weighted.sum(axis=(1, 2), keepdims=True)
    pixels = down[:, lines] @ weighted @ across.T - constants * (down @ weights @ across.T)
    is_prominent = sample_power(constants).item() >= _PROMINENCE * sample_power(pixels).mean()
    return constants if is_prominent else None
