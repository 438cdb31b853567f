"""The local power of k-space, which says how much a sample can be expected to hold."""

import math

import numpy as np
import scipy

from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray, FloatArray, Shape
from napari_kspace.physics.fourier import power

# Keeps the exact zeros of a computed phantom from counting without limit.
_LEAST_POWER = 1e-10
# Times the median: below this lies mostly noise, which flattening should not lift.
_NOISE_FLOOR = 3.0
_STEEPEST = 10.0  # the rise in power from one line to the next, beyond which it is not signal
# Lines and samples over which power is averaged, and then smoothed. More ignore a longer run of bad
# lines, and follow the fall from the echo less closely.
_WINDOW, _SMOOTHING = (7, 9), 1.5


def sample_power(kspace: ComplexArray) -> Array:
    """Return the power summed over coils, and never zero."""
    powers = power(kspace)
    return np.asarray(powers + _LEAST_POWER * max(powers.mean(), _LEAST_POWER))


def local_power(powers: Array, mask: BoolArray, window: Shape = _WINDOW) -> Array:
    """Return the geometric mean of the measured samples around each, which outliers hardly move."""
    logs = np.log(powers) * mask
    total, count = (
        scipy.ndimage.uniform_filter(values, window, mode="constant") * math.prod(window) - values
        for values in (logs, mask.astype(logs.dtype))
    )
    return np.where(count > 0.5, np.exp(total / np.maximum(count, 1)), powers)


def envelope(kspace: ComplexArray, known: BoolArray) -> FloatArray:
    """Return the smooth amplitude by which k-space is divided to make all its parts count alike."""
    powers = sample_power(kspace)
    smooth = np.exp(scipy.ndimage.gaussian_filter(np.log(local_power(powers, known)), _SMOOTHING))
    # The echo's peak is too sharp for a geometric mean. One noisy line must not pass for it.
    beside = np.maximum(np.roll(powers, 1, axis=0), np.roll(powers, -1, axis=0))
    peaks = 0.5 * scipy.ndimage.gaussian_filter(np.minimum(powers, _STEEPEST * beside), 1)
    floor = _NOISE_FLOOR * np.median(smooth[known])
    return np.asarray(np.sqrt(np.maximum(smooth, peaks) + floor), np.float32)


def echo_of(powers: Array) -> Shape:
    """Return the sample at which the signal peaks, which a spike or a noisy line cannot move."""
    across_lines = scipy.ndimage.median_filter(powers, (3, 1), mode="constant")
    smooth = scipy.ndimage.gaussian_filter(across_lines, 1, mode="constant")
    robust = np.unravel_index(np.argmax(smooth), powers.shape)
    # An object that is uniform along the phase axis has signal on the centre line only.
    centre = tuple(size // 2 for size in powers.shape)
    return tuple(map(int, max(robust, centre, key=lambda at: powers[at])))
