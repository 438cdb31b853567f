"""Regular undersampling: along one axis, along both, or sheared as in CAIPIRINHA."""

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from napari_kspace.core.sampling import between_ends, has_holes
from napari_kspace.methods.sense.pattern import longest_step, restorable
from napari_kspace.physics.arrays import Array, BoolArray, Shape
from napari_kspace.physics.fourier import frequencies

_MOST_FOLDS = 16  # of a lattice along both axes: each one up to this is tried
# The rim of an elliptical shutter may take this share of a lattice's samples.
_RIM_SHARE = 0.03
# Outside the calibration block, at most this share of the samples may lie off the lattice.
_STRAY_SHARE = 0.2
_OUTER = 0.7  # of the semi-axes: taken to lie beyond any calibration block


@dataclass(frozen=True)
class Lattice:
    """Every `step`-th line along `axis`, through the line `offset` above the centre.

    Of that line, every `stride`-th sample is measured, through the one `start` past the centre.
    Each further line begins `shear` samples later.
    """

    axis: int
    """0 for the rows of a plane, 1 for its columns."""
    step: int
    offset: int
    stride: int = 1
    start: int = 0
    shear: int = 0

    @property
    def factor(self) -> int:
        return self.step * self.stride

    def lines(self, size: int) -> BoolArray:
        return np.asarray((frequencies(size) - self.offset) % self.step == 0)

    def starts(self, lines: Array) -> Array:
        """Return a measured sample of each of these lines."""
        return np.asarray(self.start + self.shear * ((lines - self.offset) // self.step))

    def mask(self, shape: Shape) -> BoolArray:
        height, width = shape[self.axis], shape[1 - self.axis]
        places = frequencies(width) - self.starts(frequencies(height))[:, np.newaxis]
        mask = self.lines(height)[:, np.newaxis] & (places % self.stride == 0)
        return np.asarray(mask.T if self.axis else mask)

    def in_words(self, axes: tuple[str, str]) -> str:
        if self.stride == 1:
            return f"along the {axes[self.axis]} axis"
        shear = f", with a CAIPIRINHA shift of {self.shear}" if self.shear else ""
        return f"as {self.step} x {self.stride} along the {axes[0]} and {axes[1]} axes{shear}"


def find_lattice(mask: BoolArray) -> Lattice | None:
    return _lattice_of(mask.tobytes(), mask.shape)


@lru_cache(maxsize=16)
def _lattice_of(flags: bytes, shape: Shape) -> Lattice | None:
    mask = np.frombuffer(flags, bool).reshape(shape)
    return _along_one_axis(mask) or _along_both_axes(mask)


def _along_one_axis(mask: BoolArray) -> Lattice | None:
    gapped = [axis for axis in (0, 1) if longest_step(np.asarray(mask.any(axis=1 - axis))) > 1]
    if len(gapped) != 1:
        return None
    (axis,) = gapped
    lines = mask if axis == 0 else mask.T
    measured = np.asarray(lines.any(axis=1))
    # Lines may differ in length, as under an elliptical shutter, but may have no holes.
    if has_holes(lines):
        return None
    places = frequencies(measured.size)[measured]
    steps = np.diff(places)
    factor = int(steps.max())
    lattice = Lattice(axis, factor, int(places[steps.argmax()] % factor))
    expected = lattice.lines(measured.size) & between_ends(measured)
    # A few dropped lines leave a lattice complete too, but do not follow it.
    follows = np.mean(steps[steps > 1] == factor) >= 0.5 and factor in (steps[0], steps[-1])
    regular = measured[expected].all() and follows and np.count_nonzero(steps == factor) > 1
    return lattice if regular else None


def _along_both_axes(mask: BoolArray) -> Lattice | None:
    """Return the densest lattice that is complete, and holds the samples far from the centre."""
    region = restorable(mask)
    rows, columns = (
        at - size // 2 for at, size in zip(np.nonzero(region), mask.shape, strict=True)
    )
    measured = mask[region]
    distance = np.hypot(rows / (np.abs(rows).max() or 1), columns / (np.abs(columns).max() or 1))
    outer = measured & (distance > _OUTER)
    sizes = itertools.product(range(1, _MOST_FOLDS), range(2, _MOST_FOLDS + 1))
    for step, stride in sorted(
        (pair for pair in sizes if math.prod(pair) <= _MOST_FOLDS), key=math.prod
    ):
        for shear in range(step == 1, stride):
            shifts = rows % step * stride + (columns - shear * (rows // step)) % stride
            best = int(np.bincount(shifts[outer], minlength=1).argmax())
            on_it = shifts == best
            is_complete = on_it.any() and measured[on_it].mean() >= 1 - _RIM_SHARE
            if is_complete and np.count_nonzero(outer & ~on_it) < _STRAY_SHARE * outer.sum():
                return Lattice(0, step, best // stride, stride, best % stride, shear)
    return None
