"""Reads a bare array. A large one stays on disk, and its guesses come from a few of its parts."""

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from napari_kspace.core.axes import SCAN_AXES
from napari_kspace.core.errors import KspaceError
from napari_kspace.core.mask_stack import MaskStack
from napari_kspace.core.scan import SIGNED_NOTE, Scan, plane_mask, split_mask, stack_shape
from napari_kspace.io.bare.centring import centre_kspace
from napari_kspace.io.bare.evidence import Evidence, Profile
from napari_kspace.io.bare.interpret import Interpretation, interpret
from napari_kspace.io.bare.plane import guess_partition, plane_by_size
from napari_kspace.io.bare.sensors import with_sensors
from napari_kspace.io.bare.stored import StoredArray, as_complex, choose
from napari_kspace.io.bare.survey import Survey, survey
from napari_kspace.io.guards import check_size
from napari_kspace.io.loaded import Loaded, is_large, planes_from
from napari_kspace.io.options import ReadOptions, Shift
from napari_kspace.io.partitions import slices_from
from napari_kspace.physics.arrays import Array, BoolArray, Shape
from napari_kspace.physics.fourier import resize_centred

_SAMPLED_PARTS = 4  # more give surer guesses, and take longer to open
_BLOCK_SAMPLES = 2**23  # held in memory, so that a fast axis takes fewer passes over the file
_CENTRE = (16, 16)  # the samples of each partition that are kept to find the central one

PlaneOf = Callable[[Shape], tuple[Array, BoolArray]]
"""Gives a plane's k-space and mask."""


def read_arrays(
    opener: Callable[[Path], AbstractContextManager[list[StoredArray]]],
    path: Path,
    options: ReadOptions,
) -> Loaded:
    with opener(path) as arrays:
        stored = choose(arrays, options.variable)
        found = _streamed(path, arrays, stored, options) or interpret(arrays, stored, options)
        sensors = options.sensor_variables
        scan = with_sensors(found, arrays, sensors) if sensors else found.scan
    return Loaded(scan, {"stored": found.stored})


def _streamed(
    path: Path, arrays: list[StoredArray], stored: StoredArray, options: ReadOptions
) -> Interpretation | None:
    """Return None unless the array is large, and has partitions or a stack of planes."""
    parts, long_axes = stored.parts, stored.long_axes
    if not (parts and is_large(stored.shape) and stored.could_be_scan and len(long_axes) > 2):
        return None
    check_size(stored.shape)
    whole, names = survey(stored.shape, parts), _given_names(stored, options, long_axes)
    profiles = whole.profiles
    if not np.isfinite(profiles[0].energy).all() or not profiles[0].energy.any():
        return None
    partition = _partition_axis(profiles, names, long_axes, stored.column_major)

    def from_sample(axis: int, chosen: Array) -> Interpretation | None:
        sample = np.concatenate([parts.read(axis, slice(n, n + 1)) for n in chosen.tolist()], axis)
        try:
            return interpret(arrays, replace(stored, load=lambda: sample), options, partition)
        except KspaceError:
            return None  # the whole array gives the message with the right sizes

    if partition is None:
        return _streamed_stack(path, stored, whole, names, from_sample)
    strongest = np.argsort(profiles[partition].energy)[-_SAMPLED_PARTS:]
    found = from_sample(partition, np.sort(strongest))
    if found is None or found.stored.read_as["domain"] != "kspace":
        return None
    planes, count = _planes(found, stored, partition, "slice"), stored.shape[partition]
    volume = _lazy_volume(path, found, planes, count, options.shift, partition in names)
    return None if volume is None else replace(found, scan=volume)


def _streamed_stack(
    path: Path,
    stored: StoredArray,
    whole: Survey,
    names: dict[int, str],
    from_sample: Callable[[int, Array], Interpretation | None],
) -> Interpretation | None:
    """Stream along the slowest axis that proves to be a plain stack."""
    assert stored.parts is not None
    profiles, long_axes, slowest = whole.profiles, stored.long_axes, stored.parts.slowest_axis
    for axis in long_axes if slowest == long_axes[0] else long_axes[::-1]:
        filled = np.flatnonzero(profiles[axis].energy)
        if len(filled) <= _SAMPLED_PARTS or not _may_be_stack(stored, profiles, names, axis):
            continue
        spread = (np.arange(_SAMPLED_PARTS) + 0.5) * len(filled) / _SAMPLED_PARTS
        if (found := from_sample(axis, filled[spread.astype(int)])) is None:
            return None
        read_as = found.stored.read_as["axes"].split(",")
        name = read_as[axis if len(read_as) == len(stored.shape) else long_axes.index(axis)]
        if name in found.scan.leading_axes and "partition" not in read_as:
            planes = _planes(found, stored, axis, name)
            # In k-space the zeros give the mask, so parts that share them need no second reading.
            is_shared = axis == slowest and found.stored.read_as["domain"] == "kspace"
            same_mask = whole.same_zeros if is_shared else range(stored.shape[axis])
            scan = _lazy_stack(path, found.scan, planes, name, same_mask)
            if whole.has_negatives and not (scan.has_phase or scan.is_signed):
                scan = replace(scan, is_signed=True, notes=(*scan.notes, SIGNED_NOTE))
            return replace(found, scan=scan)
    return None


def _given_names(stored: StoredArray, options: ReadOptions, long_axes: list[int]) -> dict[int, str]:
    if not (given := options.axes or stored.stated.get("axes")):
        return {axis: name for axis, name in stored.axes.items() if axis in long_axes}
    names = str(given).split(",")
    return dict(
        zip(long_axes if len(names) == len(long_axes) else range(len(names)), names, strict=True)
    )


def _partition_axis(
    profiles: list[Profile], names: dict[int, str], long_axes: list[int], column_major: bool
) -> int | None:
    if named := [axis for axis in long_axes if names.get(axis) == "partition"]:
        return named[0]
    encoded = {a: profiles[a] for a in long_axes if a not in names and profiles[a].may_be_encoded}
    return guess_partition(encoded, column_major) if len(encoded) == 3 else None


def _may_be_stack(
    stored: StoredArray, profiles: list[Profile], names: dict[int, str], axis: int
) -> bool:
    if axis in names:
        return names[axis] not in (*SCAN_AXES, "complex")
    long_axes = stored.long_axes
    if len(encoded := [a for a in long_axes if profiles[a].may_be_encoded]) == 2:
        return axis not in encoded
    return axis not in (*encoded, *plane_by_size(stored.shape, long_axes, stored.column_major))


def _planes(found: Interpretation, stored: StoredArray, axis: int, name: str) -> PlaneOf:
    """Read the planes of the whole array as those of its sample were read."""
    assert stored.parts is not None
    sample, read = found.scan, stored.parts.read
    place, shape = sample.leading_axes.index(name), sample.kspace.shape[-3:]
    # Along a fast axis, each read goes through the whole file.
    is_slowest = axis == stored.parts.slowest_axis
    together = _BLOCK_SAMPLES * stored.shape[axis] // math.prod(stored.shape)
    step = 1 if is_slowest else max(1, together)
    block = lru_cache(1)(lambda first: as_complex(read(axis, slice(first, first + step))))

    @lru_cache(1)
    def part(number: int) -> Scan | None:
        values = block(number - number % step).take([number % step], axis)
        return found.convert(values) if values.any() else None

    def plane(index: Shape) -> tuple[Array, BoolArray]:
        scan, within = part(index[place]), (*index[:place], 0, *index[place + 1 :])
        if scan is None:
            return np.zeros(shape, np.complex64), np.zeros(shape[1:], bool)
        return scan.kspace[within], plane_mask(scan, within)

    return plane


def _in_file_order(sample: Scan, place: int, count: int) -> tuple[Shape, list[Shape]]:
    """Return the whole stack, and its indices with the streamed axis as the slowest."""
    stack = (*stack_shape(sample)[:place], count, *stack_shape(sample)[place + 1 :])
    return stack, sorted(np.ndindex(stack), key=lambda index: index[place])


def _lazy_stack(
    path: Path, sample: Scan, plane: PlaneOf, name: str, same_mask: Sequence[int]
) -> Scan:
    """For each index of the named axis, `same_mask` gives the first that has its mask."""
    place = sample.leading_axes.index(name)
    stack, indices = _in_file_order(sample, place, len(same_mask))
    kspace = planes_from(path, stack, sample.kspace.shape[-3:], lambda at: plane(at)[0])
    masks = MaskStack(stack)
    for index in indices:
        first = (*index[:place], same_mask[index[place]], *index[place + 1 :])
        masks.put(index, plane(index)[1] if first == index else masks[first])
    return replace(sample, kspace=kspace, mask=masks.finish())


def _lazy_volume(
    path: Path,
    found: Interpretation,
    plane: PlaneOf,
    count: int,
    shift: Shift | None,
    is_named: bool,
) -> Scan | None:
    """Centre the partitions, judging by the middle of each, and transform them to slices."""
    sample, place = found.scan, found.scan.leading_axes.index("slice")
    (stack, indices), shape = _in_file_order(sample, place, count), sample.kspace.shape[-3:]
    middles = np.zeros((*stack, shape[0], *_CENTRE), np.complex64)
    masks = np.zeros((*stack, 1, *shape[1:]), bool)
    for index in indices:
        values, masks[index] = plane(index)
        middles[index] = resize_centred(values, _CENTRE)
    if not is_named and not Evidence.of(middles, place).is_clearly_encoded:
        return None
    centred = centre_kspace(middles, {"partition": place}, found.centred, shift)
    line = [count if axis == place else 1 for axis in range(middles.ndim)]
    # Centring moves, pads and turns partitions. Numbers from 1 show where each has come from.
    moved = centred.replay()(np.arange(1.0, count + 1).reshape(line)).ravel()
    sources = np.round(np.abs(moved)).astype(int) - 1

    def load(index: Shape) -> Array:
        at = index[place]
        if sources[at] < 0:
            return np.zeros(shape, np.complex64)
        values = plane((*index[:place], int(sources[at]), *index[place + 1 :]))[0]
        return np.asarray(values * np.complex64(moved[at] / (sources[at] + 1)))

    line[place] = len(sources)
    mask, volume_mask = split_mask(masks.take(sources, place) & (sources >= 0).reshape(line), place)
    stack = (*stack[:place], len(sources), *stack[place + 1 :])
    return replace(
        sample,
        kspace=slices_from(path, stack, place, shape, load),
        mask=mask,
        volume_mask=volume_mask,
        encoding="3d",
        notes=(*sample.notes, *centred.notes),
    )
