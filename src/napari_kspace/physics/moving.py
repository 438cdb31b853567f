"""The encoding model for an object that has a pose of its own on every line."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray, Shape
from napari_kspace.physics.fourier import PLANE, along, fft, frequencies, ifft
from napari_kspace.physics.motion import phasors, turned
from napari_kspace.physics.operators import LinearOperator
from napari_kspace.physics.regrid import OffGridTransform

OVERSAMPLING = 1.5
"""Its error of 0.3 % is below that of the motion models, and 2 would take 1.8 times the cells."""


@dataclass(frozen=True, eq=False)
class LineGrid:
    """Measured lines, and how they lie in the k-space of the whole scan."""

    lines: Array
    """Their distances from the centre."""
    samples: int
    whole: Shape
    """The grid in whose pixels shifts are counted."""
    aspect: float = 1.0

    @property
    def radians_per_pixel(self) -> tuple[Array, Array]:
        """The phase that a shift of one pixel along each axis gives each (line, sample)."""
        down, across = self.lines[:, np.newaxis], frequencies(self.samples)
        return 2 * np.pi * down / self.whole[0], 2 * np.pi * across / self.whole[1]

    def shift_factors(self, poses: Array) -> ComplexArray:
        down, across = self.radians_per_pixel
        return phasors(-(poses[:, :1] * down + poses[:, 1:2] * across))

    def seen(self, degrees: Array) -> tuple[Array, Array]:
        """Return where each sample lies in the still object's spectrum."""
        field_of_view = self.whole[0] * self.aspect, self.whole[1]
        return turned(self.lines, frequencies(self.samples), degrees, field_of_view)

    def pose_derivatives(self, down: Array, across: Array) -> tuple[Array, Array, Array]:
        """Return an image's derivatives by each shift, and by the rotation in degrees.

        `down` and `across` are its derivatives along both axes, per pixel of its own grid.
        """
        shape = down.shape[-2:]
        zooms = [size / whole for size, whole in zip(shape, self.whole, strict=True)]
        down, across = down * np.float32(zooms[0]), across * np.float32(zooms[1])
        y, x = (
            np.radians(frequencies(size) / zoom).astype("f4")
            for size, zoom in zip(shape, zooms, strict=True)
        )
        return down, across, across * (y[:, np.newaxis] * self.aspect) - down * (x / self.aspect)


def spectral_slopes(images: Array) -> Array:
    """Return the exact derivatives of band-limited planes along both axes."""
    return np.stack(
        [
            ifft(fft(images, (axis,)) * along(_ramp(images.shape[axis]), axis), (axis,))
            for axis in PLANE
        ]
    )


def _ramp(size: int) -> ComplexArray:
    return np.asarray(2j * np.pi * np.fft.fftfreq(size), np.complex64)


class MovingEncoding(LinearOperator):
    """``Sampling @ Fourier @ CoilMaps @ Motion``, at the same cost for any number of poses.

    Seen from the object, each line turns in k-space and the coils move the other way. `forward`
    and `adjoint` leave the coils' motion out, which is a few percent of the signal. `predicted`
    adds it, to first order.
    """

    def __init__(self, maps: ComplexArray, grid: LineGrid, poses: Array) -> None:
        """Take (coil, phase, read) maps, and a trace with a row for each line of the grid."""
        self._maps, self._grid = np.ascontiguousarray(maps, np.complex64), grid
        self._poses = poses.astype(np.float32)
        self._factors, seen = grid.shift_factors(poses), grid.seen(poses[:, 2])
        self._transform = OffGridTransform(maps.shape[1:], *seen, OVERSAMPLING)
        down, across = (np.abs(k) < size / 2 for k, size in zip(seen, maps.shape[1:], strict=True))
        self.within: BoolArray = down & across
        """The samples that have not turned out of the image's grid."""

    def forward(self, values: Array) -> Array:
        return self.encoded(self._maps * values)

    def adjoint(self, values: Array) -> Array:
        from napari_kspace.physics import gridding

        image = np.zeros((1, *self._maps.shape[1:]), np.complex64)
        gridding.combine_coils(self._maps, self.coil_images(values), image[0])
        return image

    def encoded(self, coil_images: Array) -> Array:
        samples = self._transform.forward(coil_images)
        samples *= self._factors
        return samples

    def coil_images(self, samples: Array) -> Array:
        """Return the adjoint of `encoded`."""
        return self._transform.adjoint(samples * self._factors.conj())

    def predicted(self, image: Array) -> tuple[Array, Callable[[], Array]]:
        """Return the samples, and a function for their (3, ...) derivatives by the pose."""
        samples = self.forward(image)
        by_coils = cache(partial(self._by_coils, image))
        if len(self._maps) > 1 and self._poses.any():
            for amounts, change in zip(self._poses.T, by_coils(), strict=True):
                samples += amounts[:, np.newaxis] * change

        def derivatives() -> Array:
            _, _, turning = self._grid.pose_derivatives(*spectral_slopes(image))
            shifting = [
                -1j * slope.astype("f4") * samples for slope in self._grid.radians_per_pixel
            ]
            changes = np.stack([*shifting, self.forward(-turning)])
            for axis in range(2 if len(self._maps) > 1 else 0):
                changes[axis] += by_coils()[axis]
            return changes

        return samples, derivatives

    def _by_coils(self, image: Array) -> list[Array]:
        """Return the samples' derivatives by the object's three motions through the coil maps."""
        # As pairs of floats, since NumPy divides complex numbers slowly.
        pairs = self._maps.view(np.float32).reshape(*self._maps.shape, 2)
        down, across = (np.gradient(pairs, axis=a).view(np.complex64)[..., 0] for a in (1, 2))
        return [self.encoded(a) for a in self._grid.pose_derivatives(down * image, across * image)]
