"""Varian's and Agilent's parameter file."""

import re
from pathlib import Path

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.io.text import read_text
from napari_kspace.physics.arrays import Array

# A name with ten numbers that describe it, then the count of its values, the values, and a count.
_ENTRY = re.compile(
    r'^[ \t]*([A-Za-z_]\w*)(?:[ \t]+[-+.\de]+){10}\s+(\d+)\s+((?:"(?:[^"\\]|\\.)*"\s+)+|.*\n\s*)\d',
    re.MULTILINE,
)


def _words(text: str) -> list[str]:
    return [word.strip('"') for word in re.findall(r'"(?:[^"\\]|\\.)*"|\S+', text)]


class Procpar:
    """Each parameter's values, as text."""

    def __init__(self, path: Path) -> None:
        text = "\n".join(read_text(path).splitlines())
        found = list(_ENTRY.finditer(text))
        self._entries = {entry[1]: _words(entry[3]) for entry in found}
        self.numeric = {entry[1]: _words(entry[3]) for entry in found if entry[3][:1] != '"'}
        # The file has no end mark, but its last entry must be whole, with its list of choices.
        count, *choices = _words(text[found[-1].end() - 1 :]) if found else [""]
        if count != str(len(choices)):
            raise KspaceError("Its procpar is cut short or damaged. Copy the folder again.")
        for name in ("np", "seqcon", "array", "rcvrs", "lro", "lpe", "pss"):
            if name not in self._entries:
                raise KspaceError(
                    f"Its procpar lacks {name}: it is cut short, or no imaging scan's. "
                    "Copy the folder again."
                )

    def words(self, name: str) -> list[str]:
        return self._entries.get(name, [])

    def word(self, name: str) -> str:
        return next(iter(self.words(name)), "")

    def numbers(self, name: str, default: float) -> Array:
        try:
            values = np.array(self.words(name) or [str(default)], float)
        except ValueError:
            values = np.array([np.nan])
        if not (np.abs(values) < 2**31).all():
            raise KspaceError(f"Its parameter {name} is damaged. Copy the folder again.")
        return values

    def count(self, name: str) -> int:
        return max(int(self.numbers(name, 1)[0]), 1)
