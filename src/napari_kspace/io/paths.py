"""Paths as users give them."""

import os
from pathlib import Path

from napari_kspace.core.provenance import stem_of


def user_path(path: str | os.PathLike[str]) -> Path:
    # Path.expanduser raises on a name such as ~scan.npy.
    return Path(os.path.expanduser(path))  # noqa: PTH111


def beside(path: Path, suffix: str, stem: str | None = None) -> Path | None:
    """Find the file with the same stem and this extension, in any letter case."""
    names = (
        (stem or path.stem) + spelling for spelling in (suffix, suffix.upper(), suffix.title())
    )
    return next((file for name in names if (file := path.parent / name).is_file()), None)


def member(folder: Path, name: str) -> Path | None:
    return next((file for n in (name, name.upper()) if (file := folder / n).is_file()), None)


def output_stem(source: Path) -> str:
    """Name an input's output, also for "." and for a path that cannot be looked at."""
    try:
        return stem_of(Path(os.path.abspath(source)))  # noqa: PTH100
    except OSError:
        return source.stem
