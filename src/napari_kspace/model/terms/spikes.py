"""Spikes: a few samples of one line that far exceed their surroundings, as a spark leaves them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from napari_kspace.engine.method import Plane, Tick
from napari_kspace.engine.wording import in_runs
from napari_kspace.model.terms.added import AddedSignal
from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray
from napari_kspace.physics.envelope import echo_of, local_power, sample_power
from napari_kspace.physics.refill import refilled

# Powers over the local geometric mean. Speckle on one coil reaches about 30 in a million samples.
_PEAK = 60.0
_TAIL = 8.0  # lower, for the samples that adjoin a peak on its line
# Straight edges draw streaks through k-space, so a spike must stand out along each axis too.
_STREAKS = ((9, 1), (1, 33))
_OVER_STREAK = 20.0
_OVER_MIRROR = 6.0  # less finds fainter spikes, and takes the peaks of a grid for them
_MOST_PREDICTED = 0.3  # of a peak. If the other samples predict more, it is signal.
_FAINTEST = 1e-5  # of all energy: stripes of 0.3 % of the image
_MIRROR_WIDTH = 7  # samples: allows for an echo that is placed a little wrongly


@dataclass(frozen=True, eq=False)
class Spikes(AddedSignal):
    """What those samples hold beyond their prediction from all others."""

    artifact = "spikes"

    @property
    def replaced(self) -> BoolArray:
        return np.asarray(self.signal.any(axis=0))

    def describe(self, plane: Plane) -> str:
        lines = in_runs("line", np.flatnonzero(self.replaced.any(axis=1)))
        return f"Single samples far exceed all around them, on {lines}."


def starts(plane: Plane, tick: Tick) -> Iterator[Spikes]:
    if plane.has_phase and (spoiled := _spoiled(plane.kspace, plane.mask)).any():
        yield Spikes(plane.kspace - refilled(plane.kspace, plane.mask, spoiled, tick))


def _spoiled(kspace: ComplexArray, mask: BoolArray) -> BoolArray:
    """Return the (phase, read) samples that spikes have spoiled."""
    lines = np.asarray(mask.any(axis=1))
    power, around = sample_power(kspace), np.ones(mask.shape)
    around[lines] = local_power(power[lines], mask[lines])
    peaks = mask & (power > _PEAK * around)
    if np.any(power[peaks] > _FAINTEST * power.sum()):
        for window in _STREAKS:
            peaks[lines] &= power[lines] > _OVER_STREAK * local_power(
                power[lines], mask[lines], window
            )
        peaks &= power > _OVER_MIRROR * _mirrored(power, lines)
    if not np.any(power[peaks] > _FAINTEST * power.sum()):
        return np.zeros_like(mask)
    predicted = refilled(kspace, mask, peaks)
    peaks &= (predicted * kspace.conj()).real.sum(axis=0) < _MOST_PREDICTED * power
    raised = mask & (power > _TAIL * around)
    along_line = np.array([[0, 0, 0], [1, 1, 1], [0, 0, 0]], bool)
    return np.asarray(scipy.ndimage.binary_propagation(peaks, along_line, raised))


def _mirrored(power: Array, lines: BoolArray) -> Array:
    """Return the highest power near each sample's mirror image through the echo.

    A periodic object, such as a grid, has sharp peaks too, but in such pairs. The echo is its own
    mirror image.
    """
    line, sample = echo_of(power[lines])
    # A lattice that skips the centre line can hide the echo's line, so that one is tried too.
    rows = {int(np.flatnonzero(lines)[line]), len(lines) // 2}
    flipped = scipy.ndimage.maximum_filter(power, _MIRROR_WIDTH)[::-1, ::-1]
    shifts = (2 * np.array([row, sample]) + 1 - power.shape for row in rows)
    return np.asarray(np.max([np.roll(flipped, tuple(by), (0, 1)) for by in shifts], axis=0))
