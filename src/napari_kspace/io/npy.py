"""NumPy's .npy and .npz files. Nothing is ever unpickled."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.io.bare.stored import Parts, StoredArray
from napari_kspace.io.export import Export
from napari_kspace.io.guards import BoundedFile, check_complete
from napari_kspace.physics.arrays import Array

MAGIC = b"\x93NUMPY"
ZIP_MAGICS = (b"PK\x03\x04", b"PK\x05\x06")


@contextmanager
def open_npy(path: Path) -> Iterator[list[StoredArray]]:
    yield [_describe("", partial(BoundedFile, path), path.stat().st_size, path)]


@contextmanager
def open_npz(path: Path) -> Iterator[list[StoredArray]]:
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if archive.infolist() and not members:
            raise KspaceError(
                "It is a zip archive with no NumPy arrays. Unpack it and open the scan inside; "
                "save a PyTorch tensor with numpy.save."
            )
        yield [
            _describe(member.filename[:-4], partial(archive.open, member), member.file_size)
            for member in members
        ]


def write_npy(path: Path, export: Export) -> None:
    with path.open("wb") as file:
        first = export.plane((0,) * len(export.stack))
        header = np.lib.format.header_data_from_array_1_0(np.ascontiguousarray(first))
        np.lib.format.write_array_header_1_0(file, {**header, "shape": export.stack + first.shape})
        for plane in export.planes():
            file.write(plane.tobytes())


def _describe(
    name: str, opener: Callable[[], IO[bytes]], length: int, path: Path | None = None
) -> StoredArray:
    with opener() as file:
        major, _ = np.lib.format.read_magic(file)
        if major == 1:
            shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, is_fortran, dtype = np.lib.format.read_array_header_2_0(file)
        start = file.tell()

    def load() -> Array:
        if dtype.hasobject:
            raise KspaceError(
                "It holds pickled Python objects, which are never loaded because they can run "
                "code. Save the numeric array itself with numpy.save."
            )
        check_complete(length, start + math.prod(shape) * dtype.itemsize)
        with opener() as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    is_whole = length >= start + math.prod(shape) * dtype.itemsize
    parts = Parts.of_binary(path, start, shape, dtype, is_fortran) if path and is_whole else None
    return StoredArray(name=name, shape=shape, dtype=dtype, load=load, parts=parts)
