"""Finds the off-resonance that blurs a spiral scan (Noll et al. 1992).

Once the image is demodulated at a place's own frequency, its phase is smooth there. At any other,
the blur puts part of each edge at right angles to that phase.
"""

import numpy as np
import scipy

from napari_kspace.engine.method import Tick
from napari_kspace.model.off_grid import MeasuredOffGrid
from napari_kspace.physics.arrays import Array
from napari_kspace.physics.coils.grids import interpolate
from napari_kspace.physics.motion import phasors

_TRIED = np.linspace(-3, 3, 49)  # cycles in one readout
_MAP_WIDTH = 0.025  # of the field of view
_PHASE_WIDTH = 3  # pixels
_WINDOW = 0.018  # of the field of view. Less follows the field closer, and the noise too.
_CHANCE = 30  # times the certainty that noise alone gives, which counts for nothing
# Means of the field over these multiples of the window, and their weights. The wide ones carry it
# through flat tissue, which shows no blur.
_MEANS = ((1, 1), (3, 0.1), (10, 0.01))


def focusing_field(measured: MeasuredOffGrid, tick: Tick) -> tuple[Array, float]:
    """Return cycles per sample on the `image_shape`, and the share of the edges that it focuses."""
    shape, longest = measured.image_shape, np.abs(measured.grid.times).max()
    fourier, maps = measured.transform(shape), interpolate(measured.maps(_MAP_WIDTH), shape).conj()
    weighted, blurs = measured.samples * measured.cells, np.empty((len(_TRIED), *shape), "f4")
    window = max(_WINDOW * max(shape), 2)
    for blur, cycles in zip(blurs, _TRIED, strict=True):
        tick(0.0)
        turns = phasors(2 * np.pi * cycles / longest * measured.grid.times)
        image = (maps * fourier.adjoint(weighted * turns)).sum(axis=0)
        smooth = scipy.ndimage.gaussian_filter(image, _PHASE_WIDTH)
        across = np.abs((image * phasors(-np.angle(smooth))).imag)
        blur[:] = scipy.ndimage.gaussian_filter(across, window)
        if not cycles:
            edges = np.abs(image - smooth).sum()
    best = np.argmin(blurs, axis=0).clip(1, len(_TRIED) - 2)
    below, at, above = np.take_along_axis(blurs, best + np.arange(-1, 2)[:, None, None], 0)
    depth = np.maximum(below + above - 2 * at, 1e-12)
    cycles = _TRIED[best] + ((below - above) / (2 * depth)).clip(-1, 1) * (_TRIED[1] - _TRIED[0])
    certainty = np.square(depth / (at + np.median(at)), dtype=float)
    chance = _CHANCE * np.percentile(certainty, 20)
    certainty = np.maximum(certainty - chance, 0)
    total, count = (
        sum(share * scipy.ndimage.gaussian_filter(a, window * width) for width, share in _MEANS)
        for a in (certainty * cycles, certainty)
    )
    field = np.asarray(total / (count + 1e-3 * chance + 1e-30))
    places = np.interp(field, _TRIED, np.arange(len(_TRIED)))
    left = scipy.ndimage.map_coordinates(blurs, [places, *np.indices(shape)], order=1)
    return field / longest, float((blurs[len(_TRIED) // 2].sum() - left.sum()) / edges)
