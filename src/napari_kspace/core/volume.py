"""A 3D scan seen across its readout.

The readout is fully sampled, so after a transform along it each of its positions is a problem
of its own, on a (phase, partition) plane. `turned` makes a scan whose slices are those planes.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from napari_kspace.core.exchange import exchanged
from napari_kspace.core.geometry import Geometry
from napari_kspace.core.lazy import LazyStack, Stack, map_planes
from napari_kspace.core.sampling import ROUNDING_ENERGY, SamplingPattern
from napari_kspace.core.scan import Scan, is_volume, plane_geometry, split_mask, stack_shape
from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray, Shape
from napari_kspace.physics.coils.grids import regridded
from napari_kspace.physics.fourier import frequencies, resize_centred, to_image, to_kspace

TURNED_AXES = ("phase", "partition")

Check = Callable[[], object]
"""Called between planes. It raises to cancel."""


def slice_axis(scan: Scan) -> int:
    return scan.leading_axes.index("slice")


def true_mask(scan: Scan) -> BoolArray:
    """Return the measured samples, with every partition on the slice axis."""
    mask = scan.mask if scan.volume_mask is None else scan.volume_mask
    mask = mask.reshape((1,) * (scan.kspace.ndim - mask.ndim) + mask.shape)
    axis, shape = slice_axis(scan), [*mask.shape[:-2], *scan.kspace.shape[-2:]]
    if scan.volume_mask is None:
        mask = np.asarray(mask.any(axis=axis, keepdims=True))
    shape[axis] = scan.kspace.shape[axis]
    return np.broadcast_to(mask, shape)


def turned_masks(scan: Scan) -> BoolArray:
    """Return the distinct (phase, partition) masks of a scan's volumes, stacked."""
    lines = np.moveaxis(np.asarray(true_mask(scan).any(axis=(-3, -1))), slice_axis(scan), -1)
    masks = {mask.tobytes(): mask for mask in lines.reshape(-1, *lines.shape[-2:]) if mask.any()}
    return np.stack(list(masks.values()))


def readout_share(scan: Scan) -> float:
    """Return the measured share of the readout, by which its transform lowers the noise."""
    return float(scan.mask.any(axis=tuple(range(scan.mask.ndim - 1))).mean())


def is_lazy(scan: Scan) -> bool:
    return isinstance(scan.kspace, LazyStack)


def is_aliased_in_3d(scan: Scan) -> bool:
    """Whether partitions take part in its acceleration, so that no slice can be unfolded alone."""
    if scan.volume_mask is None or not is_volume(scan):
        return False
    return any(
        SamplingPattern.of(mask).is_undersampled
        and SamplingPattern.of(mask[mask.any(axis=1)]).has_gaps
        for mask in turned_masks(scan)
    )


def turned(scan: Scan, check: Check, *, spill: bool) -> Scan:
    """Exchange the roles of slice and read. Samples that the true mask lacks become zero."""
    axis, stack = slice_axis(scan), stack_shape(scan)
    whole = true_mask(scan).swapaxes(axis, -1)
    mask, volume_mask = split_mask(whole, axis)
    new_stack = (*stack[:axis], scan.kspace.shape[-1], *stack[axis + 1 :])
    masks = np.broadcast_to(mask, (*new_stack, *mask.shape[-3:]))
    kspace = exchanged(
        scan.kspace,
        stack,
        axis,
        check,
        spill=spill,
        before=lambda plane: to_image(plane, (-1,)),
        after=lambda plane, index: to_kspace(plane, (-1,)) * masks[index],
    )
    sizes, noise = scan.geometry.voxel_size, scan.noise_covariance
    return Scan(
        kspace=kspace,
        mask=mask,
        volume_mask=volume_mask,
        encoding="3d",
        leading_axes=scan.leading_axes,
        has_phase=scan.has_phase,
        geometry=Geometry(voxel_size=sizes and (sizes[2], sizes[1], sizes[0])),
        calibration=None if scan.calibration is None else turned_reference(scan.calibration, scan),
        noise_covariance=None if noise is None else noise * readout_share(scan),
    )


def turned_back(planes: Scan, upright: Scan, check: Check, *, spill: bool) -> Scan:
    """Give `upright` the samples of a turned scan."""
    back = turned(replace(planes, calibration=None), check, spill=spill)
    kspace = back.kspace if spill else np.asarray(back.kspace)
    return replace(upright, kspace=kspace, mask=back.mask, volume_mask=back.volume_mask)


def turned_reference(reference: Stack, scan: Scan) -> ComplexArray:
    """Turn slices of k-space on a grid of their own, such as the scan's calibration."""
    values, axis = np.asarray(reference), slice_axis(scan)
    values = values.reshape((1,) * (scan.kspace.ndim - values.ndim) + values.shape)
    kspace = to_kspace(values, (axis,))
    # Unmeasured samples are known by being zero, which they no longer are exactly.
    energy = np.square(np.abs(kspace), dtype=np.float64).sum(axis=(-3, -1), keepdims=True)
    kspace *= energy > ROUNDING_ENERGY * energy.mean(axis=axis, keepdims=True)
    positions = to_image(resize_centred(kspace, scan.kspace.shape[-1:]), (-1,))
    return np.ascontiguousarray(positions.swapaxes(axis, -1))


def with_slices(reference: Array, scan: Scan) -> Array:
    """Bring a 3D reference with fewer or more partitions to the scan's slices."""
    axis, count = slice_axis(scan) - scan.kspace.ndim, scan.kspace.shape[slice_axis(scan)]
    if reference.ndim < -axis or reference.shape[axis] in (1, count):
        return reference
    partitions = resize_centred(
        to_kspace(reference, (axis,)), (count, *reference.shape[axis + 1 :])
    )
    return to_image(partitions, (axis,))


def filled_volume_mask(scan: Scan, mask: BoolArray) -> BoolArray | None:
    """Return the true mask once a scan's slices have the new `mask`, perhaps on a larger grid.

    What the slices gained belongs to every measured partition.
    """
    if scan.volume_mask is None or not is_volume(scan):
        return None
    axis, old = slice_axis(scan), resize_centred(true_mask(scan), mask.shape[-2:])
    lacking = ~old.any(axis=axis, keepdims=True) & old.any(axis=(-2, -1), keepdims=True)
    return split_mask((old | lacking) & mask.any(axis=axis, keepdims=True), axis)[1]


def filtered_volume(
    scan: Scan, gain: Callable[[Array, Array, Array], Array], check: Check, *, spill: bool
) -> Stack:
    """Multiply k-space by a function of (partition, phase, read) in cycles per voxel."""
    axis, stack = slice_axis(scan), stack_shape(scan)
    sizes = (stack[axis], *scan.kspace.shape[-2:])
    partition, phase, read = (frequencies(size) / size for size in sizes)

    def weighted(plane: Array, index: Shape) -> Array:
        weights = gain(partition, phase[:, np.newaxis], read[index[axis]])
        return to_image(to_kspace(plane, (-1,)) * weights.astype(np.float32), (-1,))

    columns = exchanged(scan.kspace, stack, axis, check, spill=spill, after=weighted)
    return exchanged(columns, columns.stack, axis, check, spill=spill)


def readout_window(kspace: Array, positions: Array, size: int, weights: Array | float = 1) -> Array:
    """Return the k-space of some of the `size` positions along the readout."""
    image = to_image(resize_centred(kspace, (size,)), (-1,))
    return to_kspace(image.take(positions, axis=-1, mode="wrap") * np.float32(weights), (-1,))


def narrowed(scan: Scan, positions: Array, weights: Array | float = 1) -> Scan:
    """Keep some positions along the readout, in memory. Adjacent ones keep its sampling."""
    size, whole = scan.kspace.shape[-1], true_mask(scan)
    is_slab = len(positions) > 1 and bool((np.diff(positions) == 1).all())
    if not is_slab:
        whole = np.asarray(whole.any(axis=-1, keepdims=True))
    mask, volume_mask = split_mask(
        regridded(whole, (whole.shape[-2], len(positions))), slice_axis(scan)
    )

    def window(planes: Stack, weights: Array | float) -> Array:
        cut = partial(readout_window, positions=positions, size=size, weights=weights)
        return np.asarray(map_planes(cut, planes, planes.shape[:-3]))

    noise = scan.noise_covariance
    if noise is not None and not is_slab:
        noise = noise * readout_share(scan)
    return replace(
        scan,
        kspace=window(scan.kspace, weights) * mask,
        mask=mask,
        volume_mask=volume_mask,
        calibration=None if scan.calibration is None else window(scan.calibration, 1),
        noise_covariance=noise,
        phantom=None,
    )


def one_volume(scan: Scan, part: tuple[slice, ...]) -> Scan:
    """Return the volume that `part` picks from the leading axes. A lazy scan stays lazy."""
    stack = stack_shape(scan)

    def picked(values: Stack) -> Stack:
        own = values.shape[:-3]
        ranges = [
            range(n)[cut] if n > 1 else range(1)
            for n, cut in zip(own, part[-len(own) :], strict=False)
        ]

        def load(index: Shape) -> Array:
            return np.asarray(values[tuple(r[at] for r, at in zip(ranges, index, strict=True))])

        planes = LazyStack(tuple(map(len, ranges)), values.shape[-3:], values.dtype, load)
        return planes if isinstance(values, LazyStack) else np.asarray(planes)

    if math.prod(stack) == stack[slice_axis(scan)]:
        return scan
    mask, volume_mask = split_mask(np.asarray(picked(true_mask(scan))), slice_axis(scan))
    if (table := scan.readouts) is not None:
        kept = [range(n)[cut] for n, cut in zip(table.stack, part, strict=False)]
        table = table.picked(list(itertools.product(*kept)), tuple(map(len, kept)))
    return replace(
        scan,
        readouts=table,
        geometry=plane_geometry(scan, tuple(cut.start or 0 for cut in part)),
        kspace=picked(scan.kspace),
        mask=mask,
        volume_mask=volume_mask,
        calibration=None if scan.calibration is None else picked(scan.calibration),
        shots=None,
        breathing=None,
        acquired_lines=None,
    )


def first_volume(scan: Scan) -> Scan:
    return one_volume(
        scan, tuple(slice(None) if name == "slice" else slice(1) for name in scan.leading_axes)
    )


def central_partition(scan: Scan) -> Scan:
    """Return that of the first volume, as a 2D scan of one thick slice."""
    volume = first_volume(scan)
    indices = list(np.ndindex(stack_shape(volume)))
    mask = true_mask(volume)[indices[len(indices) // 2]][0]
    total = sum(volume.kspace[index] for index in indices) / math.sqrt(len(indices))
    return Scan(
        kspace=np.asarray(total * mask, np.complex64),
        mask=mask,
        has_phase=scan.has_phase,
        geometry=scan.geometry,
        noise_covariance=scan.noise_covariance,
    )
