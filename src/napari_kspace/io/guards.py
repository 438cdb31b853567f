"""Checks that every reader makes before it trusts a file."""

import io
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from napari_kspace.core.errors import KspaceError
from napari_kspace.physics.arrays import Shape, shape_text

_MOST_SAMPLES = 2**35
"""In one scan: 256 GiB as complex64."""
_MOST_AT_ONCE = 2**31
"""In what has to be in memory at once, such as one plane of all coils: 16 GiB."""
_MOST_ENTRIES = 2**24
"""Readouts, images or frames."""


def check_size(stack: Shape, plane: Shape = ()) -> None:
    """Refuse an absurd header before anything is allocated for it."""
    shape = (*stack, *plane)
    for count, limit in ((math.prod(shape), _MOST_SAMPLES), (math.prod(plane), _MOST_AT_ONCE)):
        if min(shape, default=0) < 0 or count > limit:
            raise KspaceError(
                f"The header claims an array of {shape_text(shape)}, and the limit is "
                f"{limit:,} samples. The file is probably damaged: copy or export it again."
            )


def check_count(count: int, things: str) -> None:
    if not 0 <= count <= _MOST_ENTRIES:
        raise KspaceError(
            f"The header claims {count:,} {things}, and the limit is {_MOST_ENTRIES:,}. "
            "The file is probably damaged: copy or export it again."
        )


def check_complete(present: int, expected: int) -> None:
    if present < expected:
        raise KspaceError(
            f"The file is cut short: {expected - present:,} of {expected:,} bytes are missing. "
            "Copy or export it again."
        )


class BoundedFile(io.BufferedReader):
    """For a library that asks for as many bytes as a damaged length claims."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(os.fspath(path)))
        self._length = path.stat().st_size

    def read(self, size: int | None = -1) -> bytes:
        return super().read(size and min(size, self._length))


@contextmanager
def damage_reported(format_name: str) -> Iterator[None]:
    """Turn whatever another library raises on a broken file into our own error."""
    try:
        yield
    except (KspaceError, MemoryError, PermissionError):
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[:120] or type(error).__name__
        raise KspaceError(
            f"The {format_name} file is damaged or cut short ({detail}). Copy or export it again."
        ) from error
