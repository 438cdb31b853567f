"""The encoding model, ``E = sampling @ Fourier @ coil maps``, as linear operators.

A grid has two or three encoded axes, which come last. Images are (set, *grid), with one image
for each set of coil maps, and samples are (coil, *grid).
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from napari_kspace.physics.arrays import Array, BoolArray
from napari_kspace.physics.fourier import PLANE, fft, ifft, to_image, to_kspace, uncentred


class LinearOperator(ABC):
    """``a @ b`` applies b, and then a. No method changes its argument."""

    @abstractmethod
    def forward(self, values: Array) -> Array: ...

    @abstractmethod
    def adjoint(self, values: Array) -> Array: ...

    def normal(self, values: Array) -> Array:
        return self.adjoint(self.forward(values))

    def __matmul__(self, first: "LinearOperator") -> "LinearOperator":
        return _Product(self, first)


class _Product(LinearOperator):
    def __init__(self, outer: LinearOperator, inner: LinearOperator) -> None:
        self.outer, self.inner = outer, inner

    def forward(self, values: Array) -> Array:
        return self.outer.forward(self.inner.forward(values))

    def adjoint(self, values: Array) -> Array:
        return self.inner.adjoint(self.outer.adjoint(values))

    def normal(self, values: Array) -> Array:
        return self.inner.adjoint(self.outer.normal(self.inner.forward(values)))


class CoilMaps(LinearOperator):
    """Weights the images with (set, coil, *grid) sensitivities, and adds the sets up."""

    def __init__(self, maps: Array) -> None:
        self._maps, self._axis = maps, 1 - maps.ndim

    def forward(self, values: Array) -> Array:
        images = np.expand_dims(np.moveaxis(values, self._axis, 0), self._axis)
        total: Array = self._maps[0] * images[0]
        for maps, image in zip(self._maps[1:], images[1:], strict=True):
            total += maps * image
        return total

    def adjoint(self, values: Array) -> Array:
        return np.stack([(maps.conj() * values).sum(self._axis) for maps in self._maps], self._axis)


class Fourier(LinearOperator):
    """The centred transform of the last `dimensions` axes."""

    def __init__(self, dimensions: int = 2) -> None:
        self._axes = tuple(range(-dimensions, 0))

    def forward(self, values: Array) -> Array:
        return to_kspace(values, self._axes)

    def adjoint(self, values: Array) -> Array:
        return to_image(values, self._axes)


class Sampling(LinearOperator):
    """Keeps the measured samples."""

    def __init__(self, mask: BoolArray) -> None:
        self._mask = mask

    def forward(self, values: Array) -> Array:
        return np.asarray(values * self._mask)

    adjoint = forward


class SampledFourier(LinearOperator):
    """``Sampling @ Fourier`` along `axes`, for loops that keep the origin at index 0."""

    def __init__(self, mask: BoolArray, axes: Sequence[int] = PLANE) -> None:
        # NumPy multiplies fastest when both sides have one type.
        self._mask, self._axes = mask.astype(np.complex64), axes

    def forward(self, values: Array) -> Array:
        spectrum = fft(values, self._axes)
        spectrum *= self._mask
        return spectrum

    def adjoint(self, values: Array) -> Array:
        return ifft(values * self._mask, self._axes, overwrite=True)

    def normal(self, values: Array) -> Array:
        return ifft(self.forward(values), self._axes, overwrite=True)


class _StillEncoding(_Product):
    """``Sampling @ Fourier @ CoilMaps``, with a quicker `normal`."""

    def __init__(self, maps: Array, mask: BoolArray) -> None:
        super().__init__(Sampling(mask) @ Fourier(mask.ndim), CoilMaps(maps))
        # Masking is a convolution, so it needs no shifts, and only the axes along which it varies.
        grid = range(-mask.ndim, 0)
        axes = [axis for axis in grid if (mask != mask.take([0], axis)).any()]
        self._aliasing = SampledFourier(uncentred(mask, grid), axes or [-1])
        self._coils = list(zip(maps.swapaxes(0, 1), maps.conj().swapaxes(0, 1), strict=True))

    def normal(self, values: Array) -> Array:
        total = np.zeros_like(values)
        # One coil at a time stays within the processor's cache.
        for maps, conjugates in self._coils:
            seen = maps[0] * values[0] if len(maps) == 1 else (maps * values).sum(axis=0)
            total += conjugates * self._aliasing.normal(seen)
        return total


def encoding(maps: Array, mask: BoolArray) -> LinearOperator:
    """Return E for a still object."""
    return _StillEncoding(maps, mask)
