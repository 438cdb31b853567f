"""Echo-planar readouts: resampling off the gradient's ramps, and the N/2 ghost."""

from functools import lru_cache

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.io.raw.readouts import Trapezoid
from napari_kspace.physics.arrays import Array
from napari_kspace.physics.fourier import frequencies, to_image, to_kspace

RESAMPLED = "Samples from the gradient's ramps were resampled to an even grid."
_MOST_SAMPLES = 2048  # the pseudo-inverse takes time with the cube of this
_RIDGE = 0.01  # of the mean coil's signal. More holds a weak coil nearer the shared fit.


@lru_cache(4)
def regridding(gradient: Trapezoid, samples: int) -> Array:
    """Return the matrix that takes a row of samples even in time to one even in k-space."""
    return resampling(_places(gradient, samples), samples)


@lru_cache(256)
def missed_phase(gradient: Trapezoid, samples: int, shift: float) -> Array:
    """Return the factors that finish centring a forward readout, `shift` fields of view off.

    The receiver's frequency is fixed, so it suits only the gradient's flat top. The sign is that of
    twixtools.
    """
    places = _places(gradient, samples)
    lag = np.diff(places).max(initial=0) * np.arange(samples) - places
    return np.asarray(np.exp(2j * np.pi * shift * (lag - lag[samples // 2])), np.complex64)


def line_step(rows: Array) -> float:
    """Return the lines by which a plane's readouts advance with each echo, or 0 if it is no EPI."""
    turns = np.diff(rows["is_reversed"])
    return float(np.median(np.diff(rows["line"])[turns])) if 2 * turns.sum() > len(turns) else 0.0


def _places(gradient: Trapezoid, samples: int) -> Array:
    """Return where each sample lies, in steps of the even grid."""
    ramp, flat = gradient.ramp, gradient.flat
    times = gradient.delay + (np.arange(samples) + 0.5) * gradient.duration / samples
    if not (ramp > 0 and 0 <= times[0] < times[-1] <= 2 * ramp + flat and samples <= _MOST_SAMPLES):
        raise KspaceError("Its readout does not fit its gradient's timing. Export it again.")
    falling = np.clip(times - ramp - flat, 0, ramp)
    area = np.minimum(times, ramp) ** 2 / (2 * ramp) + np.clip(times - ramp, 0, flat)
    area += falling - falling**2 / (2 * ramp)
    return np.asarray((area - area[0]) * (samples - 1) / (area[-1] - area[0]))


def resampling(measured_at: Array, samples: int) -> Array:
    """Return the matrix from samples at these places on a grid to the grid's own."""
    if max(len(measured_at), samples) > _MOST_SAMPLES:
        raise KspaceError(f"Uneven readouts of over {_MOST_SAMPLES} samples cannot be resampled.")
    interpolation = np.sinc(measured_at[:, np.newaxis] - np.arange(samples))
    # The flat top is sampled more coarsely than the grid, so some patterns are not determined.
    return np.linalg.pinv(interpolation, rcond=0.1).T.astype(np.float32)


def odd_even_error(forward: Array, backward: Array) -> Array:
    """Return the logarithm of the ratio of two (coil, read) navigators' profiles, as a line.

    Gradient delays give all coils one phase ramp. Each receiver's filter adds its own tilt, in
    amplitude too.
    """
    first, second = (to_image(data, (-1,)).astype(complex) for data in (forward, backward))
    product = first * second.conj()
    combined, place = product.sum(axis=0), frequencies(product.shape[-1])
    ramp = np.angle(np.vdot(combined[:-1], combined[1:])) * place
    shared = 1j * (ramp + np.angle(np.sum(combined * np.exp(-1j * ramp))))
    second *= np.exp(shared)
    # To first order the rest is difference / mean. A weak coil's fit is held near the shared one.
    mean, basis = (first + second) / 2, np.stack([np.ones(place.size), place / place.size])
    normal = np.einsum("ax,bx,cx->cab", basis, basis, np.abs(mean) ** 2)
    normal += _RIDGE * normal.mean(axis=0)
    moments = np.einsum("ax,cx->ca", basis, (first - second) * mean.conj())
    return np.asarray(shared + (np.linalg.pinv(normal) @ moments[..., np.newaxis])[..., 0] @ basis)


def aligned(line: Array, error: Array, is_reversed: bool) -> Array:
    """Move a (coil, read) line half way to those of the other direction."""
    return to_kspace(to_image(line, (-1,)) * np.exp(error / (2 if is_reversed else -2)), (-1,))
