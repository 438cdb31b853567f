"""The formats that can be read, each recognised by its content."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from napari_kspace.core.errors import KspaceError
from napari_kspace.io import cfl, hdf5, mat, native, npy, refusals
from napari_kspace.io.bare.stored import choose
from napari_kspace.io.bare.streaming import read_arrays
from napari_kspace.io.guards import damage_reported
from napari_kspace.io.images import (
    dicom,
    dicom_series,
    mif,
    nifti,
    nifti_file,
    parrec,
    sidecars,
    tiff,
)
from napari_kspace.io.loaded import Loaded
from napari_kspace.io.options import ReadOptions
from napari_kspace.io.paths import beside
from napari_kspace.io.raw import (
    agilent,
    bruker,
    fastmri,
    ge,
    ge_header,
    ismrmrd,
    philips,
    pulseq,
    pulseq_text,
    smis,
    twix,
    twix_blocks,
)
from napari_kspace.io.trajectory.arrays import check_not_spiral, read_samples
from napari_kspace.io.trajectory.given import given_trajectory
from napari_kspace.io.trajectory.variables import Opener, among

_HEAD_BYTES = 4096
_BARE = (
    "variable",
    "sensor_variables",
    "axes",
    "domain",
    "centred",
    "shift",
    "encoding",
    "multiband",
)
_OFF_GRID = ("trajectory", "matrix")

Matcher = Callable[[Path, bytes], bool]


@dataclass(frozen=True)
class Format:
    """A kind of file: how to tell it from its path and first bytes, and how to read it."""

    name: str
    matches: Matcher
    read: Callable[[Path, ReadOptions], Loaded]
    overrides: tuple[str, ...]
    """Those of `read` that apply to it."""


def _bare(name: str, matches: Matcher, opener: Opener) -> Format:
    return Format(name, matches, partial(_read_bare, opener), _BARE + _OFF_GRID)


def _read_bare(opener: Opener, path: Path, options: ReadOptions) -> Loaded:
    with opener(path) as arrays:
        if options.trajectory is not None:
            return read_samples(arrays, given_trajectory(options.trajectory, path, arrays), options)
        if options.domain in (None, "kspace") and (found := among(arrays, options.variable)):
            return read_samples(arrays, found, options)
        if options.domain is None:
            check_not_spiral(choose(arrays, options.variable))
        return read_arrays(lambda _: nullcontext(arrays), path, options)


def _starts(*magics: bytes) -> Matcher:
    return lambda _, head: head.startswith(magics)


def _hdf5_with(test: Callable[[Any], bool]) -> Matcher:
    def matches(path: Path, head: bytes) -> bool:
        if not hdf5.has_magic(head):
            return False
        with damage_reported("HDF5"), hdf5.open_file(path) as file:
            return test(file)

    return matches


def _is_dicom(path: Path, head: bytes) -> bool:
    return any(dicom_series.files_in(path)) if path.is_dir() else dicom_series.is_dicom(head)


def _refuse_lone_sequence(path: Path, options: ReadOptions) -> Loaded:
    raise KspaceError(
        "It is a Pulseq sequence, which holds no data. Open the scan's twix or ISMRMRD file, and "
        "set sequence to this one."
    )


NATIVE = Format("napari-kspace", _hdf5_with(native.is_native), native.read_native, ("encoding",))
PULSEQ = Format("Pulseq", lambda _, head: pulseq_text.is_sequence(head), _refuse_lone_sequence, ())
DICOM = Format("DICOM", _is_dicom, dicom.read_dicom, ("measurement", "axes", "encoding"))
FORMATS = (
    Format(
        "Varian/Agilent",
        lambda path, _: agilent.folder_of(path) is not None,
        agilent.read_agilent,
        ("centred", "shift"),
    ),
    Format(
        "ParaVision",
        lambda path, _: bruker.folder_of(path) is not None,
        bruker.read_bruker,
        ("centred", "shift"),
    ),
    _bare("NumPy .npy", _starts(npy.MAGIC), npy.open_npy),
    _bare(
        "MATLAB 7.3",
        lambda _, head: head.startswith(mat.MAGIC) and hdf5.has_magic(head),
        mat.open_version_73,
    ),
    _bare("MATLAB 5", _starts(mat.MAGIC), mat.open_version_5),
    NATIVE,
    Format("fastMRI", _hdf5_with(fastmri.is_fastmri), fastmri.read_fastmri, ("shift",)),
    Format(
        "ISMRMRD",
        _hdf5_with(ismrmrd.is_ismrmrd),
        ismrmrd.read_ismrmrd,
        (
            "measurement",
            "axes",
            "centred",
            "shift",
            "sequence",
            "encoding",
            "multiband",
            *_OFF_GRID,
        ),
    ),
    _bare("HDF5", lambda _, head: hdf5.has_magic(head), hdf5.open_hdf5),
    _bare("NumPy .npz", _starts(*npy.ZIP_MAGICS), npy.open_npz),
    # BART's samples have no signature, so their extension has to tell, before the weaker signs.
    _bare(
        "BART",
        lambda path, head: (path.suffix.lower() == ".cfl" and bool(head)) or cfl.is_header(head),
        cfl.open_cfl,
    ),
    Format(
        "GE P-file", lambda _, head: ge_header.is_pfile(head), ge.read_pfile, ("centred", "shift")
    ),
    Format("Philips data/list", philips.is_philips, philips.read_philips, ("centred", "shift")),
    Format(
        "Philips PAR/REC", parrec.is_parrec, parrec.read_parrec, ("measurement", "axes", "encoding")
    ),
    DICOM,
    Format("MRtrix", lambda _, head: mif.is_mif(head), mif.read_mif, ("axes", "encoding")),
    Format(
        "NIfTI",
        lambda _, head: nifti_file.is_nifti(head),
        nifti.read_nifti,
        ("measurement", "axes", "encoding"),
    ),
    _bare("TIFF", _starts(*tiff.MAGICS), tiff.open_tiff),
    Format(
        "Siemens twix",
        lambda _, head: twix_blocks.layout_of(head) is not None,
        twix.read_twix,
        ("measurement", "centred", "shift", "sequence", "multiband", *_OFF_GRID),
    ),
    PULSEQ,
    Format(
        "MR Solutions", lambda _, head: smis.is_smis(head), smis.read_smis, ("centred", "shift")
    ),
)


def identify(path: Path) -> Format:
    head = b""
    if path.is_file():
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
        if not head:
            raise KspaceError("The file is empty (0 bytes). Copy or export it again.")
    elif not path.is_dir():
        raise KspaceError("It is neither a file nor a folder. Choose a scan's file.")
    for candidate in FORMATS:
        if candidate.matches(path, head):
            return candidate
    if path.is_dir():
        raise KspaceError(refusals.folder_refusal(path))
    raise KspaceError(refusals.refusal(path, head, (npy.MAGIC, mat.MAGIC, hdf5.MAGIC)))


def distinct_scans(paths: Sequence[Path]) -> list[Path]:
    """Keep one path for each scan. A wildcard or a drop can bring all of its files."""
    kept: dict[frozenset[Path], Path] = {}
    for path in sorted(paths, key=lambda path: len(path.name)):  # a magnitude before its phase
        kept.setdefault(frozenset(files_of(path) or [path]), path)
    chosen = set(kept.values())
    return [path for path in dict.fromkeys(paths) if path in chosen]


def files_of(path: Path) -> list[Path]:
    """Return the files, or the folder, that reading this path depends on."""
    try:
        if folder := agilent.folder_of(path) or bruker.folder_of(path):
            return [folder]
        if path.name.lower().endswith((".nii", ".nii.gz")):
            images = sidecars.magnitude_and_phase(path) or (path,)
            return [
                file
                for own in images
                for file in (own, *sidecars.sidecar_files(own).values())
                if file.exists()
            ]
        suffix, pair = path.suffix.lower(), list[Path | None]()
        if suffix in (".cfl", ".hdr") or not path.exists():
            pair = [cfl.partner(path, ".cfl"), cfl.partner(path, ".hdr")]
        elif suffix in (".par", ".rec"):
            pair = [beside(path, ".par"), beside(path, ".rec")]
        elif suffix in philips.SUFFIXES:
            pair = [beside(path, own) for own in philips.SUFFIXES]
        elif suffix == ".7":
            with suppress(KspaceError), damage_reported("GE P-file"):
                pair = [*ge.files_of_passes(path, ge_header.read_header(path))]
        elif suffix in (".seq", *pulseq.RAW_SUFFIXES):
            pair = [pulseq.scan_beside(path) if suffix == ".seq" else path, beside(path, ".seq")]
        return [file for file in dict.fromkeys((*pair, path)) if file and file.exists()]
    except OSError:
        return []  # reading it says why, and the other inputs go on
