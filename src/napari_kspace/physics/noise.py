"""Measurement noise, with one estimate for each kind of evidence.

That is: samples with no signal, the fine detail of complex data, the floor of k-space's energy,
and the background or the tissue of a magnitude image.
"""

import math

import numpy as np
import scipy

from napari_kspace.physics.arrays import Array, BoolArray
from napari_kspace.physics.coils.whitening import mix, whitening
from napari_kspace.physics.differences import gradient
from napari_kspace.physics.fourier import frequencies, ifft, power

_QUIET_SHARE = 0.3  # of the pixels: more steady the estimate, and let more signal into it
_MOST_PIXELS = 24_000  # more steady it too, and take longer
_PASSES = 3  # each whitens with the last estimate before it picks the quiet pixels
_MEDIAN_OF_NORMAL = 0.6745  # of its absolute value, in standard deviations
_WIENER_WIDTH = 1 / 48  # of k-space. More steady the power, and follow its fall less closely.
_NOISE_PERCENTILE = 10  # of that power. More would take weak signal for noise.


def covariance(samples: Array, independent: float | None = None) -> Array:
    """Return the covariance of (coil, n) noise, drawn toward its diagonal if samples are few."""
    coils, count = samples.shape
    wide = samples.astype(np.complex128)
    matrix = wide @ wide.conj().T / count
    doubt = coils / (coils + (independent or count))
    return np.asarray((1 - doubt) * matrix + doubt * np.diag(matrix.diagonal()))


def estimated_covariance(kspace: Array, mask: BoolArray) -> Array:
    """Estimate the covariance of one sample from an image of the fine detail.

    Signal gathers at that image's edges, folded or not, so its quietest pixels hold only noise.
    """
    down, across = (_reach(np.asarray(mask.any(axis=axis))) for axis in (1, 0))
    # The fall to zero at the border keeps the edges from ringing.
    fall = np.outer(*(np.cos(np.pi / 2 * np.clip(4 * r - 3, 0, 1)) ** 2 for r in (down, across)))
    window = np.add.outer(down**2, across**2) ** 2 * fall * mask
    peak = float(np.abs(kspace).max())
    if not peak or not window.any():
        return np.zeros((len(kspace), len(kspace)), np.complex128)
    window /= np.sqrt(np.mean(window**2))
    detail = ifft(kspace * (window / peak).astype(np.float32), overwrite=True)
    return quiet_covariance(detail, peak)


def quiet_covariance(detail: Array, scale: float = 1.0) -> Array:
    """Return the covariance of the noise in (coil, ...) values times `scale`, from the quietest."""
    pixels = detail.reshape(len(detail), -1)[:, :: math.ceil(detail[0].size / _MOST_PIXELS)]
    noise = covariance(pixels)
    for _ in range(_PASSES):
        energy = power(mix(whitening(noise), pixels))
        limit = np.quantile(energy, _QUIET_SHARE)
        noise = covariance(pixels[:, energy <= limit])
    # Summed over coils, the power of white noise follows a gamma distribution.
    variance = limit / scipy.special.gammaincinv(len(detail), _QUIET_SHARE)
    return np.asarray(noise * (variance * scale**2 / (noise.diagonal().real.mean() or 1)))


def noise_level(kspace: Array, mask: BoolArray) -> float:
    """Return the deviation of one measured sample, as the root sum of squares over coils."""
    return math.sqrt(estimated_covariance(kspace, mask).trace().real)


def signal_share(kspace: Array) -> Array:
    """Return the Wiener filter of (coil, phase, read), taking its faintest parts for noise.

    Only magnitudes count, so shifts of the object do not change it.
    """
    energy = power(kspace)
    smooth = scipy.ndimage.gaussian_filter(
        energy, np.array(energy.shape) * _WIENER_WIDTH, mode="nearest"
    )
    noise = np.percentile(smooth[energy > 0], _NOISE_PERCENTILE) if energy.any() else 0.0
    return np.asarray(np.clip(1 - noise / np.maximum(smooth, 1e-30), 0, 1))


def background_sigma(magnitudes: Array) -> float:
    """Return the deviation of the real part, from pixels of a magnitude image with no signal.

    There the magnitude is Rayleigh, or chi with more coils, and its own deviation is too small.
    Whatever the number of coils, its square has a variance of 2 sigma^2 times its mean.
    """
    squares = np.square(magnitudes, dtype=np.float64)
    return math.sqrt(squares.var() / (2 * squares.mean()))


def tissue_sigma(image: Array, tissue: BoolArray) -> float:
    """Return the same from the finest diagonal detail, whose median ignores the edges."""
    detail = np.abs(gradient(gradient(image)[0])[1][tissue]) / 2
    return float(np.median(detail)) / _MEDIAN_OF_NORMAL if detail.size else 0.0


def _reach(measured: BoolArray) -> Array:
    """Return each line's distance from the centre, where the last measured one is nearly 1."""
    lines = frequencies(measured.size)
    below, above = np.abs(lines[measured][[0, -1]]) + 1
    return np.asarray(np.maximum(lines / above, -lines / below))
