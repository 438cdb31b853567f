"""The reduced data on which ghosts are searched for and fitted."""

import numpy as np
import scipy

from napari_kspace.core.sampling import AxisSampling, SamplingPattern
from napari_kspace.engine.method import Plane
from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray, Shape
from napari_kspace.physics.coils.compression import compressed
from napari_kspace.physics.fourier import frequencies, resize_centred

# Coils share the DTFs, so more of them add time and little evidence.
_MOST_COILS, _KEPT_ENERGY = 3, 0.95
# A side that reaches under this share of the extent is the short one of partial Fourier. It ends
# where the signal is still strong, so at least this share of it is faded.
_SHORT_SIDE, _SHORT_SIDE_TAPER = 0.4, 0.5


def main_coils(kspace: ComplexArray) -> ComplexArray:
    """Return the few mixtures of coils that hold most of the signal. Mixing keeps the DTFs."""
    return compressed(kspace, _MOST_COILS, _KEPT_ENERGY)


def acquired_shape(plane: Plane, largest: int | None = None) -> Shape:
    """Return a grid for the measured samples, without most of any zero padding."""
    extents = (min(size, largest or size) for size in SamplingPattern.of(plane.mask).extent)
    quick = (scipy.fft.next_fast_len(extent) for extent in extents)
    return tuple(min(pair) for pair in zip(quick, plane.mask.shape, strict=True))


def tapered(kspace: ComplexArray, mask: BoolArray, shape: Shape, share: float) -> ComplexArray:
    """Crop k-space, and fade the outer `share` of what was measured, so that nothing rings.

    Cropping and fading commute with the ghost model. The image keeps its intensity.
    """
    pattern = SamplingPattern.of(resize_centred(mask, shape))
    window = np.outer(_fade(pattern.phase, share), _fade(pattern.read, share))
    gain = np.sqrt(window.size / mask.size)
    return np.asarray(resize_centred(kspace, shape) * (gain * window), np.complex64)


def _fade(axis: AxisSampling, share: float) -> Array:
    k, window = frequencies(axis.size), np.ones(axis.size)
    for end in (min(axis.first, 0) - 1, max(axis.last, 0) + 1):
        width = share if abs(end) > _SHORT_SIDE * axis.extent else max(share, _SHORT_SIDE_TAPER)
        window *= np.sin(np.pi / 2 * ((1 - k / end) / width).clip(0, 1)) ** 2
    return window
