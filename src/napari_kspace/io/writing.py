"""`write`: from a scan or a result to a file, whole or not at all."""

import filecmp
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.provenance import stem_of
from napari_kspace.core.result import Result
from napari_kspace.core.scan import Scan
from napari_kspace.engine.options import build
from napari_kspace.io import cfl, mat, native, npy, png
from napari_kspace.io.drawings import Drawing
from napari_kspace.io.export import Export
from napari_kspace.io.formats import files_of
from napari_kspace.io.images import dicom_derived, nifti_writing, sidecars, tiff
from napari_kspace.io.options import Content, WriteOptions
from napari_kspace.io.paths import staging_beside, user_path


class Writer(NamedTuple):
    """A format that can be written."""

    write: Callable[[Path, Export], None]
    contents: tuple[Content, ...] = ("image",)
    holds: str = ""
    """What it saves, where that is not its content."""


_EITHER: tuple[Content, ...] = ("kspace", "image")
WRITERS = {
    ".kspace.h5": Writer(native.write_native, ("kspace",), "everything"),
    ".nii.gz": Writer(nifti_writing.write_nifti),
    ".nii": Writer(nifti_writing.write_nifti),
    ".dcm": Writer(dicom_derived.write_dicom),
    ".tif": Writer(tiff.write_tiff),
    ".tiff": Writer(tiff.write_tiff),
    ".mat": Writer(mat.write_mat, _EITHER),
    ".cfl": Writer(cfl.write_cfl, _EITHER),
    ".npy": Writer(npy.write_npy, _EITHER),
    ".png": Writer(png.write_png, holds="picture"),
}


def write(path: str | os.PathLike[str], scan_or_result: Scan | Result, **options: object) -> Path:
    """Save a scan or a result, in the format that the extension names.

    Parameters
    ----------
    path
        Ends in .kspace.h5, which keeps everything; .nii, .nii.gz, .tif or .dcm for images; .mat,
        .cfl or .npy for k-space or images; or .png for a labelled picture.
    scan_or_result
        What to save.
    **options
        ``content``: ``"kspace"`` or ``"image"``. Where a format takes both, a scan is saved as
        k-space by default, and a result as its magnitude image. ``crop``: whether to cut the
        oversampling off an image. ``overwrite``: whether to replace an existing file. The file
        that the scan was read from is never replaced.

    Returns
    -------
    Path
        The file that was written.
    """
    return write_drawn(path, scan_or_result, (), **options)


def write_drawn(
    path: str | os.PathLike[str],
    scan_or_result: Scan | Result,
    drawings: Sequence[Drawing],
    /,
    **options: object,
) -> Path:
    """Do as `write`. Only .kspace.h5 keeps the drawings."""
    chosen = build(WriteOptions, options, "write")
    if not isinstance(scan_or_result, Scan | Result) or not isinstance(path, str | os.PathLike):
        raise KspaceError("write takes a path, then a Scan or a Result.")
    target = user_path(path)
    export = Export(
        scan_or_result, content_for(target, scan_or_result, chosen), chosen.crop, drawings
    )
    inputs = [export.scan.origin.path] if export.scan.origin else []
    write_staged(target, inputs, chosen.overwrite, lambda at: writer_of(target).write(at, export))
    return target


def write_staged(
    target: Path, inputs: Sequence[Path], overwrite: bool, save: Callable[[Path], object]
) -> None:
    check_target(target, inputs, overwrite)
    with staging_beside(target) as staging:
        save(staging / target.name)
        own = _files_of(target)
        others = [target.with_name(file.name) for file in sorted(staging.iterdir())]
        others = [
            file for file in others if file not in own and not _holds(file, staging / file.name)
        ]
        _check_free([*others, *own], inputs, overwrite)
        for file in (*others, *own):
            (staging / file.name).replace(file)


def extension_of(path: Path) -> str | None:
    return next((ending for ending in WRITERS if path.name.lower().endswith(ending)), None)


def writer_of(target: Path) -> Writer:
    if (extension := extension_of(target)) is None:
        raise KspaceError(
            f"{target.name or target} names no format that can be written. "
            f"End it in one of {', '.join(WRITERS)}."
        )
    return WRITERS[extension]


def content_for(target: Path, subject: Scan | Result | None, options: WriteOptions) -> Content:
    """Decide what to save. With no subject yet, this only checks the options."""
    contents = writer_of(target).contents
    # A simulation is there to be corrected, which takes its k-space.
    if isinstance(subject, Result) and subject.report.get("function") == "simulate":
        subject = subject.scan
    is_raw = isinstance(subject, Scan) and subject.has_phase and not options.crop
    usual: Content = "kspace" if is_raw else "image"
    content = options.content or (usual if usual in contents else contents[0])
    if content not in contents:
        raise KspaceError(f"{extension_of(target)} cannot hold {content}. Use .npy, .mat or .cfl.")
    if options.crop and content == "kspace":
        raise KspaceError("crop applies to images, and this would save k-space. Leave it out.")
    return content


def check_target(target: Path, inputs: Sequence[Path], overwrite: bool) -> None:
    """Raise what `write` would, so that a long run need not end in that error."""
    writer_of(target)
    if not os.path.isdir(target.parent):  # noqa: PTH112  (Path.is_dir raises on odd paths)
        raise KspaceError(f"The folder {target.parent} does not exist. Create it first.")
    _check_free(_files_of(target), inputs, overwrite)


def check_sidecars(target: Path, scan: Scan, inputs: Sequence[Path], overwrite: bool) -> None:
    """Do the same for the files that go beside a NIfTI image."""
    if scan.origin and extension_of(target) in (".nii", ".nii.gz"):
        files = {target.with_name(stem_of(target) + s): c for s, c in scan.origin.sidecars.items()}
        new = [
            file
            for file, content in files.items()
            if not file.is_file() or file.read_bytes() != content
        ]
        _check_free(new + [sidecars.phase_name(target)] * scan.origin.is_pair, inputs, overwrite)


def _holds(file: Path, staged: Path) -> bool:
    """Whether a file is there already, as when scan.nii is saved beside scan.nii.gz."""
    return file.is_file() and filecmp.cmp(file, staged, shallow=False)


def _check_free(files: Sequence[Path], inputs: Sequence[Path], overwrite: bool) -> None:
    for file in filter(os.path.exists, files):
        if any(_is_part_of(file, source) for path in inputs for source in files_of(path)):
            raise KspaceError(f"{file} is an input, which is never changed. Choose another name.")
        if file.is_dir():
            raise KspaceError(f"{file} is a folder. Choose another name.")
        if not overwrite:
            raise KspaceError(f"{file} exists. Choose another name, or set overwrite.")


def _is_part_of(file: Path, source: Path) -> bool:
    # Only DICOM files of an input's folder have a name that we could write.
    is_member = file.suffix.lower() == ".dcm" and file.resolve().is_relative_to(source.resolve())
    return is_member or file.samefile(source)


def _files_of(target: Path) -> list[Path]:
    # The header comes last: a reader that finds it finds the data too.
    return [target, cfl.header_beside(target)] if target.suffix.lower() == ".cfl" else [target]
