"""The fastMRI layout: sorted k-space, (slice, [coil,] read, phase), with an ISMRMRD header."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.geometry import Geometry
from napari_kspace.core.lazy import Stack
from napari_kspace.core.mask_stack import MaskStack
from napari_kspace.core.sampling import mask_from_zeros
from napari_kspace.core.scan import Scan
from napari_kspace.io import hdf5
from napari_kspace.io.loaded import Loaded, planes_from
from napari_kspace.io.options import ReadOptions
from napari_kspace.io.raw import mrd_header
from napari_kspace.io.raw.readouts import Encoding
from napari_kspace.physics.arrays import Array, BoolArray, Shape, shape_text


def is_fastmri(file: Any) -> bool:
    return "kspace" in file and "ismrmrd_header" in file


def read_fastmri(path: Path, options: ReadOptions) -> Loaded:
    with hdf5.open_file(path) as file:
        shape, dtype = file["kspace"].shape, file["kspace"].dtype
        header = mrd_header.text_of(file["ismrmrd_header"])
    if dtype.kind != "c" or len(shape) not in (3, 4) or min(shape[-2:]) < 2 or 0 in shape:
        raise KspaceError(
            f"Its kspace is {shape_text(shape)} {dtype.name}, not fastMRI's complex (slice, coil, "
            "read, phase). Save that array alone, to have its axes guessed."
        )
    encoding = mrd_header.encoding_of(mrd_header.encoding_section(header, 0))
    absolute, (samples, lines) = path.absolute(), shape[-2:]

    plane = (shape[1] if len(shape) == 4 else 1, lines, samples)

    def load(index: Shape = ()) -> Array:
        with hdf5.open_file(absolute) as file:
            values = np.asarray(file["kspace"][index], np.complex64)
        return values.reshape(*shape[len(index) : 1], -1, samples, lines).swapaxes(-2, -1)

    kspace = planes_from(path, shape[:1], plane, load, load_all=load)
    geometry, notes = _geometry(encoding, lines, samples)
    scan = Scan(
        kspace=kspace,
        mask=_masks(kspace, absolute),
        leading_axes=("slice",),
        geometry=geometry,
        notes=notes,
        encoding="2d",
    )
    return Loaded(mrd_header.described(scan, header))


def _masks(kspace: Stack, path: Path) -> BoolArray:
    """Take the mask from the zeros, which cover the padding that a stored mask leaves out.

    One coil shows whether a slice is sampled like the one before, and then the rest is not read.
    """
    masks, zeros = MaskStack(kspace.shape[:1]), None
    with hdf5.open_file(path) as file:
        stored = file["kspace"]
        for at in range(len(stored)):
            before, zeros = zeros, (stored[at, 0] if stored.ndim == 4 else stored[at]) == 0
            is_same = before is not None and np.array_equal(before, zeros) and not zeros.all()
            masks.put((at,), masks[at - 1,] if is_same else mask_from_zeros(kspace[at]))
    return masks.finish()


def _geometry(encoding: Encoding, lines: int, samples: int) -> tuple[Geometry, tuple[str, ...]]:
    thickness, *fov = encoding.fov
    known = Geometry(read_first=True, knows_phase_axis=True)
    if min(fov) <= 0:
        return known, ("Its header gives no field of view.",)
    shown, _, notes = encoding.oversampling()
    voxel_size = (thickness or 1.0, fov[0] / lines, fov[1] / samples)
    return replace(known, voxel_size=voxel_size, displayed_fov=shown), tuple(notes)
