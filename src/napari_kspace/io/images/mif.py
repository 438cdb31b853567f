"""MRtrix's image format, .mif or .mif.gz: a text header, then the voxels in any order of axes.

Its geometry is put into a NIfTI header, so that both formats find and keep their axes alike.
"""

import gzip
import math
import re
import shutil
import tempfile
import zlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.lazy import LazyStack, Stack
from napari_kspace.core.protocol import header_of
from napari_kspace.core.store import PlaneStore
from napari_kspace.io.export import FORMAT_MARK, Export
from napari_kspace.io.guards import check_complete, check_size
from napari_kspace.io.images import nifti, nifti_writing, sidecars
from napari_kspace.io.images.nifti_file import Layout, is_packed, opened
from napari_kspace.io.loaded import Loaded, is_large
from napari_kspace.io.options import ReadOptions
from napari_kspace.physics.arrays import Array, Shape

_MAGIC = b"mrtrix image"
_LONGEST_HEADER, _BLOCK = 2**24, 2**22
_STRUCTURE = ("dim", "vox", "layout", "datatype", "transform", "scaling", "file")
_KINDS = {"int": "i", "uint": "u", "float": "f", "cfloat": "c"}


@dataclass(frozen=True)
class MifLayout(Layout):
    """Also the order in which the voxels are stored, and the header's other entries."""

    strides: tuple[str, ...] = ()
    """For each axis, its direction and its rank from the fastest, as in "-0"."""
    entries: tuple[tuple[str, str], ...] = ()


def is_mif(head: bytes) -> bool:
    if head.startswith(b"\x1f\x8b"):
        try:
            head = zlib.decompressobj(31).decompress(head, len(_MAGIC))
        except zlib.error:
            return False
    return head.startswith(_MAGIC)


def read_mif(path: Path, options: ReadOptions) -> Loaded:
    entries = _entries(path)
    stated = dict(entries)
    if missing := [
        name for name in ("dim", "vox", "layout", "datatype", "file") if name not in stated
    ]:
        raise KspaceError(f"Its header lacks {missing[0]}, so it is damaged. Copy it again.")
    if stated["file"].split()[0] != ".":
        raise KspaceError("Its voxels are in other files. Make one .mif of them, with mrconvert.")
    sizes, strides = (
        [*map(int, stated["dim"].split(","))],
        tuple(stated["layout"].replace(" ", "").split(",")),
    )
    check_size(tuple(sizes))
    if (
        sorted(_ranks(strides)) != list(range(len(sizes)))
        or not 2 <= len(sizes) <= 7
        or not min(sizes)
    ):
        raise KspaceError("Its layout does not fit its sizes, or it is no image. Copy it again.")
    others = tuple(entry for entry in entries if entry[0] not in _STRUCTURE)
    stored = MifLayout(_nifti_head(sizes, entries), strides=strides, entries=others)
    # MRtrix turns the axes to the nearest axial ones, and keeps the acquired order in the layout.
    preferred = sorted(range(3), key=[*_ranks(strides), 8].__getitem__, reverse=True)
    layout, phase_axis, notes = nifti.acquired_axes(stored, stated, options, preferred)
    planes = _planes(path, layout, sizes, strides, stated)
    scan = nifti.scan_in(path, layout, planes.__getitem__, stated, phase_axis, options, notes)
    return Loaded(replace(scan, header=header_of(stated, sidecars.WORDS)), {"header": layout})


def write_mif(path: Path, export: Export) -> None:
    """Keep the entries and the order of voxels of a source in this format."""
    layout, source = nifti_writing.layout_for(export)
    sizes = [*layout.header.get_data_shape()]
    is_kept = isinstance(source, MifLayout)
    strides = (
        source.strides
        if isinstance(source, MifLayout)
        else tuple(f"+{n}" for n in range(len(sizes)))
    )
    described = sidecars.description_of(export, layout.axes)
    entries = (
        source.entries
        if isinstance(source, MifLayout)
        else [(name, ",".join(map(str, np.ravel(value)))) for name, value in described.items()]
    )
    plane = nifti_writing.plane_for(layout, export)
    word = np.dtype("<c8" if np.iscomplexobj(plane((0,) * len(export.stack))) else "<f4")
    head = _text(layout, strides, word, [*entries, *[("comments", FORMAT_MARK)] * (not is_kept)])
    with (
        tempfile.TemporaryFile(dir=path.parent)
        if path.suffix.lower() == ".gz"
        else path.open("w+b") as file
    ):
        file.write(head)
        # A mapped page that finds the disk full would end the process, so all are written first.
        total = math.prod(sizes) * word.itemsize
        file.writelines(bytes(min(_BLOCK, total - at)) for at in range(0, total, _BLOCK))
        file.flush()
        voxels = _in_our_order(np.memmap(file, word, "r+", len(head)), layout, sizes, strides)
        indices = export.indices(export.axes_with_slice_last)
        for place, index in zip(np.ndindex(voxels.shape[:-2]), indices, strict=True):
            voxels[place] = plane(index)
        del voxels
        if path.suffix.lower() == ".gz":
            file.seek(0)
            with gzip.open(path, "wb", compresslevel=3) as packed:
                shutil.copyfileobj(file, packed)


def _entries(path: Path) -> list[tuple[str, str]]:
    entries, length = [], 0
    with opened(path) as file:
        while (line := file.readline(_LONGEST_HEADER)).strip() != b"END":
            if not line or (length := length + len(line)) > _LONGEST_HEADER:
                raise KspaceError("Its header is cut short: it has no END. Copy it again.")
            name, is_entry, value = line.decode("utf-8", "surrogateescape").partition(":")
            entries += [(name.strip(), value.strip())] * bool(is_entry and "#" not in name)
    return [(name.lower() if name.lower() in _STRUCTURE else name, own) for name, own in entries]


def _ranks(strides: tuple[str, ...]) -> list[int]:
    return [abs(int(stride)) for stride in strides]


def _nifti_head(sizes: list[int], entries: list[tuple[str, str]]) -> bytes:
    import nibabel

    stated, header = dict(entries), nibabel.Nifti2Header()
    steps = np.ones(7)
    given = np.array(stated["vox"].split(","), float)[:7]
    steps[: len(given)] = np.where(given > 0, given, 1)
    header.set_data_shape(sizes)
    header["pixdim"][1:] = steps
    header.set_data_dtype(np.complex64 if _word(stated["datatype"]).kind == "c" else np.float32)
    header.set_xyzt_units("mm")
    if rows := [value.split(",") for name, value in entries if name == "transform"]:
        header.set_sform(np.vstack([np.array(rows[:3], float), (0, 0, 0, 1)]) * (*steps[:3], 1), 1)
    return bytes(header.binaryblock.ljust(header.single_vox_offset, b"\0"))


def _word(datatype: str) -> np.dtype[Any]:
    found = re.fullmatch(r"(u?int|c?float)(8|16|32|64)(le|be)?", datatype.lower())
    if not found:
        raise KspaceError(
            f"Its voxels are of type {datatype[:20]}, as a mask's are. Open an image, or convert "
            "it with mrconvert -datatype float32."
        )
    size = int(found[2]) // (4 if found[1] == "cfloat" else 8)
    return np.dtype(f"{'>' if found[3] == 'be' else '<'}{_KINDS[found[1]]}{size}")


def _in_our_order(flat: Array, layout: Layout, sizes: list[int], strides: tuple[str, ...]) -> Array:
    """View the stored voxels as `Layout.shape`."""
    slowest_first = np.argsort(_ranks(strides))[::-1]
    voxels: Array = (
        flat[: math.prod(sizes)]
        .reshape(np.take(sizes, slowest_first))
        .transpose(np.argsort(slowest_first))
    )
    voxels = np.flip(voxels, tuple(at for at, stride in enumerate(strides) if stride[0] == "-"))
    voxels = voxels[..., np.newaxis] if len(sizes) == 2 else voxels
    return voxels.transpose(*range(voxels.ndim - 1, 2, -1), *layout.axes)


def _planes(
    path: Path, layout: Layout, sizes: list[int], strides: tuple[str, ...], stated: dict[str, str]
) -> Stack:
    """Return `Layout.shape` without its leading axes of length 1."""
    word, start, path = _word(stated["datatype"]), int(stated["file"].split()[1]), path.absolute()
    intercept, slope = np.array(stated.get("scaling", "0,1").split(","), np.float32)
    end, kind = (
        start + math.prod(sizes) * word.itemsize,
        np.dtype(np.complex64 if word.kind == "c" else np.float32),
    )
    stack = tuple(size for size in layout.shape[:-2] if size != 1)

    def plane(source: Path | IO[bytes], index: Shape) -> Array:
        voxels = _in_our_order(
            np.memmap(source, word, "r", start, (math.prod(sizes),)), layout, sizes, strides
        )
        single = tuple(axis for axis, size in enumerate(layout.shape[:-2]) if size == 1)
        return np.asarray(voxels.squeeze(single)[index].astype(kind) * slope + intercept)

    if not is_packed(path):
        check_complete(path.stat().st_size, end)
        return LazyStack(stack, layout.shape[-2:], kind, lambda index: plane(path, index))
    store = PlaneStore(stack, spill=is_large(layout.shape))
    with opened(path) as packed, tempfile.TemporaryFile(prefix="napari-kspace-") as file:
        # Reading past the end checks gzip's sum.
        while file.tell() <= end and (block := packed.read(_BLOCK)):
            file.write(block)
        file.flush()
        check_complete(file.tell(), end)
        for index in np.ndindex(stack):
            store.put(index, plane(file, index))
    return store.finish()


def _text(
    layout: Layout, strides: tuple[str, ...], word: np.dtype[Any], entries: list[tuple[str, str]]
) -> bytes:
    def listed(values: Any) -> str:
        return ",".join(f"{value:.10g}" for value in values)

    header = layout.header
    affine, sizes = nifti.affine_in_mm(layout), header.get_data_shape()
    steps = np.linalg.norm(affine[:3, :3], axis=0)
    is_placed = header["sform_code"] or header["qform_code"]
    structure = [
        ("dim", listed(sizes)),
        ("vox", listed([*steps, *header["pixdim"][4:]][: len(sizes)])),
        ("layout", ",".join(strides)),
        ("datatype", "CFloat32LE" if word.kind == "c" else "Float32LE"),
        *(("transform", listed(row / (*steps, 1))) for row in affine[: 3 * bool(is_placed)]),
    ]
    lines = "".join(f"\n{name}: {value}" for name, value in [*structure, *entries])
    text = _MAGIC + lines.encode("utf-8", "surrogateescape")
    start = (len(text) + 48) // 16 * 16
    return (text + f"\nfile: . {start}\nEND\n".encode()).ljust(start, b"\0")
