"""The Fourier transform onto measured lines, of an object that is still or has a pose on each."""

from dataclasses import dataclass

import numpy as np
import scipy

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

    def seen_from(self, pose: Array, maps: Array) -> Array:
        """Return smooth (coil, row, column) maps as an object at this pose finds them."""
        zooms = np.divide(maps.shape[1:], self.whole)
        y, x = np.ix_(*(frequencies(n) / z for n, z in zip(maps.shape[1:], zooms, strict=True)))
        places = (x - 1j * self.aspect * y) * np.exp(1j * np.radians(pose[2]))
        rows = (pose[0] - places.imag / self.aspect) * zooms[0] + maps.shape[1] // 2
        columns = (pose[1] + places.real) * zooms[1] + maps.shape[2] // 2
        at = np.array([rows, columns])
        return np.stack(
            [scipy.ndimage.map_coordinates(m, at, order=1, mode="nearest") for m in maps]
        )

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


class LineTransform(LinearOperator):
    """``Sampling @ Fourier``, from (coil, phase, read) images to (coil, line, sample)."""

    def __init__(self, shape: Shape, grid: LineGrid) -> None:
        self._shape, self._rows, self._columns = shape, grid.lines, frequencies(grid.samples)
        # A phase ramp on the samples spares the images their shifts.
        down, across = (2 * np.pi * (size // 2) / size for size in shape)
        self._centring = phasors(
            np.add.outer(down * self._rows, across * self._columns) % (2 * np.pi)
        )

    def forward(self, values: Array) -> Array:
        lines = fft(values, (-2,)).take(self._rows, axis=-2)
        samples = fft(lines, (-1,), overwrite=True).take(self._columns, axis=-1)
        samples *= self._centring
        return samples

    def adjoint(self, values: Array) -> Array:
        lines = np.zeros((*values.shape[:-1], self._shape[1]), np.complex64)
        lines[..., self._columns] = values * self._centring.conj()
        spectra = np.zeros((len(values), *self._shape), np.complex64)
        spectra[:, self._rows] = ifft(lines, (-1,), overwrite=True)
        return ifft(spectra, (-2,), overwrite=True)


class MovingTransform(LinearOperator):
    """The same for images that have a pose of their own on every line.

    Seen from the object, each line turns in k-space, so any number of poses costs the same.
    """

    def __init__(self, shape: Shape, grid: LineGrid, poses: Array) -> None:
        """Take a trace with a row for each line of the grid."""
        self._factors, seen = grid.shift_factors(poses), grid.seen(poses[:, 2])
        self._transform = OffGridTransform(shape, *seen, OVERSAMPLING)
        down, across = (np.abs(k) < size / 2 for k, size in zip(seen, shape, strict=True))
        self.within: BoolArray = down & across
        """The samples that have not turned out of the image's grid."""

    def forward(self, values: Array) -> Array:
        samples = self._transform.forward(values)
        samples *= self._factors
        return samples

    def adjoint(self, values: Array) -> Array:
        return self._transform.adjoint(values * self._factors.conj())
