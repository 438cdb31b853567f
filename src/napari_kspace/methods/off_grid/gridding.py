"""From corrected samples, or a fit, back to the scan's grid."""

import math

import numpy as np

from napari_kspace.core.off_grid import measured_readouts
from napari_kspace.engine.method import CorrectedPlane, Plane
from napari_kspace.model.fit import Fit
from napari_kspace.model.off_grid import MeasuredOffGrid
from napari_kspace.physics.arrays import ComplexArray
from napari_kspace.physics.coils.whitening import mix
from napari_kspace.physics.density import gridded_images, gridding_areas
from napari_kspace.physics.fourier import resize_centred, to_image, to_kspace


def regridded(
    plane: Plane, samples: ComplexArray, kspace: ComplexArray | None = None
) -> CorrectedPlane:
    """Return new samples with their k-space, which by default is their plain gridding."""
    assert plane.trajectory is not None
    points, matrix = plane.trajectory.points, plane.trajectory.matrix
    if kspace is None:
        areas = gridding_areas(points, matrix, measured_readouts(samples)[:, np.newaxis])
        kspace = to_kspace(gridded_images(samples, points, matrix, areas))
    return CorrectedPlane(kspace, np.ones(matrix, bool), images={"samples": samples})


def filled(fit: Fit) -> ComplexArray:
    """Return the fitted k-space with the gridded residual, so that noise and texture stay."""
    measured, coils = fit.block, len(fit.maps)
    assert isinstance(measured, MeasuredOffGrid)
    weak = fit.measured.central(2 * max(measured.grid.whole), 0)[0].samples[coils:]
    rest = np.concatenate([fit.residual, weak]) * (fit.counted * measured.cells)
    images = fit.encoding.to_coil_images(rest)
    images[:coils] += fit.maps * fit.images[0]
    whole = measured.grid.whole
    images = to_image(resize_centred(to_kspace(images), whole) * measured.reached(whole))
    scale = math.sqrt(math.prod(measured.matrix) / math.prod(whole))
    kspace = to_kspace(resize_centred(images, measured.matrix) * scale)
    return mix(np.linalg.inv(fit.measured.mixing), kspace)
