"""A NIfTI-1 or NIfTI-2 file, plain or gzipped: its header, and its voxels plane by plane."""

import gzip
import math
import struct
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.lazy import LazyStack, Stack
from napari_kspace.core.store import PlaneStore
from napari_kspace.io.guards import check_complete, check_count, check_size
from napari_kspace.io.loaded import is_large
from napari_kspace.physics.arrays import Array, Shape

_GZIP_MAGIC = b"\x1f\x8b"


@dataclass(frozen=True)
class Layout:
    """A file's header with its extensions, and which of its axes i, j and k holds the slices."""

    head: bytes
    slice_axis: int = 2

    @property
    def header(self) -> Any:
        """A new copy, mended as the reference reader would."""
        import nibabel

        kind = nibabel.Nifti2Header if self.head[4:8] == b"n+2\0" else nibabel.Nifti1Header
        size = kind.template_dtype.itemsize
        check_complete(len(self.head), size)
        order = "<" if struct.unpack_from("<i", self.head)[0] == size else ">"
        header: Any = kind(self.head[:size], order, check=False)
        steps = header["pixdim"]
        steps[0], steps[1:4] = -1 if steps[0] < 0 else 1, np.abs(steps[1:4])
        return header

    @property
    def axes(self) -> tuple[int, int, int]:
        """Those of the slices, the rows and the columns."""
        columns, rows = (axis for axis in range(3) if axis != self.slice_axis)
        return self.slice_axis, rows, columns

    @property
    def shape(self) -> Shape:
        """(..., slice, rows, columns)."""
        sizes = (*self.header.get_data_shape(), 1, 1)
        return (*reversed(sizes[3:-2]), *(sizes[axis] for axis in self.axes))


def is_nifti(head: bytes) -> bool:
    if head.startswith(_GZIP_MAGIC):
        try:
            head = zlib.decompressobj(31).decompress(head, 540)
        except zlib.error:
            return False
    return head[344:348] == b"n+1\0" or head[4:8] == b"n+2\0"


def read_head(path: Path) -> bytes:
    """Return everything before the voxels."""
    with opened(path) as file:
        header = Layout(file.read(540)).header
        check_count(
            start := max(header.get_data_offset(), header.single_vox_offset), "header bytes"
        )
        file.seek(0)
        return file.read(start).ljust(start, b"\0")


def read_planes(path: Path, layout: Layout) -> Stack:
    """Return `Layout.shape` without its leading axes of length 1. A large series stays on disk."""
    header, (*outer, slices, rows, columns) = layout.header, layout.shape
    dtype, (slope, intercept) = header.get_data_dtype(), header.get_slope_inter()
    if dtype.kind not in "iufc":
        raise KspaceError("It is a colour picture, not MRI data. Open a magnitude image.")
    # Planes across the first two axes are spread over their whole volume.
    block = (1, rows, columns) if layout.slice_axis == 2 else (slices, rows, columns)
    stack = tuple(size for size in (*outer, slices) if size != 1)
    check_size(stack, (rows, columns))
    check_size((), block)
    stored = [block[layout.axes.index(axis)] for axis in (2, 1, 0)]
    start, size = len(layout.head), math.prod(block) * dtype.itemsize
    end = start + math.prod(layout.shape) * dtype.itemsize
    path, kind = path.absolute(), np.dtype(np.complex64 if dtype.kind == "c" else np.float32)

    def planes(file: IO[bytes] | gzip.GzipFile, at: int) -> Array:
        if len(raw := file.read(size)) < size:
            check_complete(at + len(raw), end)
        values = np.frombuffer(raw, dtype).reshape(stored).astype(kind)
        values = values if slope is None else values * slope + intercept
        return values.transpose([2 - axis for axis in layout.axes])

    def plane(index: Shape) -> Array:
        with path.open("rb") as file:
            at = file.seek(start + size * int(np.ravel_multi_index(index, stack)))
            return np.asarray(planes(file, at)[0])

    if stack and is_large(layout.shape) and layout.slice_axis == 2 and not is_packed(path):
        check_complete(path.stat().st_size, end)
        return LazyStack(stack, (rows, columns), kind, plane)
    store, indices = PlaneStore(stack, spill=is_large(layout.shape)), np.ndindex(stack)
    with opened(path) as file:
        try:
            file.seek(start)
            for at in range(start, end, max(size, 1)):
                for values in planes(file, at):
                    store.put(next(indices), values)
            file.read(1)  # the end of a gzip file holds its checksum
        except EOFError:
            check_complete(min(max(file.tell(), start), end - 1), end)
    return store.finish()


def is_packed(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == _GZIP_MAGIC


def opened(path: Path) -> IO[bytes] | gzip.GzipFile:
    return gzip.open(path) if is_packed(path) else path.open("rb")
