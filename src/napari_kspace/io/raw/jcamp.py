"""ParaVision's parameter files."""

import re
from pathlib import Path

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.io.text import read_text
from napari_kspace.physics.arrays import Array

_MOST_REPEATS = 2**20  # a damaged count would fill the memory


class Parameters:
    """The entries of several JCAMP-DX files, as text."""

    def __init__(self, *paths: Path) -> None:
        self.entries: dict[str, str] = {}
        for path in paths:
            text = read_text(path)
            lines = [line.strip() for line in text.splitlines() if not line.startswith("$$")]
            if not any(line.startswith("##END") for line in lines):
                raise KspaceError(
                    f"Its {path.name} file is cut short: it has no ##END. Copy it again."
                )
            for entry in re.split(r"^##\$?", "\n".join(lines), flags=re.MULTILINE):
                name, _, value = entry.partition("=")
                # An array starts with its sizes in brackets, on a line of their own.
                self.entries[name.strip()] = re.sub(r"\A\s*\([\d, ]+\)\n(?=.)", "", value).strip()

    def word(self, name: str) -> str:
        return self.entries.get(name, "").strip("<>")

    def numbers(self, name: str, default: float | list[float] | None = None) -> Array:
        """Return an entry's numbers. Without a default, the entry is required."""
        text = self.entries.get(name, "")
        if not text and default is not None:
            return np.atleast_1d(np.asarray(default, float))
        try:
            values = np.array(re.sub(r"@(\d+)\*\(([^)]*)\)", _repeated, text).split(), float)
        except ValueError:
            values = np.array([])
        if not values.size or not (np.abs(values) < 2**31).all():
            raise KspaceError(f"Its parameter {name} is missing or damaged. Copy the folder again.")
        return values

    def count(self, name: str) -> int:
        return max(int(self.numbers(name, 1)[0]), 1)


def _repeated(found: re.Match[str]) -> str:
    if int(found[1]) > _MOST_REPEATS:
        raise ValueError(found[0])
    return f" {found[2]} " * int(found[1])
