"""The text of a Pulseq .seq file, and what it says before any waveform is computed."""

import hashlib
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.io.guards import check_count
from napari_kspace.io.text import decoded, read_text
from napari_kspace.physics.arrays import Array

_MOST_BYTES = 2**28
_NEWEST = (1, 5)
_ADC_COLUMN, _EXTENSION_COLUMN = 6, 7
_HARMLESS = {"LABELSET", "LABELINC", "TRIGGERS", "DELAYS", "RF_SHIMS", "ROTATIONS"}

Sections = dict[str, list[list[str]]]
"""The words of each line, under each heading."""


@dataclass(frozen=True, kw_only=True)
class Outline:
    """A sequence's sections, with each readout's count of samples and labels."""

    sections: Sections
    version: tuple[int, int]
    samples: Array
    labels: dict[str, Array]
    is_repeated: Array
    """For each block, whether every run of the sequence plays it."""
    is_edited: bool

    def text(self, uses: dict[int, str] | None = None) -> str:
        """Return it without its extensions, and with these uses for its pulses."""
        sections = {name: rows for name, rows in self.sections.items() if name.startswith("[")}
        sections.pop("[EXTENSIONS]", None)
        sections["[BLOCKS]"] = [
            row[:_EXTENSION_COLUMN] + ["0"] * (len(row) > _EXTENSION_COLUMN)
            for row in sections["[BLOCKS]"]
        ]
        if uses:
            sections["[RF]"] = [[*r[:-1], uses.get(int(r[0]), r[-1])] for r in sections["[RF]"]]
        lines = (" ".join(row) for name, rows in sections.items() for row in ([], [name], *rows))
        return "\n".join([*lines, "", ""]).replace("\nshape_id", "\n\nshape_id")


def is_sequence(head: bytes) -> bool:
    return bool(re.search(r"^\s*(\[VERSION\]|# Pulseq)", decoded(head), re.MULTILINE))


def signature_of(path: Path) -> str:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 256))
        return _stated_hash(file.read().decode("latin-1"))


def read_outline(path: Path) -> Outline:
    text = "\n".join(read_text(path, _MOST_BYTES).splitlines())
    signed, stated = text.partition("\n[SIGNATURE]")[0], _stated_hash(text[-256:])
    sections = _sections(signed)
    if not (sections.get("[BLOCKS]") and sections.get("[ADC]")):
        raise KspaceError("It is cut short, or no Pulseq sequence with readouts. Copy it again.")
    numbers = {row[0]: row[-1] for row in sections["[VERSION]"]}
    if (version := (int(numbers["major"]), int(numbers["minor"]))) > _NEWEST:
        raise KspaceError(
            f"Its format is {version[0]}.{version[1]}, and only those up to "
            f"{_NEWEST[0]}.{_NEWEST[1]} are read. Save the sequence in an older one."
        )
    _check_extensions(sections)
    shapes = (int(row[1]) for row in sections.get("[SHAPES]", ()) if row[0] == "num_samples")
    check_count(sum(map(abs, shapes)), "samples in its shapes")
    counts = {int(row[0]): int(row[1]) for row in sections["[ADC]"]}
    events = np.array([int(row[_ADC_COLUMN]) for row in sections["[BLOCKS]"]])
    labels = _labels(sections)
    return Outline(
        sections=sections,
        version=version,
        samples=np.array([counts[event] for event in events[events > 0].tolist()], np.int64),
        labels={name: values[events > 0] for name, values in labels.items()},
        is_repeated=labels.get("ONCE", 0 * events) == 0,
        is_edited=len(stated) == 32 and hashlib.md5(signed.encode()).hexdigest() != stated,
    )


def _stated_hash(tail: str) -> str:
    return next(iter(re.findall(r"hash\s+([0-9a-f]{32,64})", tail.lower())), "")


def _sections(text: str) -> Sections:
    sections: Sections = {}
    rows: list[list[str]] = []
    for words in map(str.split, text.splitlines()):
        if words and (words[0].startswith("[") or words[0] == "extension"):
            rows = sections.setdefault(" ".join(words), [])
        elif words and not words[0].startswith("#"):
            rows.append(words)
    return sections


def _extensions(sections: Sections) -> dict[tuple[int, int], tuple[str, list[str]]]:
    """Return each entry's kind and values, by the number of its kind and its own."""
    tables = {tuple(name.split()[1:]): rows for name, rows in sections.items() if name[0] != "["}
    return {
        (int(number), int(row[0])): (kind, row[1:])
        for (kind, number), rows in tables.items()
        for row in rows
    }


def _check_extensions(sections: Sections) -> None:
    """Refuse those that move the samples. A reader may skip any that is not required."""
    required = (r[1:] for r in sections.get("[DEFINITIONS]", ()) if r[0] == "RequiredExtensions")
    if unknown := sorted(set(next(required, ())) - _HARMLESS):
        raise KspaceError(
            f"It needs the extension {unknown[0][:40]}, which is not known here. Move the sequence "
            "away, to read the scan in the order of its counters."
        )
    for kind, values in _extensions(sections).values():
        if kind == "ROTATIONS" and np.abs(np.array(values[1:], float)).max() > 1e-6:
            raise KspaceError(
                "It rotates its gradients by an extension, which is not followed here. Write the "
                "sequence with rotated gradients, or set trajectory."
            )


def _labels(sections: Sections) -> dict[str, Array]:
    """Return each label's value after each block, which sets labels before it adds to them."""
    entries, blocks = _extensions(sections), sections["[BLOCKS]"]
    links = {int(row[0]): [*map(int, row[1:4])] for row in sections.get("[EXTENSIONS]", ())}
    now: dict[str, int] = defaultdict(int)
    changes: dict[str, dict[int, int]] = defaultdict(dict)
    for number, row in enumerate(blocks):
        link, chain = int((*row, "0")[_EXTENSION_COLUMN]), []
        while link:
            kind, entry, link = links[link]
            chain.append(entries[kind, entry])
            if len(chain) > len(links):
                raise KspaceError(f"The extensions of block {row[0]} are damaged. Copy it again.")
        for action in ("LABELSET", "LABELINC"):
            for value, name in (values for own, values in chain if own == action):
                now[name] = changes[name][number] = int(value) + now[name] * (action == "LABELINC")
    check_count(len(changes) * len(blocks) // 8, "labels on its blocks")
    return {
        name: np.array([0, *own.values()])[np.searchsorted([*own], range(len(blocks)), "right")]
        for name, own in changes.items()
    }
