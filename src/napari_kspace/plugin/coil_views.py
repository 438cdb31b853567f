"""What Inspect shows of one slice's coils and timing. Nothing here touches Qt."""

from typing import NamedTuple

import numpy as np

from napari_kspace.core.scan import Scan, plane_mask
from napari_kspace.physics.arrays import Array, Shape
from napari_kspace.physics.fourier import frequencies, to_image

_QUIET_SHARE = 0.1
"""Of the columns. More would give a steadier estimate of the noise, with more signal in it."""


class Coils(NamedTuple):
    """The coils of one slice."""

    images: Array
    """(coil, row, column), as the layer lies, without oversampling."""
    correlation: Array | None
    """(coil, coil), the magnitude of the noise's correlation coefficient."""
    is_measured: bool
    """Whether that comes from a noise scan."""


def coils_of(scan: Scan, index: Shape) -> Coils:
    kspace, geometry = np.asarray(scan.kspace[index]), scan.geometry
    images = np.array([geometry.cropped(image) for image in np.abs(to_image(kspace))])
    covariance = scan.noise_covariance
    if covariance is None:
        covariance = _covariance_of_background(kspace, plane_mask(scan, index))
    levels = np.sqrt(np.abs(covariance.diagonal()))
    correlation = None
    if len(levels) > 1 and levels.any():
        levels = np.where(levels, levels, np.inf)  # a dead coil correlates with none
        correlation = np.abs(covariance) / levels / levels[:, np.newaxis]
    return Coils(geometry.in_source_order(images), correlation, scan.noise_covariance is not None)


def _covariance_of_background(kspace: Array, mask: Array) -> Array:
    """Use what holds the least signal: the quietest columns of the outer lines."""
    lines = np.flatnonzero(mask.any(axis=1))
    outer = lines[np.argsort(np.abs(frequencies(len(mask))[lines]))[len(lines) // 2 :]]
    columns = to_image(kspace[:, outer], (-1,)).astype(complex)
    order = np.argsort(np.linalg.norm(columns, axis=(0, 1)))
    noise = columns[..., order[: max(round(_QUIET_SHARE * len(order)), 1)]].reshape(len(kspace), -1)
    return np.asarray(noise @ noise.conj().T)
