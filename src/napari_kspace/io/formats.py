"""Recognises a file by its content."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

from napari_kspace.core.errors import KspaceError
from napari_kspace.io import cfl, hdf5, mat, npy
from napari_kspace.io.bare.stored import StoredArray

_HEAD_BYTES = 4096
_READABLE = ".npy, .npz, .mat, .cfl or HDF5"


@dataclass(frozen=True)
class Format:
    """A kind of file: how to tell it from its path and first bytes, and how to open it."""

    name: str
    matches: Callable[[Path, bytes], bool]
    open: Callable[[Path], AbstractContextManager[list[StoredArray]]]


FORMATS = (
    Format("NumPy .npy", lambda _, head: head.startswith(npy.MAGIC), npy.open_npy),
    Format(
        "MATLAB 7.3",
        lambda _, head: head.startswith(mat.MAGIC) and hdf5.has_magic(head),
        mat.open_version_73,
    ),
    Format("MATLAB 5", lambda _, head: head.startswith(mat.MAGIC), mat.open_version_5),
    Format("HDF5", lambda _, head: hdf5.has_magic(head), hdf5.open_hdf5),
    Format("NumPy .npz", lambda _, head: head.startswith(npy.ZIP_MAGICS), npy.open_npz),
    # BART's samples have no signature, so they come last and their extension has to tell.
    Format(
        "BART",
        lambda path, head: path.suffix.lower() == ".cfl" or cfl.is_header(head),
        cfl.open_cfl,
    ),
)

_NOT_SCANS = {
    b"\x89PNG": "a PNG picture",
    b"\xff\xd8\xff": "a JPEG picture",
    b"%PDF": "a PDF document",
}


def identify(path: Path) -> Format:
    if not path.is_file():
        raise KspaceError(f"It is not a file. Choose a {_READABLE} file.")
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        raise KspaceError("The file is empty (0 bytes). Copy or export it again.")
    for candidate in FORMATS:
        if candidate.matches(path, head):
            return candidate
    raise KspaceError(_refusal(head))


def _refusal(head: bytes) -> str:
    if head[:2] in (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05") or head.startswith(
        b"cnumpy"
    ):
        return (
            "It is a Python pickle, which is never loaded because it can run code. "
            "Save the array itself with numpy.save."
        )
    if any(magic.startswith(head) for magic in (npy.MAGIC, mat.MAGIC, hdf5.MAGIC)):
        return f"The file is cut short: only {len(head)} bytes are left. Copy or export it again."
    for magic, kind in _NOT_SCANS.items():
        if head.startswith(magic):
            return f"It is {kind}, not MRI data. Choose a {_READABLE} file."
    if all(byte >= 32 or byte in b"\t\n\r" for byte in head):
        return f"It is text, not MRI data. Choose a {_READABLE} file."
    return f"It is not MRI data in a format that can be read. Convert it to {_READABLE}."
