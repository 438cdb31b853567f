"""What the option ``trajectory`` of `read` stands for."""

from collections.abc import Sequence
from pathlib import Path

from napari_kspace.core.errors import KspaceError
from napari_kspace.io import cfl, hdf5, mat, npy
from napari_kspace.io.bare.stored import StoredArray
from napari_kspace.io.guards import damage_reported
from napari_kspace.io.paths import user_path
from napari_kspace.io.trajectory.variables import Found, Opener, in_file, named
from napari_kspace.physics.trajectories import ORDERINGS


def trajectory_file(name: str | None, scan: Path) -> Path | None:
    """Look where the name points, and beside the scan. BART's users name a pair by its stem."""
    if not name or name in ORDERINGS:
        return None
    places = (user_path(name), scan.parent / name)
    files = (at if at.is_file() else cfl.partner(at, ".cfl") for at in places)
    return next(filter(None, files), None)


def given_trajectory(name: str, scan: Path, arrays: Sequence[StoredArray] = ()) -> Found | str:
    """Return the points of a variable or a file, or the name of an ordering."""
    variables = [array.name for array in arrays if array.name]
    if all(part.lstrip("/") in variables for part in name.split("+")):
        return named(arrays, name)
    if name in ORDERINGS:
        return name
    if (file := trajectory_file(name, scan)) is None:
        choices = ", ".join([*ORDERINGS, *variables[:12]])
        raise KspaceError(
            f"There is no trajectory {name}. Give a file's path, or one of {choices}."
        )
    try:
        with damage_reported("trajectory"):
            return in_file(_opener(file), file)
    except KspaceError as error:
        raise KspaceError(f"{file.name}: {error}") from error.__cause__


def _opener(file: Path) -> Opener:
    with file.open("rb") as stream:
        head = stream.read(4096)
    if head.startswith(npy.MAGIC):
        return npy.open_npy
    if head.startswith(mat.MAGIC):
        return mat.open_version_73 if hdf5.has_magic(head) else mat.open_version_5
    if hdf5.has_magic(head):
        return hdf5.open_hdf5
    if head.startswith(npy.ZIP_MAGICS):
        return npy.open_npz
    if file.suffix.lower() in (".cfl", ".hdr"):
        return cfl.open_cfl
    raise KspaceError(
        "It holds no trajectory that can be read. Give .npy, .npz, .mat, .cfl or HDF5, or set "
        "sequence for a Pulseq file."
    )
