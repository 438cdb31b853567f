"""Writes a text file whole or not at all."""

import os
from pathlib import Path

from napari_kspace.core.errors import KspaceError
from napari_kspace.io.paths import staging_beside


def write_text(target: Path, text: str, overwrite: bool) -> None:
    if os.path.lexists(target) and not overwrite:
        raise KspaceError(f"{target} exists. Choose another name, or set overwrite.")
    with staging_beside(target) as staging:
        staged = staging / "text"
        staged.write_bytes(text.encode("utf-8", "backslashreplace"))
        staged.replace(target)
