"""Objects whose ringing is known, and measures of what a method leaves of it."""

import numpy as np
from scipy import ndimage

from tests.support.truth import complex_noise, fft, positions

_FINER = 8


def cut(kspace, matrix):
    """Keep a centred (phase, read) block, and zero the rest."""
    lines = [np.arange(size) - size // 2 for size in kspace.shape[-2:]]
    kept = [(-(n // 2) <= k) & (k < n - n // 2) for k, n in zip(lines, matrix, strict=True)]
    return kspace * np.outer(*kept)


def scanned(draw, shape):
    """Return the k-space of draw(y, x) on a grid, and its mean over each pixel."""
    fine = draw(*positions([_FINER * size for size in shape]))
    middle = tuple(slice(_FINER * n // 2 - n // 2, _FINER * n // 2 + n - n // 2) for n in shape)
    box = np.r_[0.5, np.ones(_FINER - 1), 0.5] / _FINER
    means = ndimage.convolve1d(ndimage.convolve1d(fine, box, 0), box, 1)
    first = [_FINER * n // 2 - _FINER * (n // 2) for n in shape]
    return fft(fine)[middle] / _FINER, means[first[0] :: _FINER, first[1] :: _FINER]


def discs(y, x):
    """Flat regions with no symmetry."""
    body = np.hypot(y / 0.78, x / 0.7) < 1
    return 0.1 + 0.9 * body - 0.5 * (np.hypot(y + 0.25, x - 0.15) < 0.3)


def ramps(y, x):
    """Two bars that are flat along phase, and rise and fall along the readout."""
    bars = (np.abs(np.abs(y) - 0.41) < 0.29) & (np.abs(x) < 0.875)
    return bars * (0.4 + 0.6 * np.abs((4 * x) % 2 - 1))


def ramp_scan(size=128, lines=48, noise=0.02, seed=0):
    """Return noisy k-space that is truncated along phase, its truth, and the bars' insides."""
    kspace, truth = scanned(ramps, (size, size))
    kspace = kspace + noise * np.sqrt(2 * size / lines) * complex_noise(
        np.random.default_rng(seed), kspace.shape
    )
    return cut(kspace, (lines, size)), truth, ndimage.minimum_filter(truth, 7) > 0.39


def flat_parts(truth, width=5):
    spread = ndimage.maximum_filter(truth, width) - ndimage.minimum_filter(truth, width)
    return (spread < 1e-9) & (truth > 0.05)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def ripple(image, truth, width=5):
    return rms((image - truth)[flat_parts(truth, width)])


def ripple_along_phase(image, inside):
    """The variation down each column of each of the two bars."""
    halves = np.ma.array(image, mask=~inside).reshape(2, -1, image.shape[1])
    return rms((halves - halves.mean(axis=1, keepdims=True)).compressed())
