"""Cuts the oversampling off a scan."""

from dataclasses import replace

import numpy as np

from napari_kspace.core.lazy import LazyStack, Stack, map_planes
from napari_kspace.core.sampling import between_ends, compact, mask_from_zeros
from napari_kspace.core.scan import Scan, is_volume, split_mask, stack_shape
from napari_kspace.core.volume import slice_axis, true_mask
from napari_kspace.physics.arrays import Array, BoolArray, Shape
from napari_kspace.physics.coils.grids import regridded
from napari_kspace.physics.fourier import resize_centred, to_image, to_kspace


def cropped_kspace(scan: Scan) -> Scan:
    """Return the k-space of the displayed field of view, at the same resolution and scale.

    An axis with skipped lines stays whole: its image is folded, and a cut would mix the lines.
    """
    measured = true_mask(scan) if is_volume(scan) else scan.mask
    if is_volume(scan) and not _has_gaps(measured, slice_axis(scan)):
        scan = cropped_slices(scan)
    geometry, grid = scan.geometry, scan.kspace.shape[-2:]
    shown = geometry.cropped(np.broadcast_to(False, grid)).shape
    shape = tuple(grid[axis] if _has_gaps(measured, axis) else shown[axis] for axis in (-2, -1))
    if scan.bands is not None:  # shifted slices fill all of the phase axis
        shape = grid[0], shape[1]
    if shape == grid:
        return scan

    def cut(plane: Array, mask: BoolArray) -> Array:
        return np.asarray(to_kspace(resize_centred(to_image(plane), shape)) * mask)

    def cut_reference(plane: Array) -> Array:
        whole = resize_centred(plane, grid)
        return cut(whole, regridded(mask_from_zeros(whole), shape))

    mask, stack = regridded(scan.mask, shape), stack_shape(scan)
    masks = np.broadcast_to(mask, (*stack, 1, *shape))
    plane, planes, reference = (scan.kspace.shape[-3], *shape), scan.kspace, scan.calibration
    scan = replace(
        scan,
        kspace=LazyStack(stack, plane, scan.kspace.dtype, lambda at: cut(planes[at], masks[at])),
        mask=mask,
        volume_mask=None if scan.volume_mask is None else regridded(scan.volume_mask, shape),
        calibration=None
        if reference is None
        else map_planes(cut_reference, reference, reference.shape[:-3]),
        geometry=replace(geometry, displayed_fov=None) if shape == shown else geometry,
        navigators=None,
        phantom=None,
    )
    return scan if shape[0] == grid[0] else _without_lines(scan)


def cropped_slices(scan: Scan) -> Scan:
    """Keep the slices of a 3D scan that lie in its displayed field of view."""
    geometry = scan.geometry
    if geometry.displayed_depth is None or not is_volume(scan):
        return scan
    axis = slice_axis(scan)
    total = scan.kspace.shape[axis]
    count = geometry.shown_slices(total)
    first = total // 2 - count // 2

    def kept(values: Stack) -> Stack:
        stack, own = values.shape[:-3], axis - scan.kspace.ndim + values.ndim
        if own < 0 or stack[own] != total:
            return values

        def load(index: Shape) -> Array:
            return np.asarray(values[(*index[:own], index[own] + first, *index[own + 1 :])])

        return LazyStack(
            (*stack[:own], count, *stack[own + 1 :]), values.shape[-3:], values.dtype, load
        )

    partitions = np.moveaxis(true_mask(scan), axis, -1)
    mask, volume_mask = split_mask(
        np.moveaxis(regridded(partitions, (partitions.shape[-2], count)), -1, axis), axis
    )
    return replace(
        _without_lines(scan),
        kspace=kept(scan.kspace),
        mask=mask,
        volume_mask=volume_mask,
        calibration=None if scan.calibration is None else kept(scan.calibration),
        geometry=replace(geometry.advanced(first), displayed_depth=None),
    )


def _has_gaps(measured: BoolArray, axis: int) -> bool:
    lines = np.moveaxis(compact(measured) if axis < 0 else measured, axis, -1)
    return bool((between_ends(lines) & ~lines).any())


def _without_lines(scan: Scan) -> Scan:
    """Forget what was known of each line, once the new lines mix the measured ones."""
    return replace(
        scan, readouts=None, shots=None, breathing=None, acquisition_order=None, acquired_lines=None
    )
