"""Computes a slice's ghosts from their model."""

import numpy as np
import scipy

from napari_kspace.engine.method import Plane, Tick
from napari_kspace.model.starts.ghosts.grids import acquired_shape
from napari_kspace.model.starts.ghosts.kernels import solve_object
from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray
from napari_kspace.physics.coils.grids import regridded
from napari_kspace.physics.fourier import (
    centred,
    frequencies,
    power,
    resize_centred,
    to_image,
    to_kspace,
    uncentred,
)
from napari_kspace.physics.noise import noise_level

_STEPS = 10  # of conjugate gradients, for each coil and penalty
_MILD_PENALTY = 0.07  # more forces ringing and faint tissue outside the support into the ghosts
# On columns that the object fills. Nothing else bounds it there, where ghosts cancel a line.
# More leaves more of the ghosts.
_RIDGE = 0.01
_NEIGHBOURHOOD = 13  # samples of k-space over which power is averaged
_CHANCE_SHARE = 0.25  # an estimated share this near to 0 or 1 is taken to be that
_NOISE_MARGIN = 1.1  # noise that is taken for signal gets ghosts of its own
_PERIOD = 25  # samples: one period of the modulation by the nearest ghost that is sought
# Shares of the ghosts that the data hold. Above the second, a shortfall is chance.
_DOUBTED, _TRUSTED = 0.6, 0.85
_CENTRE = 32  # samples. Within this radius a few strong ones decide a mean, so the fit is trusted.


def ghosts_of(plane: Plane, response: ComplexArray, support: BoolArray, tick: Tick) -> ComplexArray:
    """Return the k-space of the ghosts of the object that explains the slice best."""
    shape = acquired_shape(plane)
    data, mask = resize_centred(plane.kspace, shape), resize_centred(plane.mask, shape)
    whole = resize_centred(1 + response, shape) * mask
    noise = _NOISE_MARGIN * noise_level(plane.kspace, plane.mask) ** 2
    noise_share = np.minimum(noise / (_local_mean(power(data), mask) + 1e-20), 1)
    ghostless = _ghostless_share(power(data), np.abs(whole) ** 2, noise_share, mask)

    outside = uncentred(~regridded(support, shape)).astype(np.float32)
    ridge = np.float32(_RIDGE) * ~outside.any(axis=0)
    source, whole = np.zeros_like(data), uncentred(whole)
    for coil, measured in enumerate(uncentred(data)):
        tick(coil / len(data))
        # The mild penalty leaves room for ringing and faint tissue outside the support.
        for penalty in (1.0, max(_MILD_PENALTY, ghostless)):
            weights = penalty * outside + ridge
            source[coil] = solve_object(measured, whole, weights, source[coil], _STEPS)
    # A Wiener filter, since the ghost of the source's noise would only add noise.
    source = centred(source) * (1 - ghostless * noise_share)
    ghosts = resize_centred(source, response.shape) * response * plane.mask
    # The background shows for itself whether its ghosts are there.
    absent = to_kspace(support * to_image(ghosts * (1 - _share_present(ghosts, plane))))
    return np.asarray(ghosts - absent * plane.mask, np.complex64)


def _share_present(ghosts: ComplexArray, plane: Plane) -> Array:
    """Return how much of the ghosts the data hold around each sample, by least squares.

    Where a DTF was fitted to noise, subtracting all of its ghost would add energy, and so error.
    """
    envelope = _local_mean(power(plane.kspace), plane.mask) + 1e-20
    shared, whole = (
        scipy.ndimage.uniform_filter(product / envelope, _PERIOD)
        for product in ((plane.kspace.conj() * ghosts).real.sum(axis=0), power(ghosts))
    )
    share = np.interp(shared / (np.abs(whole) + 1e-12), (0, _DOUBTED, _TRUSTED), (0, _DOUBTED, 1))
    ky, kx = (frequencies(size) / _CENTRE for size in plane.mask.shape)
    return np.asarray(share + (1 - share) * np.exp(-(ky[:, np.newaxis] ** 2 + kx**2)))


def _ghostless_share(energy: Array, gain: Array, noise_share: Array, mask: BoolArray) -> float:
    """Return the share of the noise that has no ghosts, and so does not follow `gain`.

    A receiver's noise has none. That of a real scan with simulated ghosts has them.
    """
    seen, expected = (mask * (a / (_local_mean(a, mask) + 1e-20) - 1) for a in (energy, gain))
    lacking = expected * noise_share
    share = np.sum((expected - seen) * lacking) / (np.sum(lacking**2) + 1e-20)
    return float(np.clip((share - _CHANCE_SHARE) / (1 - 2 * _CHANCE_SHARE), 0, 1))


def _local_mean(values: Array, mask: BoolArray) -> Array:
    total, count = (
        scipy.ndimage.uniform_filter(a.astype(float), _NEIGHBOURHOOD) for a in (values, mask)
    )
    return np.asarray(np.abs(total) / np.maximum(count, 0.01))
