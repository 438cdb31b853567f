"""Reads text in any usual encoding, and writes it whole or not at all."""

import codecs
import os
from pathlib import Path

from napari_kspace.core.errors import KspaceError
from napari_kspace.io.staging import staging_beside


def decoded(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in content[:2]:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    # Numbers and names are ASCII, so it does not matter which code page the rest is in.
    return content.decode(encoding, "replace").rstrip("\x1a")


def read_text(path: Path, most_bytes: int = 2**24) -> str:
    if path.stat().st_size > most_bytes:
        raise KspaceError(
            f"{path.name} has over {most_bytes:,} bytes of text, which is the limit. "
            "It is probably damaged: copy or export it again."
        )
    return decoded(path.read_bytes())


def write_text(target: Path, text: str, overwrite: bool) -> None:
    if os.path.lexists(target) and not overwrite:
        raise KspaceError(f"{target} exists. Choose another name, or set overwrite.")
    with staging_beside(target) as staging:
        staged = staging / "text"
        staged.write_bytes(text.encode("utf-8", "backslashreplace"))
        staged.replace(target)
