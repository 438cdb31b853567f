"""`read`: from a path to a scan."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from napari_kspace.core.axes import parse_axes
from napari_kspace.core.errors import KspaceError
from napari_kspace.core.options import build
from napari_kspace.core.provenance import Origin
from napari_kspace.core.scan import Scan
from napari_kspace.io import cfl
from napari_kspace.io.bare.interpret import interpret
from napari_kspace.io.formats import identify
from napari_kspace.io.guards import damage_reported
from napari_kspace.io.options import ReadOptions


def read(
    path: str | os.PathLike[str], *, axes: str | Sequence[str] | None = None, **overrides: object
) -> Scan:
    """Open a scan. The format is told from the file's content, and the file is never changed.

    What the file does not say is guessed, and each guess is listed in ``scan.notes``.

    Parameters
    ----------
    path
        A .npy, .npz, .mat, BART .cfl or HDF5 file.
    axes
        A name for each stored axis, as in ``"phase,read,coil"``. Those of length 1 may be left out.
    **overrides
        ``variable``, the array to read; ``domain``, ``"kspace"`` or ``"image"``; ``centred``,
        True to take the array as it is and False if its origin is in the corner; and ``shift``,
        the axes along which to move the image by half the field of view.

    Raises
    ------
    KspaceError
        If the file is missing, damaged, or not a scan.
    """
    overrides["axes"] = None if axes is None else ",".join(parse_axes(axes))
    options = build(ReadOptions, overrides, "read")
    if not isinstance(path, str | os.PathLike):
        raise KspaceError(
            f"read takes a path, not {type(path).__name__}. For an array, use Scan.from_array."
        )
    source = Path(path).expanduser()
    name = source.name or str(source)
    try:
        return _read(source, options)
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
    with damage_reported(file_format.name), file_format.open(path) as arrays:
        scan, stored = interpret(arrays, options)
    overrides = {name: value for name, value in vars(options).items() if value is not None}
    origin = Origin(
        path=path.absolute(), format=file_format.name, overrides=overrides, stored=stored
    )
    return replace(scan, origin=origin)
