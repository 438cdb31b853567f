"""Writes a text file whole or not at all."""

import os
import tempfile
from pathlib import Path

from napari_kspace.core.errors import KspaceError


def write_text(target: Path, text: str, overwrite: bool) -> None:
    if os.path.lexists(target) and not overwrite:
        raise KspaceError(f"{target} exists. Choose another name, or set overwrite.")
    try:
        # Staged in the same folder, so that the move is atomic.
        with tempfile.TemporaryDirectory(prefix=".napari-kspace-", dir=target.parent) as staging:
            staged = Path(staging, "text")
            staged.write_bytes(text.encode("utf-8", "backslashreplace"))
            staged.replace(target)
    except OSError as error:
        raise KspaceError(
            f"{target} cannot be written ({error.strerror or error}). Choose another place."
        ) from error
