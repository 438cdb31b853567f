"""Averages the repeats of a scan whose phase differs, as it does under diffusion gradients."""

from dataclasses import replace

import numpy as np

from napari_kspace.core.lazy import LazyStack
from napari_kspace.core.sampling import SamplingPattern, compact
from napari_kspace.core.scan import Scan, plane_mask, stack_shape
from napari_kspace.physics.arrays import Array, Shape
from napari_kspace.physics.fourier import filtered, gaussian_transfer, to_image, to_kspace

REPEAT = "repeat"
"""The axis of averages that could not be added up as they were. It is the first."""

_PHASE_WIDTH = 2.5  # pixels. Fewer follow a rougher phase, and line up more of the noise.


def can_be_averaged(scan: Scan) -> bool:
    """Whether it has repeats, and images in which a phase can be seen: nothing is folded."""
    if scan.leading_axes[:1] != (REPEAT,) or scan.bands is not None:
        return False
    masks = scan.mask.reshape(-1, *scan.mask.shape[-2:])
    return not any(SamplingPattern.of(mask).is_undersampled for mask in masks if mask.any())


def with_mean_in_each(scan: Scan) -> Scan:
    """Put the aligned mean into every repeat, for a result, which keeps its source's axes."""
    mean = averaged(scan)
    shape, dtype = scan.kspace.shape, scan.kspace.dtype
    planes = LazyStack(shape[:-3], shape[-3:], dtype, lambda at: mean.kspace[at[1:]])
    return replace(
        scan,
        kspace=planes if isinstance(scan.kspace, LazyStack) else np.asarray(planes),
        mask=mean.mask,
        noise_covariance=mean.noise_covariance,
    )


def averaged(scan: Scan) -> Scan:
    """Give each repeat the smooth phase of the first, and return their mean."""
    count, stack = len(scan.kspace), stack_shape(scan)[1:]
    transfer = gaussian_transfer(scan.kspace.shape[-2:], _PHASE_WIDTH)

    def load(index: Shape) -> Array:
        total, counts = to_image(scan.kspace[0, *index]), 1 * plane_mask(scan, (0, *index))
        for repeat in range(1, count):
            images = to_image(scan.kspace[repeat, *index])
            difference = filtered((total * images.conj()).sum(axis=0), transfer)
            total += images * np.exp(1j * np.angle(difference))
            counts += plane_mask(scan, (repeat, *index))
        return np.asarray(to_kspace(total) * ((counts > 0) / np.maximum(counts, 1)), np.complex64)

    planes = LazyStack(stack, scan.kspace.shape[-3:], scan.kspace.dtype, load)
    masks = scan.mask.reshape((1,) * (scan.kspace.ndim - scan.mask.ndim) + scan.mask.shape)
    reference, noise = scan.calibration, scan.noise_covariance
    has_axis = reference is not None and reference.ndim == scan.kspace.ndim
    return replace(
        scan,
        kspace=planes if isinstance(scan.kspace, LazyStack) else np.asarray(planes),
        mask=compact(np.asarray(masks.any(axis=0))),
        leading_axes=scan.leading_axes[1:],
        calibration=reference[0] if reference is not None and has_axis else reference,
        noise_covariance=None if noise is None else noise / count,
        readouts=scan.readouts
        and scan.readouts.picked([(0, *at) for at in np.ndindex(stack)], stack),
        shots=None,
        breathing=None,
        navigators=None,
        acquired_lines=None,
    )
