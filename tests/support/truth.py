"""Transforms and objects written apart from the package, for tests to compare it with."""

import numpy as np
from scipy import ndimage

import napari_kspace as nk

PLANE = (-2, -1)


def fft(image, axes=PLANE):
    shifted = np.fft.ifftshift(image, axes)
    return np.fft.fftshift(np.fft.fftn(shifted, axes=axes, norm="ortho"), axes)


def ifft(kspace, axes=PLANE):
    shifted = np.fft.ifftshift(kspace, axes)
    return np.fft.fftshift(np.fft.ifftn(shifted, axes=axes, norm="ortho"), axes)


def rss(kspace):
    return np.linalg.norm(ifft(kspace), axis=-3)


def nrmse(estimate, truth):
    truth = np.asarray(truth, complex)
    return np.linalg.norm(np.asarray(estimate) - truth) / np.linalg.norm(truth)


def complex_noise(rng, shape):
    """Of unit variance."""
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def positions(shape):
    """Rows and columns from -1 to 1, with 0 at n // 2."""
    return np.meshgrid(*((np.arange(n) - n // 2) * 2 / n for n in shape), indexing="ij")


def rasterise(ellipses, size):
    """Average (x, y upward, radius x, radius y, degrees, intensity) ellipses over each pixel."""
    line = ((np.arange(4 * size) - 1.5) / 4 - size // 2) * 2 / size
    points = line - 1j * line[:, np.newaxis]
    image = np.zeros(points.shape)
    for x, y, radius_x, radius_y, degrees, intensity in ellipses:
        local = (points - complex(x, y)) * np.exp(-1j * np.radians(degrees))
        image += intensity * (np.hypot(local.real / radius_x, local.imag / radius_y) <= 1)
    return image.reshape(size, 4, size, 4).mean(axis=(1, 3))


def head(shape=(48, 64), seed=0):
    """A textured oval with no symmetry, so that any flip, shift or swap shows."""
    y, x = positions(shape)
    texture = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), 1.5)
    image = (np.hypot(y / 0.75, x / 0.65) < 1) * (0.6 + 0.25 * (texture > 0))
    return image + 0.5 * (np.hypot(y + 0.35, x - 0.2) < 0.15)


def coil_maps(shape, coils):
    """Smooth sensitivities whose root sum of squares is 1."""
    y, x = positions(shape)
    angle = 2 * np.pi * np.arange(coils)[:, None, None] / coils
    distance = np.hypot(y - 1.2 * np.sin(angle), x - 1.2 * np.cos(angle))
    maps = np.exp(-(distance**2) / 1.5 + 1j * (angle + distance))
    return maps / np.linalg.norm(maps, axis=0)


def head_kspace(shape=(48, 64), coils=4, seed=0, noise=0.003):
    """(coil, phase, read) k-space whose image is `head`, but for the noise."""
    kspace = fft(head(shape, seed) * coil_maps(shape, coils))
    kspace += noise * complex_noise(np.random.default_rng(seed), kspace.shape)
    return kspace.astype(np.complex64)


def scan_of(kspace):
    """Make a scan of ([[slice,] coil,] phase, read) k-space."""
    return nk.Scan.from_array(kspace, ("slice", "coil", "phase", "read")[-np.ndim(kspace) :])
