"""Arrays and limits for looking at a scan, shared by the viewer and the pictures."""

import numpy as np

from napari_kspace.physics.arrays import Array, ComplexArray, FloatArray
from napari_kspace.physics.coils.compression import compression
from napari_kspace.physics.coils.whitening import mix
from napari_kspace.physics.fourier import root_sum_of_squares, to_image

_DECADES = 6  # shown below the peak. Float32 resolves about seven.
# White lies at this percentile, and at no less than this share of the peak, for a tiny object.
_WHITE_PERCENTILE, _LEAST_WHITE = 99.8, 0.1


def contrast_limits(image: Array) -> tuple[float, float]:
    """Return black and white levels that a few bright pixels do not darken."""
    white = max(float(np.percentile(image, _WHITE_PERCENTILE)), _LEAST_WHITE * float(image.max()))
    return 0.0, white or 1.0


def log_kspace(kspace: ComplexArray) -> FloatArray:
    """Return log10 of the coils' combined magnitude, relative to the peak."""
    magnitude = root_sum_of_squares(kspace)
    relative = magnitude / (magnitude.max() or 1)
    return np.asarray(np.log10(np.maximum(relative, 10.0**-_DECADES)), np.float32)


def phase_image(kspace: ComplexArray) -> FloatArray:
    """Return the phase, in radians, of the coils' principal combination."""
    images = to_image(kspace)
    phase = np.empty((*images.shape[:-3], *images.shape[-2:]), np.float32)
    for index in np.ndindex(images.shape[:-3]):
        weights = compression(images[index], 1)
        # An eigenvector's own phase is arbitrary, so tie it to the strongest coil.
        weights *= weights[0, np.abs(weights).argmax()].conj()
        phase[index] = np.angle(mix(weights, images[index])[0])
    return phase
