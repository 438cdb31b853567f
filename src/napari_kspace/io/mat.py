"""MATLAB's .mat files: version 5 (which -v6 and -v7 also write) and 7.3."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import scipy

from napari_kspace.core.errors import KspaceError
from napari_kspace.io import hdf5, mat5
from napari_kspace.io.bare.stored import StoredArray
from napari_kspace.io.export import FORMAT_MARK, Export
from napari_kspace.physics.arrays import Array

if TYPE_CHECKING:
    import h5py

MAGIC = b"MATLAB"
_MOST_BYTES = 2**31 - 2**10


@contextmanager
def open_version_5(path: Path) -> Iterator[list[StoredArray]]:
    variables = dict(mat5.variables(path.read_bytes()))
    texts = {name: value for name, value in variables.items() if isinstance(value, str)}
    is_ours = texts.get("format") == FORMAT_MARK
    yield [
        StoredArray(
            name=name,
            shape=value.shape,
            dtype=value.dtype,
            load=partial(np.asarray, value),
            column_major=True,
            stated={
                "domain": "kspace" if name == "kspace" else "image",
                "axes": texts.get("axes"),
                "centred": True,
            }
            if is_ours
            else {},
        )
        for name, value in variables.items()
        if isinstance(value, np.ndarray)
    ]


def write_mat(path: Path, export: Export) -> None:
    """Write version 5, with the plane first, as MATLAB's users expect."""
    shape, is_complex = export.stack + export.plane_shape, export.content in ("kspace", "complex")
    if math.prod(shape) * (8 if is_complex else 4) > _MOST_BYTES:
        raise KspaceError("A .mat variable holds at most 2 GB. Save it as .kspace.h5 or .cfl.")
    values: Array = np.reshape(list(export.planes()), shape)
    axes = (*export.leading_axes, *export.plane_axes)
    order = [len(axes) - 2, len(axes) - 1, *reversed(range(len(axes) - 2))]
    variables: dict[str, object] = {
        # A variable named complex would hide MATLAB's function.
        export.content.replace("complex", "image"): values.transpose(order),
        "axes": ",".join(axes[at] for at in order),
        "format": FORMAT_MARK,
    }
    if export.scan.geometry.voxel_size:
        own = (*export.scan.leading_axes, *export.plane_axes)
        variables["spacing_mm"] = [export.scan.geometry.spacing(own[at]) for at in order]
    scipy.io.savemat(str(path), variables, appendmat=False)


@contextmanager
def open_version_73(path: Path) -> Iterator[list[StoredArray]]:
    with hdf5.open_file(path) as file:
        yield [
            array
            for name in file
            if not name.startswith("#")
            for array in _walk_version_73(name, file[name], mat5.DEEPEST_NESTING)
        ]


def _walk_version_73(name: str, item: "h5py.HLObject", depth: int) -> Iterator[StoredArray]:
    import h5py

    not_numbers = item.attrs.get("MATLAB_class") in (b"char", b"logical", "char", "logical")
    if not depth or not_numbers or item.attrs.get("MATLAB_empty") or "MATLAB_sparse" in item.attrs:
        return
    if isinstance(item, h5py.Group):
        for field in item:
            yield from _walk_version_73(f"{name}.{field}", item[field], depth - 1)
    elif h5py.check_ref_dtype(item.dtype) is None:
        yield hdf5.describe(name, item, reverse=True)
    elif item.size <= mat5.MOST_CELLS:
        for position, reference in enumerate(item[()].flat):
            label = mat5.element_name(name, position, item.size)
            yield from _walk_version_73(label, item.file[reference], depth - 1)
