"""Coil maps that are smooth everywhere, so that an object can move through them."""

import numpy as np

from napari_kspace.physics.arrays import Array, ComplexArray
from napari_kspace.physics.coils.compression import compression
from napari_kspace.physics.coils.ratio import low_resolution, unit_length
from napari_kspace.physics.fourier import filtered, gaussian_transfer, power, resize_centred
from napari_kspace.physics.masks import object_mask

CENTRE = (24, 24)
"""The samples from which the maps come: more follow the coils closer, and hold more ghosts."""

_GRID = (48, 48)  # twice those, so that a product of two of their images does not alias
# The weight and the width of a wider mean, which carries the maps on into the background. It is too
# faint to count within the object.
_OUTER_WEIGHT, _OUTER_WIDTH = 0.01, 0.15
_RIDGE = 0.02  # of the mean energy: keeps the maps as they are where there is no signal
_BODY_LEVEL = 0.15  # of the bright parts. A null in darker tissue does little harm.
_BODY_COIL_ROUNDS = 20  # the best of them is kept, so more only cost time


def smooth_maps(kspace: Array, width: float) -> ComplexArray:
    """Return each coil's share of the central image, on a coarse grid.

    They are averaged over `width` of the field of view, and leave the object its own phase.
    """
    images = low_resolution(resize_centred(kspace, CENTRE), _GRID)
    shares = images * np.exp(-1j * np.angle(_body_coil(images))) * np.sqrt(power(images))
    return unit_length(smoothed(shares, width) + _OUTER_WEIGHT * smoothed(shares, _OUTER_WIDTH))


def smoothed(images: Array, width: float) -> Array:
    """Average over a share of the field of view."""
    shape = images.shape[-2:]
    return filtered(images, gaussian_transfer(shape, [width * size for size in shape]))


def map_change(maps: Array, image: Array, residuals: Array, width: float) -> Array:
    """Return the smooth change of the maps that explains the coils' residual images."""
    energy = smoothed(power(image), width)
    change = smoothed(residuals * image.conj(), width)
    change /= np.abs(energy) + _RIDGE * energy.mean()
    # What all coils share belongs to the image.
    return np.asarray(change - maps * (maps.conj() * change).sum(axis=0))


def _body_coil(images: Array) -> Array:
    """Return a mixture of the coils that has no null within the object, where its phase jumps."""
    inside = object_mask(np.sqrt(power(images)), _BODY_LEVEL, is_noisy=False)
    patterns = unit_length(images)[:, inside]
    mixture, emphasis = compression(patterns, 1)[0], np.ones(patterns.shape[1])
    best, darkest = mixture, 0.0
    for _ in range(_BODY_COIL_ROUNDS):
        seen = mixture @ patterns
        if (least := np.percentile(np.abs(seen), 1)) > darkest:
            best, darkest = mixture, least
        # Dark pixels gain weight, by a bounded factor so that the rounds settle.
        emphasis *= (np.abs(seen) + 0.1) ** -0.5
        mixture = patterns.conj() @ (emphasis * np.exp(1j * np.angle(seen)))
        mixture /= np.linalg.norm(mixture)
    return np.asarray(np.tensordot(best, images, 1), np.complex64)
