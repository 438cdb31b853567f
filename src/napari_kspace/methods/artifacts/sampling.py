"""The samples that a shorter acquisition would have measured."""

import numpy as np

from napari_kspace.core.arrays import BoolArray
from napari_kspace.core.errors import KspaceError
from napari_kspace.core.fourier import frequencies, resize_centred
from napari_kspace.core.sampling import SamplingPattern
from napari_kspace.methods.artifacts.options import ArtifactOptions
from napari_kspace.simulation.undersampling import undersampling_mask


def reduced_mask(mask: BoolArray, options: ArtifactOptions) -> BoolArray:
    """Truncate, then drop a side and lines of what is left."""
    extent = SamplingPattern.of(mask).extent
    if side := options.truncation:
        if side >= max(extent):
            raise KspaceError(
                f"A truncation to {side} removes nothing from {max(extent)} samples. Lower it."
            )
        mask = mask & resize_centred(np.ones((side, side), bool), mask.shape)
    lines, offsets = min(extent[0], side or extent[0]), frequencies(mask.shape[0])
    first = lines - lines // 2 - round(options.partial_fourier * lines)
    lattice = undersampling_mask(mask.shape, options.acceleration, options.calibration_lines)
    return np.asarray(mask & lattice & (offsets >= min(first, 0))[:, np.newaxis])
