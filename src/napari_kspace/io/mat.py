"""MATLAB's .mat files: version 5 (which -v6 and -v7 also write) and 7.3."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import scipy

from napari_kspace.io import hdf5
from napari_kspace.io.bare.stored import StoredArray
from napari_kspace.io.guards import check_complete

if TYPE_CHECKING:
    import h5py

MAGIC = b"MATLAB"
_HEADER_BYTES = 128
_DEEPEST_NESTING = 8
# Longer cell and struct arrays hold a header per line, or the like.
_MOST_CELLS = 256


@contextmanager
def open_version_5(path: Path) -> Iterator[list[StoredArray]]:
    _check_length(path)
    variables = scipy.io.loadmat(path, appendmat=False)  # mat_dtype=True drops imaginary parts
    yield [
        array
        for name, value in variables.items()
        if not name.startswith("__")
        for array in _walk_version_5(name, value)
    ]


@contextmanager
def open_version_73(path: Path) -> Iterator[list[StoredArray]]:
    with hdf5.open_file(path) as file:
        yield [
            array
            for name in file
            if not name.startswith("#")
            for array in _walk_version_73(name, file[name], _DEEPEST_NESTING)
        ]


def _check_length(path: Path) -> None:
    """Follow the variables' length tags, since scipy may drop a cut variable without a word."""
    length, position = path.stat().st_size, _HEADER_BYTES
    check_complete(length, position)
    with path.open("rb") as file:
        order = "<" if file.read(_HEADER_BYTES).endswith(b"IM") else ">"
        while position < length:
            check_complete(length, position + 8)
            file.seek(position)
            _, size = struct.unpack(f"{order}II", file.read(8))
            position += 8 + size
    check_complete(length, position)


def _element_name(name: str, position: int, count: int) -> str:
    return name if count == 1 else f"{name}({position + 1})"


def _walk_version_5(name: str, value: object) -> Iterator[StoredArray]:
    if not isinstance(value, np.ndarray):
        return
    if not value.dtype.hasobject:
        yield StoredArray(
            name=name, shape=value.shape, dtype=value.dtype, load=lambda: value, column_major=True
        )
    elif value.size <= _MOST_CELLS:
        for position, element in enumerate(value.ravel(order="F")):
            label = _element_name(name, position, value.size)
            if value.dtype.names:
                for field in value.dtype.names:
                    yield from _walk_version_5(f"{label}.{field}", element[field])
            else:
                yield from _walk_version_5(label, element)


def _walk_version_73(name: str, item: "h5py.HLObject", depth: int) -> Iterator[StoredArray]:
    import h5py

    not_numbers = item.attrs.get("MATLAB_class") in (b"char", b"logical", "char", "logical")
    if not depth or not_numbers or item.attrs.get("MATLAB_empty") or "MATLAB_sparse" in item.attrs:
        return
    if isinstance(item, h5py.Group):
        for field in item:
            yield from _walk_version_73(f"{name}.{field}", item[field], depth - 1)
    elif h5py.check_ref_dtype(item.dtype) is None:
        yield StoredArray(
            name=name,
            shape=item.shape[::-1],
            dtype=item.dtype,
            load=lambda: np.asarray(item[()]).T,
            column_major=True,
        )
    elif item.size <= _MOST_CELLS:
        for position, reference in enumerate(item[()].flat):
            label = _element_name(name, position, item.size)
            yield from _walk_version_73(label, item.file[reference], depth - 1)
