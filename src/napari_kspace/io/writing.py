"""`write`: from a scan or a result to a file, whole or not at all."""

import os
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.options import build
from napari_kspace.core.result import Result
from napari_kspace.core.scan import Scan
from napari_kspace.io import cfl, npy, png
from napari_kspace.io.export import Export
from napari_kspace.io.options import WriteOptions

WRITERS: dict[str, Callable[[Path, Export], None]] = {
    ".npy": npy.write_npy,
    ".cfl": cfl.write_cfl,
    ".png": png.write_png,
}


def write(path: str | os.PathLike[str], scan_or_result: Scan | Result, **options: object) -> Path:
    """Save a scan or a result, in the format that the extension names.

    Parameters
    ----------
    path
        Ends in .npy, .cfl, or .png for a labelled picture.
    scan_or_result
        What to save.
    **options
        ``content``: ``"kspace"`` or ``"image"``. By default a scan is saved as k-space, and a
        result as its magnitude image. ``overwrite``: whether to replace an existing file. The
        file that the scan was read from is never replaced.

    Returns
    -------
    Path
        The file that was written.
    """
    chosen = build(WriteOptions, options, "write")
    if not isinstance(scan_or_result, Scan | Result) or not isinstance(path, str | os.PathLike):
        raise KspaceError("write takes a path, then a Scan or a Result.")
    target, export = Path(path).expanduser(), Export(scan_or_result, chosen.content)
    inputs = [export.scan.origin.path] if export.scan.origin else []
    check_target(target, inputs, chosen.overwrite)
    try:
        # Staged in the same folder, so that each move is atomic.
        with tempfile.TemporaryDirectory(prefix=".napari-kspace-", dir=target.parent) as staging:
            WRITERS[target.suffix.lower()](Path(staging, target.name), export)
            check_target(target, inputs, chosen.overwrite)
            for file in _files_of(target):
                Path(staging, file.name).replace(file)
    except OSError as error:
        raise KspaceError(
            f"{target} cannot be written ({error.strerror or error}). Choose another place."
        ) from error
    return target


def check_target(target: Path, inputs: Sequence[Path], overwrite: bool) -> None:
    """Raise what `write` would, so that a long run need not end in that error."""
    if target.suffix.lower() not in WRITERS:
        raise KspaceError(
            f"{target.name or target} names no format that can be written. "
            f"End it in one of {', '.join(WRITERS)}."
        )
    if not os.path.isdir(target.parent):  # noqa: PTH112  (Path.is_dir raises on odd paths)
        raise KspaceError(f"The folder {target.parent} does not exist. Create it first.")
    sources = [
        file
        for path in inputs
        for file in (path, cfl.partner(path, ".cfl"), cfl.partner(path, ".hdr"))
        if file is not None and file.exists()
    ]
    for file in filter(os.path.exists, _files_of(target)):
        if any(file.samefile(source) for source in sources):
            raise KspaceError(f"{file} is an input, which is never changed. Choose another name.")
        if file.is_dir():
            raise KspaceError(f"{file} is a folder. Choose another name.")
        if not overwrite:
            raise KspaceError(f"{file} exists. Choose another name, or set overwrite.")


def _files_of(target: Path) -> list[Path]:
    # The header comes last: a reader that finds it finds the data too.
    return [target, cfl.header_beside(target)] if target.suffix.lower() == ".cfl" else [target]
