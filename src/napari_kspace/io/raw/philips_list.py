"""The .list file of a Philips raw data export: settings, and a line for each coil's readout."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.io.text import decoded, read_text
from napari_kspace.physics.arrays import Array

_MOST_BYTES = 2**30
_COLUMNS = (
    "mix", "dyn", "card", "echo", "loca", "chan", "extr1", "extr2", "ky", "kz", "aver", "sign",
    "rf", "grad", "size", "offset",
)  # fmt: skip
_SETTING = re.compile(r"\.\s+(\d+)\s+(\d+)\s+(\d+)\s+(.*?)\s*:(.*)")


def is_list(path: Path, head: bytes) -> bool:
    """Tell it from a PAR file, which starts with the same words."""
    text = decoded(head)
    is_described = "DATA DESCRIPTION FILE" in text[:1024]
    return is_described and (path.suffix.lower() == ".list" or "number_of_mixes" in text)


@dataclass(frozen=True)
class Listing:
    """The vectors have a field for each column, and ``typ``."""

    settings: dict[str, dict[tuple[int, ...], list[str]]]
    """By name, then by mix, echo and location."""
    vectors: Array

    def numbers(self, name: str, place: tuple[int, ...], *default: float) -> list[float]:
        """Return a setting at (mix, echo, location). An index that it does not use is 0."""
        entries, (mix, echo, _) = self.settings.get(name, {}), place
        keys = (place, (mix, echo, 0), (mix, 0, 0), (0, 0, 0))
        words = next((entries[key] for key in keys if key in entries), None)
        if words is None:
            return list(default)
        try:
            values = [float(word) for word in words]
        except ValueError:
            values = []
        if len(values) != len(default) or not all(abs(value) < 2**20 for value in values):
            raise KspaceError(f"The setting {name} in its .list is damaged. Copy it again.")
        return values


def read_list(path: Path) -> Listing:
    lines = [line.strip() for line in read_text(path, _MOST_BYTES).splitlines()]
    if not any("END OF DATA DESCRIPTION FILE" in line for line in reversed(lines)):
        raise KspaceError(f"{path.name} is cut short: it lacks its last line. Copy it again.")
    heading = next((line[1:].split() for line in lines if re.match(r"#\s*typ\s", line)), [])
    if "kx" in heading or "y" in heading:
        raise KspaceError(
            "It holds spectra or reconstructed images, not the k-space of an image. Export the "
            "scan's raw data, or its images as DICOM."
        )
    rows = [line for line in lines if line[:1] not in ("", "#", ".")]
    if not rows or not set(_COLUMNS) <= set(heading):
        raise KspaceError(f"{path.name} lists no data vectors, or is damaged. Export it again.")
    settings: dict[str, dict[tuple[int, ...], list[str]]] = {}
    for line in (line for line in lines if line.startswith(".")):
        if not (found := _SETTING.match(line)):
            raise KspaceError(f"{path.name} is damaged at {line[:40]!r}. Copy it again.")
        place = tuple(map(int, found.groups()[:3]))
        settings.setdefault(" ".join(found[4].split()), {})[place] = found[5].split()
    fields = [("typ", "U4"), *((name, "i8") for name in _COLUMNS)]
    columns = [heading.index(name) for name, _ in fields]
    return Listing(settings, np.loadtxt(rows, np.dtype(fields), usecols=columns, ndmin=1))
