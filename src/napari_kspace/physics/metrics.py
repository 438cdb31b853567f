"""Measures of an image in a region, alone and against a reference. None stands for undefined."""

import numpy as np

from napari_kspace.physics.arrays import Array

# The side of the Gaussian window of Wang et al. (2004), whose deviation is 1.5 pixels.
_SSIM_WINDOW = 11


def nrmse(values: Array, reference: Array) -> float | None:
    """Return the norm of the difference over that of the reference."""
    size = np.sqrt(np.square(reference, dtype=float).sum())
    error = np.sqrt(np.square(np.subtract(values, reference, dtype=float)).sum())
    return float(error / size) if size else None


def ssim_map(image: Array, reference: Array) -> Array | None:
    """Return the structural similarity around each pixel, over the reference's range of values."""
    from skimage.metrics import structural_similarity

    span = float(np.ptp(reference))
    if not span or min(reference.shape) < _SSIM_WINDOW:
        return None
    _, similarity = structural_similarity(
        np.divide(image, span, dtype=float),
        np.divide(reference, span, dtype=float),
        data_range=1.0,
        gaussian_weights=True,
        use_sample_covariance=False,
        full=True,
    )
    return np.asarray(similarity)
