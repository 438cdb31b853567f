"""Ghosts made apart from the package, and the measure of what is left of them."""

from functools import cache

import numpy as np

import napari_kspace as nk
from tests.support.truth import ifft, positions

# C in percent, from Yang (1998): table 8.1 with the DTFs known, and 8.2 with them estimated.
THESIS = {
    "gaussian low-pass": (0.0009, 0.009),
    "butterworth low-pass": (0.002, 0.02),
    "radial band-reject": (0.007, 0.03),
    "belt band-reject": (0.007, 0.02),
    "gaussian high-pass": (0.4, 1.0),
    "butterworth high-pass": (0.5, 1.3),
    "radial band-pass": (0.6, 3.7),
    "belt band-pass": (0.5, 3.5),
}


@cache
def abdomen(size=256):
    return np.asarray(nk.phantom("abdomen", size=size).kspace)


def body(size=256, inflation=0):
    """The abdomen phantom's outer ellipse."""
    y, x = positions((size, size))
    margin = 2 * inflation / size
    return np.hypot(y / (0.54 + margin), x / (0.69 + margin)) <= 1


def with_ghosts(kspace, ghosts):
    """Add ghosts, given as offset: DTF."""
    lines = kspace.shape[-2]
    ky = (np.arange(lines)[:, None] - lines // 2) / lines
    return kspace * (1 + sum(dtf * np.exp(-2j * np.pi * d * ky) for d, dtf in ghosts.items()))


def error_left(result, truth, inside):
    """C, in percent."""
    after, before = (
        np.sum(np.abs(ifft(np.asarray(scan.kspace, complex) - truth)[..., inside]) ** 2)
        for scan in (result.scan, result.source)
    )
    return 100 * after / before


def dice(first, second):
    return 2 * np.sum(first & second) / (first.sum() + second.sum())


def rough_seed(rng, size=256):
    """Eight points, from 8 % inside the abdomen's outline to 15 % outside."""
    angles = np.arange(8) * np.pi / 4 + rng.uniform(-0.15, 0.15, 8)
    on_outline = np.column_stack([0.54 * np.sin(angles), 0.69 * np.cos(angles)])
    return size // 2 + size / 2 * on_outline * rng.uniform(0.92, 1.15, (8, 1))
