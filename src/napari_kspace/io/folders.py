"""Finds the scans in a folder."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from napari_kspace.core.errors import KspaceError
from napari_kspace.io.formats import DICOM, PULSEQ, identify
from napari_kspace.io.raw import agilent, bruker

# A file with such a name counts even if it is damaged, so that it is reported.
_SCAN_ENDINGS = (
    ".dat", ".h5", ".mrd", ".7", ".nii", ".nii.gz", ".mif", ".mif.gz", ".npy", ".npz", ".mat",
    ".cfl", ".par", ".rec", ".list", ".data",
)  # fmt: skip


def scans_among(inputs: Sequence[Path], output: Path) -> list[Path]:
    """Replace each folder of scans by its scans, at any depth. `output` is not searched."""
    found = []
    for path in inputs:
        # Path.is_dir raises on odd paths.
        is_searched = os.path.isdir(path) and path.resolve() != output.resolve()  # noqa: PTH112
        scans = list(_scans_in(path, output.resolve(), set())) if is_searched else []
        # A folder with one series somewhere inside it is that series.
        is_series = len(scans) == 1 and scans[0].is_dir() and not _is_vendors(scans[0])
        found += [path] if is_series or not scans else scans
    return found


def _is_vendors(folder: Path) -> bool:
    return bool(agilent.folder_of(folder) or bruker.folder_of(folder))


def _scans_in(folder: Path, output: Path, seen: set[Path]) -> Iterator[Path]:
    if folder.resolve() in (output, *seen):
        return
    seen.add(folder.resolve())
    if _is_vendors(folder):
        yield folder
        return
    try:
        entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    except OSError:
        yield folder  # reading it says why
        return
    formats = {entry: _format_of(entry) for entry in entries if entry.is_file()}
    if any(name == DICOM.name and entry.name != "DICOMDIR" for entry, name in formats.items()):
        yield folder
    for entry in entries:
        if entry.is_dir():
            yield from _scans_in(entry, output, seen)
        elif formats.get(entry) not in (None, DICOM.name, PULSEQ.name):
            yield entry


def _format_of(file: Path) -> str | None:
    try:
        return identify(file).name
    except (KspaceError, OSError):
        return "damaged" if file.name.lower().endswith(_SCAN_ENDINGS) else None
