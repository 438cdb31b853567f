"""Reads NIfTI. Of the two axes in a slice, the first is our columns, and the second our rows."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_kspace.core.axes import stack_names
from napari_kspace.core.geometry import Geometry
from napari_kspace.core.lazy import LazyStack
from napari_kspace.core.scan import Scan
from napari_kspace.io.images import sidecars
from napari_kspace.io.images.nifti_file import Layout, read_head, read_planes
from napari_kspace.io.images.phase_units import in_radians
from napari_kspace.io.images.volume import scan_of_images, stated_encoding, with_phase_axis
from napari_kspace.io.loaded import Loaded, chosen_measurement
from napari_kspace.io.options import ReadOptions
from napari_kspace.io.placement import geometry_of_affine
from napari_kspace.physics.arrays import Array, Shape

_MM_PER_UNIT = {1: 1000.0, 3: 0.001}
_AXES = {"i": 0, "j": 1, "k": 2}
_THICK = 1.5  # times the other sides. Pixels within a slice seldom differ this much.


def read_nifti(path: Path, options: ReadOptions) -> Loaded:
    pair = _matching_pair(path)
    labels = [f"{pair[0].name} with its phase, {pair[1].name}"] if pair else []
    is_phase = bool(pair and path == pair[1])
    index, notes = chosen_measurement(
        [*labels, "this file alone"], options.measurement, int(is_phase)
    )
    pair = None if index else pair
    path = pair[0] if pair else path
    carried = sidecars.read_sidecars(path)
    description, remarks = sidecars.description_in(carried)
    layout, phase_axis, guesses = acquired_axes(Layout(read_head(path)), description, options)
    planes = read_planes(path, layout)
    load = planes.load if isinstance(planes, LazyStack) else planes.__getitem__
    if pair:
        load, unit_guess = _with_phase(load, pair[1], layout.slice_axis)
        notes += unit_guess
    scan = scan_in(path, layout, load, description, phase_axis, options, [*guesses, *remarks])
    scan = replace(scan, notes=(*notes, *scan.notes), header=sidecars.fields_in(description))
    return Loaded(scan, {"header": layout, "sidecars": carried, "is_pair": bool(pair)})


def scan_in(
    path: Path,
    layout: Layout,
    load: Callable[[Shape], Array],
    description: dict[str, Any],
    phase_axis: int | None,
    options: ReadOptions,
    notes: list[str],
) -> Scan:
    *outer, rows, columns = layout.shape
    stack = {name: n for name, n in zip(stack_names(len(outer)), outer, strict=True) if n != 1}
    is_horizontal = None if phase_axis is None else phase_axis == layout.axes[2]
    chosen = replace(options, axes=None) if _named_axes(options) else options
    geometry, guess = with_phase_axis(geometry_in(layout), chosen, is_horizontal)
    encoding = stated_encoding(description.get("MRAcquisitionType"))
    scan = scan_of_images(path, stack, (rows, columns), load, geometry, guess + notes, encoding)
    return replace(scan, protocol=sidecars.protocol_in(description))


def affine_in_mm(layout: Layout) -> Array:
    header = layout.header
    affine: Array = header.get_best_affine()
    affine[:3] *= _MM_PER_UNIT.get(int(header["xyzt_units"]) % 8, 1.0)
    return affine


def geometry_in(layout: Layout) -> Geometry:
    """Return it for (slice, rows, columns)."""
    header, affine = layout.header, affine_in_mm(layout)[:, [*layout.axes[::-1], 3]]
    is_placed = bool(header["sform_code"] > 0 or header["qform_code"] > 0)
    return geometry_of_affine(affine, layout.shape[-2:], is_placed)


def _named_axes(options: ReadOptions) -> list[str]:
    """Return the names of i, j and k, if the user gave all three."""
    names = (options.axes or "").split(",")[:-4:-1]
    return names if sorted(names) == ["phase", "read", "slice"] else []


def acquired_axes(
    layout: Layout,
    description: dict[str, Any],
    options: ReadOptions,
    slowest_first: Sequence[int] = (2, 1, 0),
) -> tuple[Layout, int | None, list[str]]:
    """Find the axis of the slices, and that of phase encoding if it is stated."""
    if names := _named_axes(options):
        return replace(layout, slice_axis=names.index("slice")), names.index("phase"), []
    read, phase, slices = layout.header.get_dim_info()
    notes = []
    stated_phase, stated_slices = (
        _AXES.get(str(description.get(f"{name}Direction") or description.get(f"{name}Axis"))[:1])
        for name in ("PhaseEncoding", "SliceEncoding")
    )
    if stated_phase is not None and stated_phase != phase:
        if phase is not None:
            notes.append(
                "Its header and its JSON file name different phase axes. The JSON's is used."
            )
        read, phase = None, stated_phase
    free = [axis for axis in slowest_first if axis not in (read, phase)]
    named = [axis for axis in (slices, stated_slices) if axis is not None and axis in free]
    slice_axis = named[0] if named else _likeliest_slice_axis(layout, free)
    if not named and slice_axis != 2 and len(free) > 1:
        notes.append(
            f"Guessed that the slices lie along its axis {'ijk'[slice_axis]}. If they do not, name "
            "its axes k, j and i, as in axes=slice,phase,read."
        )
    if phase is None and read is not None:
        phase = 3 - read - slice_axis
    return replace(layout, slice_axis=slice_axis), phase, notes


def _likeliest_slice_axis(layout: Layout, free: list[int]) -> int:
    """Choose an axis of length 1, else one whose voxels are far thicker than the others'."""
    sizes, steps = layout.shape[:-4:-1], layout.header["pixdim"][1:4]
    flat = [axis for axis in free if sizes[axis] == 1]
    thick = [axis for axis in free if steps[axis] > _THICK * np.delete(steps, axis).max() > 0]
    return (*flat, *thick, *free)[0]


def _matching_pair(path: Path) -> tuple[Path, Path] | None:
    pair = sidecars.magnitude_and_phase(path)
    layouts = [Layout(read_head(file)) for file in pair or ()]
    is_real = all(layout.header.get_data_dtype().kind != "c" for layout in layouts)
    return pair if is_real and len({layout.shape for layout in layouts}) == 1 else None


def _with_phase(
    magnitudes: Callable[[Shape], Array], path: Path, slice_axis: int
) -> tuple[Callable[[Shape], Array], list[str]]:
    stored = np.nan_to_num(read_planes(path, Layout(read_head(path), slice_axis)))
    angles, notes = in_radians(stored, path.name)
    return lambda at: magnitudes(at) * np.exp(1j * angles[at]), notes
