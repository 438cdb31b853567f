"""The encoding model for a body that deforms: one field, times a depth for each line.

At the depth d, the pixel at r shows the tissue whose place at the mean depth is ``r - d u(r)``.
The field u is (2, phase, read), in pixels of the whole scan, toward higher rows and columns.
"""

import math

import numpy as np

from napari_kspace.physics.arrays import Array, ComplexArray
from napari_kspace.physics.fourier import fft, frequencies, ifft, to_image, to_kspace, uncentred
from napari_kspace.physics.moving import OVERSAMPLING, LineGrid, spectral_slopes
from napari_kspace.physics.operators import LinearOperator
from napari_kspace.physics.regrid import OffGridTransform

# More states interpolate a deeper breath, and each costs one transform for each coil.
_FEWEST_STATES, _MOST_STATES = 3, 12
# The highest frequency turns by pi for each pixel, and takes about that many nodes. It holds little
# signal, so slightly fewer serve.
_STATES_PER_PIXEL = 2.5
_REACH_PERCENTILE = 80  # of the field, whose polynomial peaks in the image's empty corners


class Deformations(LinearOperator):
    """Turns (channel, phase, read) images into (channel, state, phase, read) deformed ones.

    Those have their origin at index 0, ready for an FFT.
    """

    def __init__(self, displacements: Array) -> None:
        """Take (2, state, phase, read), in pixels of the images' own grid."""
        shape = displacements.shape[2:]
        places = np.ix_(*map(frequencies, shape))
        # An image between its pixels is the transform of its spectrum, off the grid.
        sources = (uncentred(moved - at) for moved, at in zip(displacements, places, strict=True))
        down, across = sources
        self._transform = OffGridTransform(shape, down, across, OVERSAMPLING)

    def forward(self, values: Array) -> Array:
        return self._transform.forward(to_kspace(values))

    def adjoint(self, values: Array) -> Array:
        return to_image(self._transform.adjoint(values))


class DeformingEncoding(LinearOperator):
    """``Sampling @ Fourier @ CoilMaps @ Motion``, from (1, phase, read) to (coil, line, sample).

    The body is deformed to a few depths only, and each line is interpolated between those. They
    are Chebyshev nodes, whose number grows with the displacement in pixels of the image's grid.
    """

    def __init__(self, maps: ComplexArray, grid: LineGrid, field: Array, depths: Array) -> None:
        self._maps = uncentred(maps).astype(np.complex64, "C", copy=False)
        self._grid, self._shape = grid, maps.shape[1:]
        self._zoom = np.divide(self._shape, grid.whole).astype(np.float32).reshape(2, 1, 1, 1)
        self._field = field[:, np.newaxis] * self._zoom
        low, high = min(depths.min(), -1), max(depths.max(), 1)
        largest = np.percentile(np.abs(self._field), _REACH_PERCENTILE, axis=(1, 2, 3)).max()
        reach = largest * (high - low) / 2
        count = int(np.clip(math.ceil(2 + _STATES_PER_PIXEL * reach), _FEWEST_STATES, _MOST_STATES))
        nodes = np.polynomial.chebyshev.chebpts1(count)
        at_nodes, at_lines = (
            np.polynomial.chebyshev.chebvander(places, count - 1)
            for places in (nodes, (2 * depths - low - high) / (high - low))
        )
        self._shares = np.ascontiguousarray((at_lines @ np.linalg.inv(at_nodes)).T, np.float32)
        self._depths = ((low + high + nodes * (high - low)) / 2).astype("f4").reshape(-1, 1, 1)
        self._deformations = Deformations(self._depths * self._field)

    def forward(self, values: Array) -> Array:
        return self._along_read(self._lines(self._deformations.forward(values)[0]))

    def adjoint(self, values: Array) -> Array:
        from napari_kspace.physics import gridding

        lines, spectra = self._from_samples(values).view("f4"), np.empty_like(self._maps)
        states = np.zeros((1, len(self._shares), *self._shape), np.complex64)
        for state, shares in zip(states[0], self._shares, strict=True):
            gridding.put_lines(spectra.view("f4"), self._grid.lines, shares, lines)
            gridding.combine_coils(self._maps, ifft(spectra, (-2,), overwrite=True), state)
        return self._deformations.adjoint(states)

    def encoded(self, coil_images: Array) -> Array:
        """Return the samples of images that already hold the coils' weights."""
        states = self._deformations.forward(coil_images).swapaxes(0, 1)
        return self._along_read(self._lines(states, has_coils=True))

    def coil_images(self, samples: Array) -> Array:
        """Return the adjoint of `encoded`."""
        spectra = np.zeros((len(samples), len(self._shares), *self._shape), np.complex64)
        lines = self._from_samples(samples)[:, np.newaxis]
        spectra[:, :, self._grid.lines] = lines * self._shares[..., np.newaxis]
        return self._deformations.adjoint(ifft(spectra, (-2,), overwrite=True))

    def by_depth(self, image: Array) -> Array:
        """Return the samples' derivative by their own line's depth."""
        return self._along_read(self._lines((self._slopes(image) * uncentred(self._field)).sum(0)))

    def by_field(self, image: Array, limit: Array, down: Array, across: Array) -> Array:
        """Return the (2, i, j, coil, line, sample) derivatives by the weights of a field's terms.

        Each term is `limit` times ``down[i]`` along the phase axis times ``across[j]``.
        """
        slopes = self._slopes(image) * (self._zoom * self._depths * uncentred(limit))
        rows, columns = (uncentred(terms, (-1,)).astype(np.float32) for terms in (down, across))
        lines = np.array([[self._lines(s * row[:, np.newaxis]) for row in rows] for s in slopes])
        return self._along_read(lines[:, :, np.newaxis] * columns[:, np.newaxis, np.newaxis])

    def _slopes(self, image: Array) -> Array:
        return -self._deformations.forward(spectral_slopes(image[0]))

    def _lines(self, states: Array, *, has_coils: bool = False) -> Array:
        """Return each coil's lines in hybrid space, from the images at the Chebyshev nodes."""
        from napari_kspace.physics import gridding

        lines = np.zeros((len(self._maps), len(self._grid.lines), self._shape[1]), np.complex64)
        images = np.empty_like(self._maps)
        for state, shares in zip(states, self._shares, strict=True):
            np.multiply(1 if has_coils else self._maps, state, out=images)
            spectra = fft(images, (-2,), overwrite=True)
            gridding.add_lines(spectra.view("f4"), self._grid.lines, shares, lines.view("f4"))
        return lines

    def _along_read(self, lines: Array) -> Array:
        return fft(lines, (-1,), overwrite=True)[..., frequencies(self._grid.samples)]

    def _from_samples(self, samples: Array) -> Array:
        spectra = np.zeros((*samples.shape[:-1], self._shape[1]), np.complex64)
        spectra[..., frequencies(self._grid.samples)] = samples
        return ifft(spectra, (-1,), overwrite=True)
