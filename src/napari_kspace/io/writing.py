"""`write`: from a scan or a result to a file, whole or not at all."""

import filecmp
import os
import warnings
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
from napari_kspace.io.images import dicom_derived, mif, nifti_writing, sidecars, tiff
from napari_kspace.io.options import Content, WriteOptions
from napari_kspace.io.paths import user_path
from napari_kspace.io.raw import mrd_writing
from napari_kspace.io.staging import staging_beside
from napari_kspace.io.trajectory.given import trajectory_file


class Writer(NamedTuple):
    """A format that can be written."""

    write: Callable[[Path, Export], None]
    contents: tuple[Content, ...] = ("image",)
    holds: str = ""
    """What it saves, where that is not its content."""


def _slab_by_slab(save: Callable[[Path, Export], None]) -> Callable[[Path, Export], None]:
    """Give each further slab a file beside the first's, for a format with one position."""

    def save_each(path: Path, export: Export) -> None:
        stem = stem_of(path)
        for number, slab in enumerate(export.slabs(), 1):
            save(
                path.with_name(f"{stem}_slab{number}{path.name[len(stem) :]}")
                if number > 1
                else path,
                slab,
            )

    return save_each


_IMAGES: tuple[Content, ...] = ("image", "complex", "phase")
_ANY: tuple[Content, ...] = ("kspace", *_IMAGES)
WRITERS = {
    ".kspace.h5": Writer(native.write_native, ("kspace",), "everything"),
    ".nii.gz": Writer(_slab_by_slab(nifti_writing.write_nifti), _IMAGES),
    ".nii": Writer(_slab_by_slab(nifti_writing.write_nifti), _IMAGES),
    ".dcm": Writer(dicom_derived.write_dicom),
    ".tif": Writer(tiff.write_tiff),
    ".tiff": Writer(tiff.write_tiff),
    ".mat": Writer(mat.write_mat, _ANY),
    ".cfl": Writer(cfl.write_cfl, _ANY),
    ".npy": Writer(npy.write_npy, _ANY),
    ".mrd": Writer(mrd_writing.write_ismrmrd, ("kspace",)),
    ".mif.gz": Writer(_slab_by_slab(mif.write_mif), _IMAGES),
    ".mif": Writer(_slab_by_slab(mif.write_mif), _IMAGES),
    ".png": Writer(png.write_png, holds="picture"),
}


def write(path: str | os.PathLike[str], scan_or_result: Scan | Result, **options: object) -> Path:
    """Save a scan or a result, in the format that the extension names.

    Parameters
    ----------
    path
        Ends in .kspace.h5, which keeps everything; .nii, .nii.gz, .mif, .mif.gz, .tif or .dcm for
        images; .mrd for k-space; .mat, .cfl or .npy for either; or .png for a labelled picture.
    scan_or_result
        What to save.
    **options
        ``content``: ``"kspace"``, ``"image"`` for the magnitude, ``"complex"`` for the
        coil-combined image, or its ``"phase"``. Where a format has the choice, a scan is saved as
        k-space by default, and a result as its magnitude image. ``crop``: whether to cut the
        oversampling off. ``overwrite``: whether to replace an existing file. The file that the
        scan was read from is never replaced.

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
    inputs = []
    if origin := export.scan.origin:
        trajectory = trajectory_file(str(origin.overrides.get("trajectory", "")), origin.path)
        inputs = [origin.path, trajectory] if trajectory else [origin.path]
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
        others = [file for file in others if not _is_spared(file, staging / file.name)]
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
    scan = subject.scan if isinstance(subject, Result) else subject
    if content in ("complex", "phase") and scan is not None and not scan.has_phase:
        raise KspaceError(
            "The scan came from a magnitude image, so it has no phase. Save its image."
        )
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


def _is_spared(file: Path, staged: Path) -> bool:
    """Whether a sidecar that nobody asked for would replace another JSON file, such as a recipe."""
    if is_spared := file.exists() and sidecars.is_ours(staged) and not sidecars.is_ours(file):
        warnings.warn(f"{file} is not our sidecar, and was left as it is.", stacklevel=2)
    return is_spared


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
