"""Finds the acquisition matrix of a magnitude image that the scanner interpolated.

Edges give an image's gradient a level spectrum, which drops in one step at the last measured
line. It does not drop to zero: taking the magnitude spills signal into the padding.
"""

import numpy as np

from napari_kspace.core.arrays import Array, ComplexArray
from napari_kspace.core.fourier import frequencies

# Lines compared on each side of a step.
_WIDTH = 3
_SMALLEST_MATRIX = 24
# A wrong matrix would blur the image, and a missed one only leaves it ringing, so these are strict.
# Each is the most power outside the step, over the power inside: right at it, nearby, and overall.
_AT_STEP, _NEARBY, _OVERALL = 0.45, 0.45, 0.2
# Below this share of the band's power, a step is that of rounding or of the spill.
_LEAST_LEVEL = 0.08


def acquired_matrix(kspace: ComplexArray) -> tuple[int, int]:
    """Return the (phase, read) matrix behind the (coil, phase, read) transform of an image."""
    power = np.square(np.abs(kspace), dtype=np.float64).sum(axis=0)
    return _extent(power.sum(axis=1)), _extent(power.sum(axis=0))


def _extent(power: Array) -> int:
    """Return the width of the band outside which a symmetric spectrum steps down."""
    size = len(power)
    outward = (power * np.sin(np.pi * frequencies(size) / size) ** 2)[size // 2 :: -1]
    best, extent = 0.0, size
    for edge in range(_SMALLEST_MATRIX // 2, len(outward) - 2 * _WIDTH):
        # The line at the edge of an even matrix is measured on one side only, so it is left out.
        inside, outside = outward[:edge], outward[edge + 1 :]
        drop = inside[-1] - outside[0]
        if drop <= best or outside[0] > _AT_STEP * inside[-_WIDTH:].min():
            continue
        level, band = inside[-_WIDTH:].mean(), inside.mean()
        # An object's own spectrum has dips too, but it comes back from them.
        stays_low = outside[: edge // 2].max() < _NEARBY * level
        if stays_low and outside.mean() < _OVERALL * band and level > _LEAST_LEVEL * band:
            best, extent = drop, 2 * edge
    return extent
