"""The sampling pattern: which samples of k-space were measured, and what that implies."""

from dataclasses import dataclass

import numpy as np

from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray, shape_text
from napari_kspace.physics.fourier import frequencies

ROUNDING_ENERGY = 1e-12
"""Relative energy of what only float32 rounding filled. Measured noise lies far above."""

_CHANCE_HOLES = 0.01  # of the samples: so few are blanked spikes, or exactly 0 by chance
_LEAST_FILLED = 0.75  # of the block, of which an ellipse fills pi / 4
_LEAST_LINES = 0.95  # of the span. A few dropped lines do not need unfolding.


@dataclass(frozen=True)
class AxisSampling:
    """The measured lines along one axis."""

    size: int
    first: int
    """Lowest measured frequency; the centre is 0."""
    last: int
    count: int

    @classmethod
    def of(cls, measured: BoolArray) -> "AxisSampling":
        lines = frequencies(measured.size)[measured]
        return cls(measured.size, int(lines[0]), int(lines[-1]), lines.size)

    @property
    def extent(self) -> int:
        """Size of the smallest centred grid that holds every measured line."""
        return max(-2 * self.first, 2 * self.last + 1)

    @property
    def span(self) -> int:
        return self.last - self.first + 1

    @property
    def has_gaps(self) -> bool:
        return self.count < self.span


@dataclass(frozen=True, eq=False)
class SamplingPattern:
    """The sampling of one (phase, read) plane."""

    phase: AxisSampling
    read: AxisSampling
    count: int
    mask: BoolArray

    @classmethod
    def of(cls, mask: BoolArray) -> "SamplingPattern":
        """Describe a (phase, read) mask that has at least one sample."""
        rows, columns = (AxisSampling.of(np.asarray(mask.any(axis=axis))) for axis in (1, 0))
        return cls(rows, columns, int(np.count_nonzero(mask)), mask)

    @property
    def extent(self) -> tuple[int, int]:
        return self.phase.extent, self.read.extent

    @property
    def has_gaps(self) -> bool:
        """Whether samples are missing between measured ones, and not only around them."""
        if self.phase.has_gaps or self.read.has_gaps:
            return True
        if self.count == self.phase.span * self.read.span:
            return False
        holes = (between_ends(self.mask) | between_ends(self.mask.T).T) & ~self.mask
        return bool(np.count_nonzero(holes) > _CHANCE_HOLES * self.count)

    @property
    def is_undersampled(self) -> bool:
        """Whether the gaps are many enough to alias. Elliptical corners are no gaps."""
        is_sparse = self.count < _LEAST_FILLED * self.phase.span * self.read.span and self.has_gaps
        axes = self.phase, self.read
        return is_sparse or any(axis.count < _LEAST_LINES * axis.span for axis in axes)

    def __str__(self) -> str:
        grid = self.phase.size * self.read.size
        if self.count == grid:
            return "fully sampled"
        # The percentage below would round to 100.
        if grid - self.count < 0.001 * grid:
            return f"fully sampled, but for {grid - self.count} of {grid:,} samples"
        block = shape_text((self.phase.span, self.read.span))
        state = "undersampled within" if self.is_undersampled else "in"
        return f"{100 * self.count / grid:.3g} % of the grid, {state} a block of {block}"


def between_ends(flags: BoolArray) -> BoolArray:
    """Mark, along the last axis, all from the first true flag to the last."""
    rising = np.logical_or.accumulate(flags, axis=-1)
    return np.asarray(rising & np.logical_or.accumulate(flags[..., ::-1], axis=-1)[..., ::-1])


def has_holes(lines: BoolArray) -> bool:
    """Whether (line, sample) lines lack samples between their ends."""
    holes = np.count_nonzero(between_ends(lines) & ~lines)
    return bool(holes > _CHANCE_HOLES * np.count_nonzero(lines))


def mask_from_zeros(kspace: ComplexArray) -> BoolArray:
    """Return the (phase, read) samples of one plane that any coil measured."""
    nonzero = np.asarray((kspace != 0).any(axis=0))
    lines = np.outer(nonzero.any(axis=1), nonzero.any(axis=0))
    stray = np.count_nonzero(lines) - np.count_nonzero(nonzero)
    if stray and np.array_equal(kspace, np.round(kspace)):
        # A digitiser that gives +-1 and +-i gives 0 too, and about as often.
        by_chance = 2 * np.count_nonzero(np.abs(kspace).max(axis=0) == 1)
        if stray <= by_chance + max(3, _CHANCE_HOLES * nonzero.size):
            return lines
    return nonzero


def mask_from_empty_lines(kspace: ComplexArray) -> BoolArray:
    """Return the same for k-space computed from images, whose zeros are no longer exact."""
    energy = np.square(np.abs(kspace), dtype=np.float64).mean(axis=0)
    floor = ROUNDING_ENERGY * energy.mean()
    return np.outer(energy.mean(axis=1) > floor, energy.mean(axis=0) > floor)


def compact(mask: Array) -> BoolArray:
    """Shorten to 1 each leading axis along which the mask repeats."""
    for axis in range(mask.ndim - 2):
        first = mask.take([0], axis=axis)
        if (mask == first).all():
            mask = first
    return mask
