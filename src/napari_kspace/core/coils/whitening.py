"""The noise covariance of an array, and the mixing of coils that removes it."""

import numpy as np

from napari_kspace.core.arrays import Array, BoolArray, ComplexArray
from napari_kspace.core.fourier import frequencies

_OUTER_SHARE = 0.1
_SAMPLES_PER_COIL = 40
# Keeps a dead or repeated coil from being amplified without end.
_LEAST_RELATIVE_VARIANCE = 1e-3


def mix(matrix: Array, coils: Array) -> ComplexArray:
    """Multiply the first axis of `coils` by a matrix."""
    flat = matrix.astype(np.complex64) @ coils.reshape(len(coils), -1)
    return np.asarray(flat.reshape(len(matrix), *coils.shape[1:]), np.complex64)


def covariance(samples: Array, independent: float | None = None) -> Array:
    """Return the covariance of (coil, n) noise, drawn toward its diagonal if samples are few."""
    coils, count = samples.shape
    wide = samples.astype(np.complex128)
    matrix = wide @ wide.conj().T / count
    doubt = coils / (coils + (independent or count))
    return np.asarray((1 - doubt) * matrix + doubt * np.diag(matrix.diagonal()))


def outer_covariance(kspace: ComplexArray, mask: BoolArray) -> Array:
    """Estimate the covariance from the outermost measured samples, which are mostly noise."""
    rows, columns = (frequencies(size) for size in mask.shape)
    down, across = (
        axis / max(np.abs(axis[measured]).max(), 1)
        for axis, measured in ((rows, mask.any(axis=1)), (columns, mask.any(axis=0)))
    )
    radius = np.hypot(down[:, np.newaxis], across)
    share = max(_OUTER_SHARE, _SAMPLES_PER_COIL * len(kspace) / np.count_nonzero(mask))
    samples = kspace[:, mask & (radius >= np.quantile(radius[mask], 1 - min(share, 0.5)))]
    # A spike would pass for the noise of all samples.
    power = np.square(np.abs(samples)).sum(axis=0)
    return covariance(samples[:, power <= 20 * np.median(power)])


def whitening(noise: Array) -> Array:
    """Return the matrix after which all coils have independent noise of the mean variance."""
    variances, axes = np.linalg.eigh(noise.astype(np.complex128))
    if not variances.mean() > 0:
        return np.eye(len(noise), dtype=np.complex128)
    relative = np.maximum(variances / variances.mean(), _LEAST_RELATIVE_VARIANCE)
    return np.asarray((axes / np.sqrt(relative)) @ axes.conj().T)
