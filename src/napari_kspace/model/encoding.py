"""The linear part of the model, from images to samples. Each term fills in its own factor."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray
from napari_kspace.physics.deforming import Warps
from napari_kspace.physics.operators import LinearOperator


@dataclass(frozen=True, eq=False)
class Encoding(LinearOperator):
    """``gain . fourier . phases . maps . warps``, from (set, *grid) to (coil, readout, sample)."""

    maps: ComplexArray
    """(set, coil, *grid). The first set is the tissue's."""
    fourier: LinearOperator
    """From coil images to samples. It alone knows where in k-space those lie."""
    warps: Warps | None = None
    phases: tuple[ComplexArray, Array] | None = None
    """A (shot, *grid) factor, and (shot, readout): how much of each a readout saw."""
    gain: ComplexArray | None = None
    """(readout, sample)."""
    within: BoolArray | bool = True
    """The samples that the images' grid can predict."""

    def times(self, factors: Array) -> "Encoding":
        """Multiply each sample by a further factor."""
        gain = factors if self.gain is None else factors * self.gain
        return replace(self, gain=gain.astype(np.complex64))

    def forward(self, values: Array) -> Array:
        return self.of_states(map(self.in_coils, self._states(values)))

    def adjoint(self, values: Array) -> Array:
        return self._unwarped([self._combined(images) for images in self._to_states(values)])

    def of_coil_images(self, images: Array) -> Array:
        """Return the samples of images that already hold the coils' weights."""
        return self.of_states(self._states(images))

    def to_coil_images(self, samples: Array) -> Array:
        """Return the adjoint of `of_coil_images`."""
        return self._unwarped(list(self._to_states(samples)))

    def in_coils(self, images: Array) -> Array:
        total: Array = self.maps[0] * images[0]
        for maps, image in zip(self.maps[1:], images[1:], strict=False):
            total += maps * image
        return total

    def of_states(self, states: Iterable[Array]) -> Array:
        """Return the samples, given the coil images in each state of the warps."""
        samples = map(self._transformed, states)
        if self.warps is not None:
            samples = map(np.multiply, samples, self.warps.shares[..., np.newaxis])
        total = next(samples)
        for more in samples:
            total += more
        return total if self.gain is None else np.asarray(total * self.gain)

    def _to_states(self, samples: Array) -> Iterable[Array]:
        if self.gain is not None:
            samples = samples * self.gain.conj()
        if self.warps is None:
            return [self._back(samples)]
        return (self._back(samples * own) for own in self.warps.shares[..., np.newaxis])

    def _transformed(self, images: Array) -> Array:
        if self.phases is None:
            return self.fourier.forward(images)
        shots = zip(*self.phases, strict=True)
        return np.asarray(
            sum(self.fourier.forward(p * images) * s[:, np.newaxis] for p, s in shots)
        )

    def _back(self, samples: Array) -> Array:
        if self.phases is None:
            return self.fourier.adjoint(samples)
        shots = zip(*self.phases, strict=True)
        return np.asarray(
            sum(self.fourier.adjoint(samples * s[:, np.newaxis]) * p.conj() for p, s in shots)
        )

    def _states(self, images: Array) -> Iterable[Array]:
        return [images] if self.warps is None else self.warps.forward(images)

    def _unwarped(self, states: list[Array]) -> Array:
        return states[0] if self.warps is None else self.warps.adjoint(np.stack(states))

    def _combined(self, coil_images: Array) -> Array:
        return np.asarray((self._conjugates * coil_images).sum(axis=1))

    @cached_property
    def _conjugates(self) -> Array:
        return np.asarray(self.maps.conj())
