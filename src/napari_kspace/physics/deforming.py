"""A body that deforms: one field, times a depth for each line.

At the depth d, the pixel at r shows the tissue whose place at the mean depth is ``r - d u(r)``.
The field u is (2, phase, read), toward higher rows and columns.
"""

import math

import numpy as np

from napari_kspace.physics.arrays import Array
from napari_kspace.physics.fourier import frequencies, to_image, to_kspace
from napari_kspace.physics.moving import OVERSAMPLING
from napari_kspace.physics.operators import LinearOperator
from napari_kspace.physics.regrid import OffGridTransform

# More states interpolate a deeper breath, and each costs one transform for each coil.
_FEWEST_STATES, _MOST_STATES = 3, 12
# The highest frequency turns by pi for each pixel, and takes about that many nodes. It holds little
# signal, so slightly fewer serve.
_STATES_PER_PIXEL = 2.5
_REACH_PERCENTILE = 80  # of the field, whose polynomial peaks in the image's empty corners


class Warps(LinearOperator):
    """Turns (channel, phase, read) images into (state, channel, phase, read) deformed ones.

    The body is deformed to a few depths only, and each line is interpolated between those. They
    are Chebyshev nodes, whose number grows with the displacement.
    """

    def __init__(self, field: Array, depths: Array) -> None:
        """Take the field in pixels of the images' own grid, and each line's depth."""
        low, high = min(depths.min(), -1), max(depths.max(), 1)
        reach = (
            np.percentile(np.abs(field), _REACH_PERCENTILE, axis=(1, 2)).max() * (high - low) / 2
        )
        count = int(np.clip(math.ceil(2 + _STATES_PER_PIXEL * reach), _FEWEST_STATES, _MOST_STATES))
        nodes = np.polynomial.chebyshev.chebpts1(count)
        at_nodes, at_lines = (
            np.polynomial.chebyshev.chebvander(places, count - 1)
            for places in (nodes, (2 * depths - low - high) / (high - low))
        )
        self.shares = np.asarray((at_lines @ np.linalg.inv(at_nodes)).T, np.float32)
        """(state, line): the weights of that interpolation."""
        self.depths = np.asarray((low + high + nodes * (high - low)) / 2, np.float32)
        places = np.ix_(*map(frequencies, field.shape[1:]))
        # An image between its pixels is the transform of its spectrum, off the grid.
        down, across = (np.multiply.outer(self.depths, field[a]) - places[a] for a in range(2))
        self._transform = OffGridTransform(field.shape[1:], down, across, OVERSAMPLING)

    def forward(self, values: Array) -> Array:
        return self._transform.forward(to_kspace(values)).swapaxes(0, 1)

    def adjoint(self, values: Array) -> Array:
        return to_image(self._transform.adjoint(values.swapaxes(0, 1)))
