"""Writes NIfTI. An image that was read from it keeps its header and the files beside it."""

import gzip
import itertools
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.geometry import Geometry
from napari_kspace.core.provenance import stem_of
from napari_kspace.core.scan import is_volume
from napari_kspace.io.export import FORMAT_MARK, Export
from napari_kspace.io.images.nifti import geometry_in
from napari_kspace.io.images.nifti_file import Layout
from napari_kspace.io.images.sidecars import description_of, phase_name
from napari_kspace.io.placement import RAS_TO_LPS
from napari_kspace.physics.arrays import Array, Shape

_LONGEST_AXIS = 2**15 - 1


def write_nifti(path: Path, export: Export) -> None:
    origin, (layout, source) = export.scan.origin, layout_for(export)
    _write(path, layout, export, plane_for(layout, export))
    beside = dict(origin.sidecars) if origin and source else {}
    if (export.scan.protocol or export.scan.geometry.mm_per_hz) and ".json" not in beside:
        description = description_of(export, layout.axes)
        beside[".json"] = json.dumps(description, indent=2).encode()
    for suffix, content in beside.items():
        path.with_name(stem_of(path) + suffix).write_bytes(content)
    if origin and source and origin.is_pair and export.scan.has_phase and export.content == "image":
        _write(phase_name(path), layout, export, lambda at: np.angle(export.complex_plane(at)))


def layout_for(export: Export) -> tuple[Layout, Layout | None]:
    """Return the layout to write, and the source's if it was made from that."""
    source = _source_layout(export)
    return Layout(_new_head(export)) if source is None else _adapted(source, export), source


def plane_for(layout: Layout, export: Export) -> Callable[[Shape], Array]:
    """Return the way to a plane. The image of a complex source stays complex."""
    is_complex = export.scan.has_phase and layout.header.get_data_dtype().kind == "c"
    return export.complex_plane if is_complex and export.content == "image" else export.plane


def _write(path: Path, layout: Layout, export: Export, plane: Callable[[Shape], Array]) -> None:
    header, indices = layout.header, export.indices(export.axes_with_slice_last)
    kind = np.complex64 if np.iscomplexobj(plane((0,) * len(export.stack))) else np.float32
    header.set_data_dtype(kind)
    header["scl_slope"], header["scl_inter"] = 1, 0
    header.set_data_offset(len(layout.head))
    together = 1 if layout.slice_axis == 2 else layout.shape[-3]
    is_packed = path.suffix.lower() == ".gz"
    with gzip.open(path, "wb", compresslevel=3) if is_packed else path.open("wb") as file:
        file.write(header.binaryblock + layout.head[len(header.binaryblock) :])
        while block := [plane(index) for index in itertools.islice(indices, together)]:
            values = np.transpose(block, [layout.axes.index(axis) for axis in (2, 1, 0)])
            file.write(values.astype(header.get_data_dtype()).tobytes())


def _grid(export: Export) -> Shape:
    return export.sizes.get("slice", 1), *export.plane_shape


def _source_layout(export: Export) -> Layout | None:
    """Return the source's, if the scan still covers the same volumes."""
    origin, geometry = export.scan.origin, export.scan.geometry
    if origin is None or not isinstance(source := origin.header, Layout):
        return None
    others = [size for name, size in export.sizes.items() if name != "slice"]
    if others != [size for size in source.shape[:-3] if size != 1]:
        return None
    old, axes = geometry_in(source).voxel_size, ("slice", *geometry.source_plane_axes)
    extent = np.multiply(_grid(export), [geometry.spacing(axis) for axis in axes])
    return source if np.allclose(extent, np.multiply(source.shape[-3:], old or 1)) else None


def _adapted(source: Layout, export: Export) -> Layout:
    """Change only what a correction outdates: the grid, and a phase axis that was overruled."""
    header, grid = source.header, _grid(export)
    if grid != source.shape[-3:]:
        _refine(
            header, dict(zip(source.axes, zip(source.shape[-3:], grid, strict=True), strict=True))
        )
    slices, rows, columns = source.axes
    used = (rows, columns, slices) if export.scan.geometry.read_first else (columns, rows, slices)
    stated = header.get_dim_info()
    if any(theirs not in (None, ours) for theirs, ours in zip(stated, used, strict=True)):
        header.set_dim_info(*used if export.scan.geometry.knows_phase_axis else ())
    header["descrip"] = header["descrip"].item() or FORMAT_MARK
    return Layout(header.binaryblock + source.head[len(header.binaryblock) :], slices)


def _refine(header: Any, sizes: dict[int, tuple[int, int]]) -> None:
    """Describe a grid with (old, new) sizes, whose voxel at ``n // 2`` stays in place."""
    step, shape = np.eye(4), list(header.get_data_shape())
    for axis, (old, new) in sizes.items():
        step[axis, axis], step[axis, 3] = old / new, old // 2 - new // 2 * old / new
        shape[axis : axis + 1] = [new] * (axis < len(shape))
    quaternion_origin = (header.get_qform() @ step)[:3, 3] if header["qform_code"] else None
    header.set_sform(header.get_sform() @ step, int(header["sform_code"]))
    header["dim"][1 : len(shape) + 1] = shape
    header["pixdim"][1:4] *= step.diagonal()[:3]
    if quaternion_origin is not None:
        header["qoffset_x"], header["qoffset_y"], header["qoffset_z"] = quaternion_origin


def _new_head(export: Export) -> bytes:
    import nibabel

    geometry, (rows, columns) = export.scan.geometry, export.plane_shape
    sizes = [export.sizes.get(name, 1) for name in reversed(export.axes_with_slice_last)]
    if len(sizes) > 5:
        raise KspaceError("The scan has more axes than NIfTI can hold. Save it as .kspace.h5.")
    shape = (columns, rows, *sizes)
    header: Any = nibabel.Nifti1Header() if max(shape) <= _LONGEST_AXIS else nibabel.Nifti2Header()
    header.set_data_shape(shape)
    header["pixdim"][1:4] = [
        geometry.spacing(a) for a in (*geometry.source_plane_axes[::-1], "slice")
    ]
    if geometry.orientation:
        header.set_qform(affine := _affine(geometry, header["pixdim"][1:4], (rows, columns)), 1)
        header.set_sform(affine, 1)
    # Only in single-shot EPI does a frame take one repetition time.
    is_series = export.axes_with_slice_last[-2:-1] == ("repetition",) and geometry.mm_per_hz
    period = export.scan.protocol.get("repetition_time_ms", 0) / 1e3
    if is_timed := bool(
        is_series and period and export.scan.shots is None and not is_volume(export.scan)
    ):
        header["pixdim"][4] = period
    header.set_xyzt_units("mm" if geometry.voxel_size else "unknown", "sec" if is_timed else None)
    if geometry.knows_phase_axis:
        header.set_dim_info(*((1, 0) if geometry.read_first else (0, 1)), 2)
    header["descrip"] = FORMAT_MARK
    return bytes(header.binaryblock.ljust(header.single_vox_offset, b"\0"))


def _affine(geometry: Geometry, steps: Array, plane: Shape) -> Array:
    affine = np.eye(4)
    directions = np.array(geometry.orientation)[[1, 2, 0] if geometry.read_first else [2, 1, 0]]
    affine[:3, :3] = directions.T * steps
    affine[:3, 3] = geometry.position or 0
    affine[:3, 3] -= affine[:3, :2] @ (plane[1] // 2, plane[0] // 2)
    return np.asarray(RAS_TO_LPS @ affine)
