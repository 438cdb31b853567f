"""The part of an image's gradient energy that is only its smooth phase.

Counted as blur, it would reward folding an object with a strong phase into a bright spot.
"""

from functools import lru_cache

import numpy as np

from napari_kspace.physics.arrays import Array, ComplexArray, FloatArray

_HARMONICS = 6  # over the field of view. More follow a quicker phase, and also that of ghosts.
# Keeps the slope of the phase at zero where there is no signal.
_DARK = np.float32(1e-2)


class SmoothPhase:
    """Fits the local slope of the phase to coil images and their `gradient`."""

    def __init__(self, images: ComplexArray, steps: ComplexArray) -> None:
        self._images, self._steps = images, steps
        conjugate = images.conj()
        self._power = (conjugate * images).real.sum(axis=0)
        # The power times the slope of the phase.
        self._current = (conjugate * steps).imag.sum(axis=1)
        self._mean_power = _smooth(self._power) + _DARK
        self._slope = _smooth(self._current) / self._mean_power
        self._rest = self._current - self._slope * self._power

    def energy(self) -> Array:
        """Return by how much following that slope lowers each pixel's squared differences."""
        return np.asarray((self._slope * (self._current + self._rest)).sum(axis=0))

    def derivatives(self, weights: Array) -> tuple[ComplexArray, ComplexArray]:
        """Differentiate half the weighted sum of `energy`, by the images and by the steps."""
        by_slope = weights * self._rest / self._mean_power
        by_current = 1j * (weights * self._slope + _smooth(by_slope))[:, np.newaxis]
        by_power = weights * np.square(self._slope).sum(axis=0)
        by_power += 2 * _smooth((by_slope * self._slope).sum(axis=0))
        by_images = -by_power * self._images
        for factor, steps in zip(by_current, self._steps, strict=True):
            by_images -= factor * steps
        return by_images, by_current * self._images


def _smooth(values: Array) -> Array:
    down, across = map(_waves, values.shape[-2:])
    return np.asarray(down.T @ (down @ values @ across.T) @ across)


@lru_cache(maxsize=256)
def _waves(size: int) -> FloatArray:
    """Return W such that W'W is Fejer's low-pass filter, whose kernel is never negative."""
    harmonics = np.arange(-_HARMONICS, _HARMONICS + 1)[:, np.newaxis]
    angles = 2 * np.pi * harmonics * np.arange(size) / size
    gains = np.sqrt((1 - np.abs(harmonics) / (_HARMONICS + 1)) / size)
    return np.asarray(gains * (np.cos(angles) + np.sin(angles)), np.float32)
