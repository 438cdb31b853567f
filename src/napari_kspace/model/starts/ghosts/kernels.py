"""Ghosts as compact convolutions of the object, and their least-squares fit.

Arrays here have their origin at index 0, which spares every transform its shifts.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from napari_kspace.physics.arrays import Array, ComplexArray, Shape
from napari_kspace.physics.fourier import fft, ifft, power
from napari_kspace.physics.solvers import conjugate_gradients

_SMEAR = 24 / 256  # of the field of view: how far a kernel's line reaches along the phase axis
_MOST_TAPS = 700  # in an ellipse. The preconditioner's cost grows with their cube.
# Before there is a fit: the central tap's variance, and the fall of its logarithm to the rim. A
# slower fall allows a wider blur, and more noise.
_FIRST_VARIANCE, _FIRST_FALL = 1e-4, 4
_TAP_SMOOTHING = (0, 2.5, 0.4)  # taps along (ghost, phase, read), since ghosts smear along phase
# Neighbouring residuals are correlated, so the data say less than their count suggests.
_VARIANCE_SHARE = 0.13

Term = tuple[Array, Array]
"""A filter in k-space, and the inverse variance of each pixel of the filtered image."""


def wrapped(offset: Array | float, lines: int) -> Array:
    """Return the shortest shift that has the same effect."""
    return np.asarray((offset + lines / 2) % lines - lines / 2)


class Kernels:
    """One point-spread function for each ghost: an ellipse of taps, and a line along phase.

    The line is there because motion that is not quite periodic smears a ghost along that axis.
    """

    def __init__(self, offsets: Sequence[float], shape: Shape, radius: float) -> None:
        """`offsets` are in pixels of this grid, and `radius` is a share of the field of view."""
        self.offsets, self._shape = tuple(offsets), shape
        radii = np.maximum(radius * np.array(shape), 3)
        radii *= min(1, np.sqrt(_MOST_TAPS / (np.pi * radii.prod())))
        length, width = int(max(_SMEAR * shape[0], radii[0])), int(radii[1])
        self._rows, self._columns = np.arange(-length, length + 1), np.arange(-width, width + 1)
        distance = np.hypot(self._rows[:, np.newaxis] / radii[0], self._columns / radii[1])
        shifts = np.add.outer(self.offsets, self._rows)
        # (ghost, row, ghost): a row of taps belongs to the nearest ghost.
        apart = np.abs(wrapped(np.subtract.outer(shifts, self.offsets), shape[0]))
        own = apart.argmin(axis=-1) == np.arange(len(shifts))[:, np.newaxis]
        # Taps that are nearer to the object than to their ghost would only blur the object.
        free = own & (np.abs(wrapped(shifts, shape[0])) > np.abs(self._rows))
        self._used = free[..., np.newaxis] & ((distance <= 1) | (np.abs(self._columns) <= 1))
        self._down, self._across = _waves(shape[0], shifts.ravel()), _waves(shape[1], self._columns)
        self._variance = (
            self._used * _FIRST_VARIANCE * np.exp(-_FIRST_FALL * np.minimum(distance, 2))
        )
        self.taps = np.zeros(self._used.shape, np.complex64)

    def response(self, taps: ComplexArray | None = None) -> ComplexArray:
        """Return the sum of the shifted DTFs."""
        flat = (self.taps if taps is None else taps).reshape(-1, len(self._columns))
        return np.asarray(self._down @ flat @ self._across.T)

    def dtfs(self) -> ComplexArray:
        """Return each ghost's DTF, without its shift."""
        return np.asarray(_waves(self._shape[0], self._rows) @ self.taps @ self._across.T)

    def adopt(self, response: ComplexArray) -> None:
        """Start from the kernels that come nearest to a response."""
        self.taps = self._gather(response) / np.float32(response.size)

    def fit(
        self,
        data: ComplexArray,
        source: ComplexArray,
        terms: Sequence[Term],
        noise: float,
        steps: int,
    ) -> None:
        """Explain k-space `data` by ghosts of `source`. Each tap has a Gaussian prior.

        `noise` is the variance of the source's error. Without it, the kernels grow
        without bound at frequencies that hold only noise.
        """
        precision = (1 / np.where(self._used, self._variance, np.inf)).astype(np.float32)
        precision += np.float32(
            noise * sum(np.mean(band**2) * weight.sum() for band, weight in terms)
        )
        mirrored = source.conj()
        images = [(ifft(band * source), weight) for band, weight in terms]
        factors = [self._factor(n, images, precision) for n in range(len(self.offsets))]

        def project(kspace: ComplexArray) -> ComplexArray:
            weighted = sum(band * fft(weight * ifft(band * kspace)) for band, weight in terms)
            return self._gather((mirrored * weighted).sum(axis=0))

        def precondition(residual: ComplexArray) -> ComplexArray:
            step = np.zeros_like(residual)
            for part, own, used, factor in zip(step, residual, self._used, factors, strict=True):
                part[used] = scipy.linalg.cho_solve(factor, own[used], check_finite=False)
            return step

        self.taps = conjugate_gradients(
            lambda taps: project(self.response(taps) * source) + precision * taps,
            project(data),
            steps=steps,
            start=self.taps,
            precondition=precondition,
        )

    def reweight_prior(self) -> None:
        """Set each tap's variance from the local power of the taps, so unused ones fit no noise."""
        held = np.abs(self.taps.astype(complex)) ** 2
        nearby = scipy.ndimage.gaussian_filter(held, _TAP_SMOOTHING, mode="constant")
        self._variance = _VARIANCE_SHARE * (nearby + 1e-6 * nearby.max()) + 1e-14

    def _gather(self, response: Array) -> ComplexArray:
        taps = self._down.conj().T @ (response @ self._across.conj())
        return np.asarray(taps.reshape(self._used.shape) * self._used)

    def _factor(
        self, ghost: int, images: Sequence[tuple[ComplexArray, Array]], precision: Array
    ) -> tuple[Array, bool]:
        """Factor the normal matrix that one ghost would have if its weights moved with it."""
        spectrum = np.zeros(self._shape, np.float32)
        for image, weight in images:
            moved = np.roll(weight, -round(self.offsets[ghost]), axis=0)
            spread = scipy.ndimage.uniform_filter(moved, self._columns.size // 2, mode="wrap")
            spectrum += power(fft(image * np.sqrt(np.abs(spread))))
        lags = ifft(spectrum) * math.sqrt(spectrum.size)
        used = self._used[ghost]
        height, width = used.shape
        near = lags.take(np.arange(1 - height, height), 0, mode="wrap")
        near = near.take(np.arange(1 - width, width), 1, mode="wrap")
        rows, columns = np.nonzero(used)
        place = rows * (2 * width - 1) + columns
        normal = near.ravel()[place[:, np.newaxis] - place + near.size // 2]
        # A share of the diagonal keeps rounding from making it singular.
        normal[np.diag_indices_from(normal)] += precision[ghost][used] + 3e-5 * lags[0, 0].real
        try:
            return scipy.linalg.cho_factor(normal, check_finite=False)
        except np.linalg.LinAlgError:
            normal[np.diag_indices_from(normal)] *= 1.01
            return scipy.linalg.cho_factor(normal, check_finite=False)


def _waves(size: int, shifts: Array) -> ComplexArray:
    return np.exp(-2j * np.pi * np.outer(np.fft.fftfreq(size), shifts)).astype(np.complex64)


def solve_object(
    data: ComplexArray, response: Array, penalty: Array, start: ComplexArray, steps: int
) -> ComplexArray:
    """Return the k-space of the x that minimises |data - response x|^2 + sum of penalty |x|^2."""
    gain = (response.real**2 + response.imag**2).astype(np.float32)
    # Sets only the speed. It takes less than the mean penalty, since the object has none.
    inverse = 1 / (gain + np.float32(0.3 * penalty.mean() + 0.02))
    return conjugate_gradients(
        lambda kspace: gain * kspace + fft(penalty * ifft(kspace)),
        response.conj() * data,
        steps=steps,
        start=start,
        precondition=lambda residual: inverse * residual,
    )
