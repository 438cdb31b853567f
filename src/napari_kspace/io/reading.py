"""`read`: from a path to a scan."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_kspace.core.axes import PLANE_AXES, parse_axes
from napari_kspace.core.bands import stated_bands
from napari_kspace.core.errors import KspaceError
from napari_kspace.core.lazy import LazyStack, Stack
from napari_kspace.core.provenance import Origin
from napari_kspace.core.result import Result
from napari_kspace.core.scan import Encoding, Scan, is_volume, with_bands
from napari_kspace.engine.options import build
from napari_kspace.io import cfl, native
from napari_kspace.io.bare.centring import half_fov_ramp
from napari_kspace.io.drawings import Drawing
from napari_kspace.io.formats import NATIVE, PULSEQ, identify
from napari_kspace.io.guards import damage_reported
from napari_kspace.io.options import ReadOptions, Shift
from napari_kspace.io.paths import user_path
from napari_kspace.io.raw import pulseq
from napari_kspace.physics.arrays import Array, Shape


def read(
    path: str | os.PathLike[str], *, axes: str | Sequence[str] | None = None, **overrides: object
) -> Scan:
    """Open a scan. The format is told from the file's content, and the file is never changed.

    What the file does not say is guessed, and each guess is listed in ``scan.notes``. A large
    file is read slice by slice as it is used, so it must stay in place.

    Parameters
    ----------
    path
        ISMRMRD, fastMRI, Siemens twix, a GE P-file, Philips .data or .list, MR Solutions .MRD, a
        ParaVision or Agilent folder, DICOM (a file or a folder), NIfTI, MIF, PAR/REC, .kspace.h5,
        or an array in .npy, .npz, .mat, BART .cfl, HDF5 or TIFF.
    axes
        A name for each stored axis, as in ``"phase,read,coil"``. Those of length 1 may be left out.
    **overrides
        ``variable``, the array to read; ``sensor_variables``, those of sensing coils;
        ``measurement``, the number of a measurement or series;
        ``domain``, ``"kspace"``, ``"image"`` or ``"hybrid"``; ``centred``, True to take the
        array or its header as it is and False if its origin is in the corner; ``shift``, the axes
        along which to move the image by half the field of view; ``sequence``, a Pulseq scan's
        .seq file; ``trajectory``, a file, a variable's name, or ``"radial"``, ``"radial360"`` or
        ``"golden"``; ``matrix``, the pixels across the image of a scan with a trajectory;
        ``encoding``, ``"2d"`` or ``"3d"``, for images that do not say; and ``multiband``,
        the slices that were excited at once.

    Raises
    ------
    KspaceError
        If the file is missing, damaged, or not a scan.
    """
    overrides["axes"] = None if axes is None else ",".join(parse_axes(axes))
    for name in ("sequence", "trajectory"):
        if isinstance(file := overrides.get(name), os.PathLike):
            overrides[name] = os.fspath(file)
    options = build(ReadOptions, overrides, "read")
    if not isinstance(path, str | os.PathLike):
        raise KspaceError(
            f"read takes a path, not {type(path).__name__}. For an array, use Scan.from_array."
        )
    source = user_path(path)
    with _errors_naming(source):
        return _read(source, options)


def read_result(path: str | os.PathLike[str]) -> Result:
    """Open a result that was saved as .kspace.h5, with its source, extras and report."""
    result = saved_result(read(path))
    if result is None:
        raise KspaceError(f"{Path(path).name} holds a scan, not a saved result. Use read.")
    return result


def read_kspace(path: Path) -> Array:
    """Load the k-space of a scan that an option names."""
    return np.asarray(read(path).kspace)


def saved_result(scan: Scan) -> Result | None:
    """Return the whole result, if a scan that was just read is part of one."""
    if scan.origin is None or scan.origin.format != NATIVE.name:
        return None
    with _errors_naming(scan.origin.path), damage_reported(NATIVE.name):
        result = native.read_rest_of_result(scan.origin.path, scan)
    if result is None or result.source is scan:
        return result
    return replace(result, source=replace(result.source, origin=scan.origin))


def saved_drawings(scan: Scan) -> list[Drawing]:
    """Return the drawn layers that were saved with a scan that was just read."""
    if scan.origin is None or scan.origin.format != NATIVE.name:
        return []
    with _errors_naming(scan.origin.path), damage_reported(NATIVE.name):
        return native.read_drawings(scan.origin.path)


@contextmanager
def _errors_naming(source: Path) -> Iterator[None]:
    name = source.name or str(source)
    try:
        yield
    except KspaceError as error:
        raise KspaceError(f"{name}: {error}") from error.__cause__
    except MemoryError as error:
        raise KspaceError(f"{name}: It does not fit in memory. Save fewer slices.") from error
    except OSError as error:
        raise KspaceError(f"{name}: It cannot be opened ({error.strerror}).") from error


def _read(path: Path, options: ReadOptions) -> Scan:
    if not path.exists():
        # BART's users name a pair by its stem.
        pair = None if path.suffix.lower() == ".cfl" else cfl.partner(path, ".cfl")
        if pair is None:
            raise KspaceError(f"There is no such file in {path.parent.absolute()}. Check the path.")
        path = pair
    file_format = identify(path)
    if file_format is PULSEQ and (scan_path := pulseq.scan_beside(path)):
        path, file_format = scan_path, identify(scan_path)
    overrides = {name: value for name, value in vars(options).items() if value is not None}
    if unused := [name for name in overrides if name not in file_format.overrides]:
        raise KspaceError(f"{unused[0]} does not apply to {file_format.name} files. Leave it out.")
    # Damaged numbers overflow on their way to the checks that refuse them.
    with damage_reported(file_format.name), np.errstate(all="ignore"):
        loaded = file_format.read(path, options)
    about = {"path": path.absolute(), **loaded.about}
    origin = Origin(
        format=file_format.name, overrides=overrides, takes=file_format.overrides, **about
    )
    scan = replace(loaded.scan, origin=origin)
    if not scan.mask.any() or (isinstance(scan.kspace, np.ndarray) and not scan.kspace.any()):
        raise KspaceError("The data are all zeros, so they hold no signal. Check the export.")
    if scan.off_grid is None and options.matrix and scan.encoding != "3d":
        raise KspaceError("matrix is for a scan with a trajectory. Leave it out, or give one.")
    if scan.off_grid and (unused := sorted({"shift", "bands", "centred"} & overrides.keys())):
        raise KspaceError(f"{unused[0]} does not apply to a scan with a trajectory. Leave it out.")
    scan = _encoded(scan, options.encoding) if options.encoding else scan
    if scan.bands is None and (bands := stated_bands(options.multiband or 1)):
        scan = with_bands(scan, bands)
    if "partition" in (options.shift or "") and not is_volume(scan):
        raise KspaceError("It is no 3D scan, so it has no partitions to shift. Leave them out.")
    return _shifted(scan, options.shift) if options.shift and origin.stored is None else scan


def _encoded(scan: Scan, encoding: Encoding) -> Scan:
    if encoding == "3d" and scan.encoding == "2d":
        way = ", or name an axis partition" if scan.origin and scan.origin.stored else ""
        raise KspaceError(f"Its slices were excited one by one (2D). Leave encoding out{way}.")
    if encoding == "2d" and (
        scan.volume_mask is not None or (scan.encoding == "3d" and scan.shots is not None)
    ):
        raise KspaceError("It holds the partitions of a 3D scan. Leave encoding out.")
    return replace(
        scan, encoding=encoding, readouts=scan.readouts if encoding == scan.encoding else None
    )


def _shifted(scan: Scan, shift: Shift) -> Scan:
    """Apply ``shift`` to raw data. For a bare array it is part of the guessing."""
    names = PLANE_AXES if shift == "all" else shift.split(",")

    def moved(values: Stack) -> Stack:
        plane, stack = np.ones(values.shape[-2:], np.complex64), values.shape[:-3]
        for axis, name in enumerate(PLANE_AXES):
            plane *= half_fov_ramp(plane, axis) if name in names else 1

        def load(index: Shape) -> Array:
            if "partition" in names:
                index = (*index[:-1], (index[-1] + stack[-1] // 2) % stack[-1])
            return np.asarray(values[index] * plane)

        planes = LazyStack(stack, values.shape[-3:], values.dtype, load)
        return planes if isinstance(values, LazyStack) else np.asarray(planes)

    calibration = None if scan.calibration is None else moved(scan.calibration)
    return replace(scan, kspace=moved(scan.kspace), calibration=calibration)
