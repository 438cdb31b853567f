"""Plain HDF5 files."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.io.bare.stored import StoredArray
from napari_kspace.io.guards import check_complete

if TYPE_CHECKING:
    import h5py

MAGIC = b"\x89HDF\r\n\x1a\n"


def has_magic(head: bytes) -> bool:
    # A user block may come first.
    return any(head.startswith(MAGIC, offset) for offset in (0, 512, 1024, 2048))


def open_file(path: Path) -> "h5py.File":
    import h5py

    try:
        return h5py.File(path, "r")
    except OSError as error:
        if sizes := re.search(r"truncated file.*stored_eof = (\d+)", str(error)):
            check_complete(path.stat().st_size, int(sizes[1]))
        if isinstance(error, BlockingIOError):
            raise KspaceError("Another program is writing it. Close it there first.") from error
        raise


def datasets(file: "h5py.File") -> dict[str, "h5py.Dataset"]:
    """Find every dataset that has a shape. Links to other files are not followed."""
    import h5py

    found = {}

    def visit(name: str, item: object) -> None:
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            found[name] = item

    file.visititems(visit)
    return found


@contextmanager
def open_hdf5(path: Path) -> Iterator[list[StoredArray]]:
    with open_file(path) as file:
        found = datasets(file)
        if any({"flags", "head"} & set(dataset.dtype.names or ()) for dataset in found.values()):
            raise KspaceError(
                "It is an ISMRMRD file, which this version does not read. "
                "Export its data as an array with the ismrmrd package."
            )
        yield [_describe(name, dataset) for name, dataset in found.items()]


def _describe(name: str, dataset: "h5py.Dataset") -> StoredArray:
    return StoredArray(
        name=name, shape=dataset.shape, dtype=dataset.dtype, load=lambda: np.asarray(dataset[()])
    )
