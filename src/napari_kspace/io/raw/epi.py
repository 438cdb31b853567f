"""Echo-planar readouts: resampling off the gradient's ramps, and the N/2 ghost."""

from functools import lru_cache

import numpy as np
import scipy

from napari_kspace.core.errors import KspaceError
from napari_kspace.io.raw.readouts import Trapezoid
from napari_kspace.physics.arrays import Array
from napari_kspace.physics.fourier import frequencies, to_image, to_kspace

RESAMPLED = "Samples from the gradient's ramps were resampled to an even grid."
_MOST_SAMPLES = 2048  # the pseudo-inverse takes time with the cube of this
_RIDGE = 0.01  # of the mean coil's signal. More holds a weak coil nearer the shared fit.
_LEAST_GAIN = 0.003  # relative fall of the cost. With less, the navigators' correction stands.
# Of the remaining phase and its ramp, in radians. Navigators leave little, and a wider search could
# darken the background in other ways.
_BOUNDS = [(-0.3, 0.3), (-2, 2)]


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


def without_remaining_ghost(kspace: Array, is_reversed: Array) -> Array:
    """Remove the small phase ramp that navigators miss, as eddy currents build up after them.

    `is_reversed` marks lines of the (coil, phase, read) plane. The ramp a + b x between the two
    directions minimises ``mean(sqrt(|image|))``, which favours an empty background.
    """
    rows = is_reversed[:, np.newaxis]
    first, second = (to_image(kspace * part).astype(complex) for part in (~rows, rows))
    power = (np.abs(first) ** 2 + np.abs(second) ** 2).sum(axis=0)
    cross = 2 * (first * second.conj()).sum(axis=0)
    place = frequencies(kspace.shape[-1]) / kspace.shape[-1]

    def cost(line: Array) -> float:
        energy = power + (cross * np.exp(-1j * (line[0] + line[1] * place))).real
        return float(np.mean(np.sqrt(np.sqrt(np.abs(energy) / power.max()))))

    start = np.zeros(2)
    if not 0 < power.max() < np.inf:
        return kspace
    best = scipy.optimize.minimize(
        cost,
        start,
        method="Nelder-Mead",
        bounds=_BOUNDS,
        options={"initial_simplex": np.array([start, (0.05, 0), (0, 0.2)]), "xatol": 2e-3},
    )
    if best.fun > (1 - _LEAST_GAIN) * cost(start):
        return kspace
    error = 1j * (best.x[0] + best.x[1] * place)
    return np.where(rows, aligned(kspace, error, True), aligned(kspace, error, False))
