"""Accelerated scans, made apart from the package."""

import numpy as np

from tests.support.truth import coil_maps, complex_noise, fft, head, nrmse, rss

SHAPE = (60, 48)
DIRECT = ("plain", "tikhonov", "grf", "hmrf")
METHODS = ("adaptive", *DIRECT)


def lines(size, factor, central=16, offset=0):
    """A (size, 1) mask."""
    ky = np.arange(size)[:, None] - size // 2
    return ((ky - offset) % factor == 0) | (abs(ky + 0.5) < central / 2)


def full_kspace(shape=SHAPE, coils=6, noise=0.005, seed=0):
    kspace = fft(head(shape) * coil_maps(shape, coils))
    return kspace + noise * complex_noise(np.random.default_rng(seed), kspace.shape)


def error(image, full):
    """The NRMSE within the object."""
    truth = rss(full)
    inside = truth > 0.1 * np.percentile(truth, 99)
    return nrmse(abs(image)[inside], truth[inside])
