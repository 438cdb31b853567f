"""From stored images to a scan."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_kspace.core.axes import PLANE_AXES
from napari_kspace.core.errors import KspaceError
from napari_kspace.core.geometry import Geometry
from napari_kspace.core.scan import SIGNED_NOTE, Encoding, Scan
from napari_kspace.engine.image_stack import with_images
from napari_kspace.io.guards import check_size
from napari_kspace.io.loaded import is_large, planes_from
from napari_kspace.io.options import ReadOptions
from napari_kspace.physics.arrays import Array, Shape
from napari_kspace.physics.fourier import to_kspace

_VERTICAL_GUESS = "Guessed that the phase axis is vertical. If it is not, set axes to read,phase."


def with_phase_axis(
    geometry: Geometry, options: ReadOptions, is_horizontal: bool | None
) -> tuple[Geometry, list[str]]:
    """Turn a (slice, rows, columns) geometry to its phase axis. Returns a note on a guess."""
    if options.axes is not None:
        *_, rows, columns = options.axes.split(",")
        if {rows, columns} != set(PLANE_AXES):
            raise KspaceError("For images, set axes to phase,read or read,phase (rows, columns).")
        is_horizontal = rows == "read"
    geometry = replace(geometry, knows_phase_axis=is_horizontal is not None)
    notes = [] if geometry.knows_phase_axis else [_VERTICAL_GUESS]
    return geometry.with_axes_exchanged() if is_horizontal else geometry, notes


def stated_encoding(acquisition_type: object) -> Encoding | None:
    """Translate DICOM's MRAcquisitionType."""
    known: dict[str, Encoding] = {"2D": "2d", "3D": "3d"}
    return known.get(str(acquisition_type).strip().upper())


def stacked_by(counters: Mapping[str, Array]) -> tuple[dict[str, int], Array]:
    """Sort images by their counters, of which ``slice`` comes last, and ``repetition`` is one.

    Returns the axes that vary, and each plane's image. Counters that form no full table are
    merged into repetitions.
    """
    codes = {name: np.unique(values, return_inverse=True)[1] for name, values in counters.items()}
    counts = np.bincount(codes["slice"])
    if np.ptp(counts):
        raise KspaceError(
            f"The series is incomplete: its slices have {counts.min()} to {counts.max()} images "
            "each. Copy it again."
        )
    sizes = {name: int(code.max()) + 1 for name, code in codes.items()}
    distinct = np.unique(np.column_stack([*codes.values()]), axis=0)
    order = np.lexsort([*codes.values()][::-1])
    if not math.prod(sizes.values()) == len(distinct) == len(order):
        sizes = {"repetition": int(counts[0]), "slice": len(counts)}
        order = order[np.argsort(codes["slice"][order], kind="stable")].reshape(len(counts), -1).T
    stack = {name: size for name, size in sizes.items() if size > 1}
    return stack, order.reshape(tuple(stack.values()))


def scan_of_images(
    path: Path,
    stack: dict[str, int],
    plane: Shape,
    load: Callable[[Shape], Array],
    geometry: Geometry,
    notes: list[str],
    encoding: Encoding | None = None,
    *,
    is_unsigned: bool = False,
) -> Scan:
    """Make a scan of ([coil,] rows, columns) images.

    A large real-valued series stays on disk. It is read once for negative and missing values,
    unless its header rules them out, as `is_unsigned` says.
    """
    shape = tuple(stack.values())
    check_size(shape, plane)
    if min(plane[-2:]) < 2 or 0 in shape:
        raise KspaceError("It holds a single line, and no image. Open a 2D image or a volume.")
    is_masked = False

    def finite(index: Shape) -> Array:
        nonlocal is_masked
        values = load(index)
        if (is_finite := np.isfinite(values)).all():
            return values
        is_masked = True
        return np.where(is_finite, values, 0)

    if np.iscomplexobj(load((0,) * len(shape))) or len(plane) > 2 or not is_large((*shape, *plane)):
        images = np.reshape([finite(index) for index in np.ndindex(shape)], (*shape, *plane))
        axes = (*stack, *("coil",) * (len(plane) - 2), *geometry.source_plane_axes)
        scan = Scan.from_array(images, axes, "image")
    else:
        own = plane[::-1] if geometry.read_first else plane
        is_signed = not is_unsigned and bool(min(finite(at).min() for at in np.ndindex(shape)) < 0)

        def image(index: Shape) -> Array:
            return np.asarray(geometry.in_source_order(finite(index)), np.float32)

        kspace = planes_from(path, shape, (1, *own), lambda at: to_kspace(image(at))[np.newaxis])
        scan = Scan(
            kspace=with_images(kspace, planes_from(path, shape, own, image, np.float32)),
            mask=np.ones(own, bool),
            leading_axes=tuple(stack),
            has_phase=False,
            is_signed=is_signed,
            notes=(SIGNED_NOTE,) * is_signed,
        )
    masking = [
        "Some voxels are NaN or infinite, as outside a mask. They were set to 0."
    ] * is_masked
    return replace(
        scan, geometry=geometry, encoding=encoding, notes=(*notes, *masking, *scan.notes)
    )
