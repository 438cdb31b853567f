"""BART's pair of files: sizes as text in .hdr, and complex64 samples in .cfl."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.io.bare.stored import Parts, StoredArray
from napari_kspace.io.export import Export
from napari_kspace.io.guards import check_complete, check_size
from napari_kspace.io.paths import beside
from napari_kspace.io.text import decoded
from napari_kspace.physics.arrays import Shape

_SAMPLE = np.dtype("<c8")
_DIMENSIONS = 16
_AXES = {
    0: "read",
    1: "phase",
    2: "partition",
    3: "coil",
    4: "map",
    5: "echo",
    10: "repetition",
    13: "slice",
    14: "average",
}
_SPARE_DIMENSIONS = (11, 12, 6, 7, 8, 9, 15)
_OUR_SECTION = "napari-kspace"
_FORMAT_VERSION = 1
_LONGEST_HEADER = 2**16


def is_header(head: bytes) -> bool:
    return "dimensions" in _sections(head)


def partner(path: Path, suffix: str) -> Path | None:
    """Find the file with the same stem and this extension, in any letter case."""
    return beside(path, suffix, path.stem if path.suffix.lower() in (".cfl", ".hdr") else path.name)


@contextmanager
def open_cfl(path: Path) -> Iterator[list[StoredArray]]:
    header, data = partner(path, ".hdr"), partner(path, ".cfl")
    if header is None or data is None:
        missing = f"{path.stem}{'.hdr' if header is None else '.cfl'}"
        raise KspaceError(f"BART data are two files, and {missing} is missing. Put it beside this.")
    with header.open("rb") as file:
        sections = _sections(file.read(_LONGEST_HEADER))
    shape = _sizes(sections.get("dimensions", []), header)
    check_size(shape)
    length, expected = data.stat().st_size, math.prod(shape) * _SAMPLE.itemsize
    check_complete(length, expected)
    if length > expected:
        raise KspaceError(
            f"{data.name} has {length:,} bytes, but {header.name} describes {expected:,}. "
            "Use the header that was written with these data."
        )
    stated, names = _our_statements(sections, shape)
    yield [
        StoredArray(
            name="",
            shape=shape,
            dtype=_SAMPLE,
            load=lambda: np.fromfile(data, _SAMPLE).reshape(shape, order="F"),
            parts=Parts.of_binary(data, 0, shape, _SAMPLE, column_major=True),
            column_major=True,
            axes=names or _axis_names(shape),
            stated=stated,
        )
    ]


def write_cfl(path: Path, export: Export) -> None:
    """Write the pair. BART fixes the order of the axes, whatever the source's was."""
    fixed = {name: dimension for dimension, name in _AXES.items()}
    axes = (*export.leading_axes, *export.plane_axes)
    if len(set(axes) - set(fixed)) > len(_SPARE_DIMENSIONS):
        raise KspaceError("The scan has more axes than BART can name. Save it as .npy.")
    spare = iter(_SPARE_DIMENSIONS)
    places = {name: fixed[name] if name in fixed else next(spare) for name in axes}
    sizes = dict(zip(places.values(), export.stack + export.plane_shape, strict=True))
    fastest_first = sorted(axes, key=places.__getitem__)
    names = " ".join(f"{places[name]}={name}" for name in fastest_first)
    strides = {
        name: _SAMPLE.itemsize * math.prod(n for at, n in sizes.items() if at < place)
        for name, place in places.items()
    }
    with path.open("wb") as file:
        for index in np.ndindex(export.stack):
            plane = export.scan.geometry.in_source_order(export.plane(index))
            # Partitions come before coils, so a plane's coils can lie apart.
            for coil, samples in enumerate(plane.reshape(-1, *plane.shape[-2:])):
                steps = zip((*index, coil), (*export.leading_axes, "coil"), strict=True)
                file.seek(sum(at * strides.get(name, 0) for at, name in steps))
                file.write(samples.astype(_SAMPLE).tobytes())
    domain = "kspace" if export.content == "kspace" else "image"
    header = (
        "# Dimensions",
        " ".join(str(sizes.get(dimension, 1)) for dimension in range(_DIMENSIONS)),
        f"# {_OUR_SECTION}",
        f"version={_FORMAT_VERSION} domain={domain} {names}",
    )
    header_beside(path).write_bytes("".join(f"{line}\n" for line in header).encode("ascii"))


def header_beside(path: Path) -> Path:
    return path.with_suffix(".hdr")


def _sections(raw: bytes) -> dict[str, list[str]]:
    """Split a header into the words under each ``# Title``."""
    sections: dict[str, list[str]] = {}
    words: list[str] = []
    for line in map(str.strip, decoded(raw).splitlines()):
        if line.startswith("#"):
            words = sections.setdefault(line[1:].strip().lower(), [])
        else:
            words += line.split()
    return sections


def _sizes(words: list[str], header: Path) -> Shape:
    if not 0 < len(words) <= 2 * _DIMENSIONS or not all(
        re.fullmatch("[0-9]{1,18}", w) for w in words
    ):
        raise KspaceError(
            f"{header.name} is not a BART header: it needs a line '# Dimensions', "
            "then the sizes as whole numbers separated by spaces."
        )
    sizes = [int(word) for word in words]
    while len(sizes) > 2 and sizes[-1] == 1:
        sizes.pop()
    return tuple(sizes)


def _axis_names(shape: Shape) -> dict[int, str]:
    if sum(size > 1 for size in shape[:2]) == 2:
        return _AXES
    # A plane cut from a 3D scan lies on other axes, and then the data say which is which.
    return {dimension: name for dimension, name in _AXES.items() if dimension > 2}


def _our_statements(
    sections: dict[str, list[str]], shape: Shape
) -> tuple[dict[str, object], dict[int, str]]:
    """Return the overrides and the axis names that `write_cfl` recorded, if it wrote the file."""
    if _OUR_SECTION not in sections:
        return {}, {}
    entries = dict(word.lower().partition("=")[::2] for word in sections[_OUR_SECTION])
    if entries.get("version") != str(_FORMAT_VERSION):
        raise KspaceError(
            f"Its header has napari-kspace format version {entries.get('version')}, and this "
            f"release reads version {_FORMAT_VERSION}. Upgrade napari-kspace."
        )
    names = {place: entries[str(place)] for place in range(len(shape)) if str(place) in entries}
    named = [names.get(place) for place, size in enumerate(shape) if size > 1]
    if None in named or any(name != _AXES[place] for place, name in names.items() if place <= 3):
        raise KspaceError(
            f"Its header's {_OUR_SECTION} section is damaged. Delete those two lines."
        )
    return {"domain": entries.get("domain"), "centred": True}, _axis_names(shape) | names
