"""Signal that is encoded at the wrong place: fat, and what lies beyond the field of view."""

import numpy as np
import scipy

from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray
from napari_kspace.physics.fourier import frequencies, root_sum_of_squares, to_image, to_kspace
from napari_kspace.physics.masks import object_mask

_FAT_DEPTH = 0.14
"""Of the depth of the object's middle: about that of a scalp, or of a slim abdominal wall."""


def with_chemical_shift(kspace: Array, pixels: float, fat: Array | None) -> ComplexArray:
    """Move the fat toward higher columns. By default, it is the object's outer layer."""
    images = to_image(kspace)
    fat = _outer_layer(root_sum_of_squares(images)) if fat is None else fat
    samples = kspace.shape[-1]
    ramp = np.exp(-2j * np.pi * pixels * frequencies(samples) / samples)
    return np.asarray(kspace + to_kspace(images * fat) * (ramp - 1), np.complex64)


def wrapped(kspace: Array, share: float) -> ComplexArray:
    """Fold the rows into a central band that lacks this share of them, and leave the rest empty."""
    images, rows = to_image(kspace), kspace.shape[-2]
    kept = max(round(rows * (1 - share)), 1)
    first = rows // 2 - kept // 2
    folded = np.zeros_like(images)
    for row in range(rows):
        folded[:, first + (row - first) % kept] += images[:, row]
    return to_kspace(folded)


def _outer_layer(image: Array) -> BoolArray:
    depth = scipy.ndimage.distance_transform_edt(np.pad(object_mask(image), 1))[1:-1, 1:-1]
    return np.asarray((depth > 0) & (depth <= max(_FAT_DEPTH * depth.max(), 1)))
