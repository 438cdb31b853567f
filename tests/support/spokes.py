"""Scans off the grid, by the plain sum of the Fourier transform."""

import numpy as np

from tests.support.truth import coil_maps, complex_noise, fft, head, ifft, nrmse

SIZE = 32


def pairs(places):
    return np.stack([places.real, places.imag], axis=-1)


def radial(count=56, size=SIZE, step=None):
    angles = np.arange(count) * (step or np.pi * (5**0.5 - 1) / 2)
    return pairs(np.outer(np.exp(1j * angles), np.arange(-size, size) / (2 * size)))


def spiral(arms=6, size=SIZE):
    radius = np.sqrt(np.linspace(0, 1, 3 * size * size // arms))
    turns = radius * 0.55 * size / arms + np.arange(arms)[:, None] / arms
    return pairs(0.5 * radius * np.exp(2j * np.pi * turns))


def propeller(blades=8, lines=8, size=SIZE):
    blade = (
        np.arange(-size, size) / (2 * size) + 1j * (np.arange(lines)[:, None] - lines // 2) / size
    )
    turned = blade * np.exp(1j * np.pi * np.arange(blades) / blades)[:, None, None]
    return pairs(turned.reshape(-1, 2 * size))


def coil_images(size=SIZE, coils=4, seed=0):
    return head((size, size), seed) * coil_maps((size, size), coils)


def sampled(images, points, noise=0.0, seed=0):
    """Return (coil, readout, sample)."""
    rows, columns = (
        np.exp(-2j * np.pi * points[..., axis, None] * (np.arange(size) - size // 2))
        for axis, size in zip((1, 0), images.shape[-2:], strict=True)
    )
    samples = (rows @ images[:, None] * columns).sum(axis=-1) / np.sqrt(images[0].size)
    return samples + noise * complex_noise(np.random.default_rng(seed), samples.shape)


def error(image, images):
    """Compare with what the disc of k-space holds, in the object and at the image's own scale."""
    y, x = ((np.arange(n) - n // 2) / n for n in images.shape[-2:])
    truth = np.linalg.norm(ifft(fft(images) * (np.hypot(y[:, None], x) <= 0.5)), axis=0)
    first = [n // 2 - m // 2 for n, m in zip(image.shape, truth.shape, strict=True)]
    own = image[first[0] :, first[1] :][: truth.shape[0], : truth.shape[1]]
    inside = truth > 0.2 * truth.max()
    return nrmse(own[inside] * np.sqrt(truth.size / image.size), truth[inside])
