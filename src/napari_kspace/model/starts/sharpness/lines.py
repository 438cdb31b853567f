"""The measured lines of a plane, in the form that the search for motion works on."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from napari_kspace.core.sampling import SamplingPattern
from napari_kspace.engine.method import Plane
from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray
from napari_kspace.physics.coils.compression import compressed
from napari_kspace.physics.fourier import frequencies, power, resize_centred, uncentred
from napari_kspace.physics.motion import line_times, phasors
from napari_kspace.physics.noise import signal_share

_LEAST_WEIGHT = 0.3  # of the Wiener filter. Less removes more noise, and hides the outer lines.
_LEAST_RELIABILITY = 0.0025  # keeps every fit determined where the lines hold only noise
_READ_REACH = 16  # pixels around the centre line's read shift in which the image is registered


@dataclass(frozen=True)
class Lines:
    """Measured lines in rising order.

    A correction is (2, line): a phase in radians, and a shift along the readout in pixels.
    """

    samples: ComplexArray
    """(coil, line, read), with the readout's origin at index 0."""
    offsets: Array
    """Each line's distance from the centre line."""
    times: Array
    """Each line's place in the acquisition."""
    slope: Array
    """(read,): the phase that a shift of one pixel gives each sample, in radians."""
    phase_slope: Array
    """(line,): the same for a shift along the phase axis."""
    weights: Array
    """(line, read): the noise filter that `samples` have been through."""
    reliability: Array
    """Each line's weight in a fit: near 1 if it is mostly signal, near 0 if mostly noise."""
    region: BoolArray | None = None
    """Where blur counts, as a centred image of any size."""
    strong_phase: bool = False
    """Whether blur must allow for the image's smooth phase, which takes longer."""

    @classmethod
    def of(cls, plane: Plane, coils: int, side: int, region: BoolArray | None = None) -> "Lines":
        """Take at most `side` x `side` central samples, of the strongest virtual `coils`."""
        rows, columns = plane.mask.shape
        offsets = frequencies(rows)
        kept = plane.mask.any(axis=1) & (np.abs(offsets) <= side // 2)
        width = min(SamplingPattern.of(plane.mask).read.extent, side)
        samples = resize_centred(plane.kspace[:, kept], (width,))
        if len(samples) > coils:
            samples = compressed(samples, coils)
        # The image keeps its intensity on the smaller grid.
        gain = np.sqrt(samples[0].size / plane.mask.size)
        signal = signal_share(samples)
        weights = uncentred(np.maximum(signal, _LEAST_WEIGHT), (-1,))
        return cls(
            (uncentred(samples, (-1,)) * gain * weights).astype(np.complex64),
            offsets[kept],
            line_times(plane.mask, plane.acquisition_order)[kept],
            (2 * np.pi * np.fft.ifftshift(frequencies(width)) / columns).astype(np.float32),
            2 * np.pi * offsets[kept] / rows,
            weights,
            np.maximum(signal[:, width // 4 : -(width // 4)].mean(axis=1) ** 2, _LEAST_RELIABILITY),
            region,
        )

    @cached_property
    def energy(self) -> Array:
        """(line, read), summed over coils."""
        return power(self.samples)

    @property
    def centre(self) -> int:
        return int(np.argmin(np.abs(self.offsets)))

    @property
    def pixels(self) -> float:
        """How many independent pixels the filtered image has."""
        return float(np.square(self.weights).sum())

    def unfiltered(self) -> "Lines":
        samples = np.asarray(self.samples / self.weights, np.complex64)
        return replace(self, samples=samples, weights=np.ones_like(self.weights))

    def part(self, kept: BoolArray) -> "Lines":
        return replace(
            self,
            samples=self.samples[:, kept],
            offsets=self.offsets[kept],
            times=self.times[kept],
            phase_slope=self.phase_slope[kept],
            weights=self.weights[kept],
            reliability=self.reliability[kept],
        )

    def corrected(self, correction: Array) -> ComplexArray:
        return self.samples * self._phasors(correction)

    def undoing(self, shifts: Array) -> Array:
        """Return the correction for (..., 2, line) shifts along the phase and read axes."""
        return np.asarray(shifts * np.stack([self.phase_slope, np.ones(self.offsets.size)]))

    def registered(self, correction: Array) -> Array:
        """Return the correction that keeps the image, and the centre line's phase, in place."""
        moved = correction + self.undoing(self.registration(correction))
        moved[0] -= moved[0, self.centre]
        return np.asarray(moved)

    def registration(self, correction: Array) -> Array:
        """Return the (2, 1) shift of the image with which the correction changes the data least."""
        # Whitened a little, since the coarsest structure alone gives a flat peak.
        overlap = np.sqrt(self.energy) * self._phasors(correction)
        rows = 2 * np.pi / np.diff(self.phase_slope).min()
        # A search in half pixels, and then in fiftieths around the best.
        down = np.arange(-rows / 2, rows / 2, 0.5)
        across = np.arange(-_READ_REACH, _READ_REACH + 0.5, 0.5)
        across -= correction[1, self.centre]
        for _ in range(2):
            match = np.abs(
                np.exp(1j * np.outer(down, self.phase_slope)).astype(np.complex64)
                @ (overlap @ np.exp(1j * np.outer(self.slope, across)).astype(np.complex64))
            )
            row, column = np.unravel_index(np.argmax(match), match.shape)
            shift = np.array([[down[row]], [across[column]]])
            down, across = shift + np.linspace(-0.5, 0.5, 51)
        return shift

    def _phasors(self, correction: Array) -> ComplexArray:
        phases, shifts = correction.astype(np.float32)[..., np.newaxis]
        return phasors(phases + shifts * self.slope)
