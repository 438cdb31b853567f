"""What a file's header says about how a scan was made."""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

PROTON_HZ_PER_TESLA = 42.577478e6
_LONGEST_TEXT = 200
_NUMBERS = re.compile(r"[-+.,\d\s()\[\]eE]*\d[-+.,\d\s()\[\]eE]*|0x[\da-fA-F]+")
# Numbers that tell who was scanned, where or when. The short words must stand alone in a name.
_PERSONAL = re.compile(
    r"(?i:patient|subject|birth|gender|serial|study|accession|operator|institution|abs_time)"
    r"|(?:(?<![A-Za-z])(?i:age|sex|weight|height|date|dob|ident|u?id)"
    r"|Age|Sex|Weight|Date|U?ID|Id)(?![a-z])"
)


class Fields(Mapping[str, Any]):
    """A read-only mapping that can be pickled."""

    def __init__(self, entries: Mapping[str, Any] | None = None) -> None:
        self._entries = dict(entries or {})

    def __getitem__(self, name: str) -> Any:
        return self._entries[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __repr__(self) -> str:
        return repr(self._entries)


def protocol_of(
    *,
    sequence: object = None,
    field_strength_t: object = None,
    repetition_time_ms: object = None,
    echo_times_ms: object = None,
    inversion_time_ms: object = None,
    flip_angle_deg: object = None,
    bandwidth_hz_per_pixel: object = None,
    echo_train_length: object = None,
) -> Fields:
    """Return `Scan.protocol`. Whatever is no positive number, as a header's 0, is left out."""
    train = _single(echo_train_length)
    entries = {
        "sequence": _plain(sequence) if isinstance(sequence, str) else None,
        "field_strength_t": _single(field_strength_t),
        "repetition_time_ms": _single(repetition_time_ms),
        "echo_times_ms": _positive(echo_times_ms),
        "inversion_time_ms": _single(inversion_time_ms),
        "flip_angle_deg": _single(flip_angle_deg),
        "bandwidth_hz_per_pixel": _single(bandwidth_hz_per_pixel),
        "echo_train_length": train and round(train),
    }
    return Fields({name: value for name, value in entries.items() if value})


def header_of(entries: Mapping[str, object], words: Collection[str] = ()) -> Fields:
    """Return `Scan.header`: the numbers that say nothing personal, and the text named in `words`.

    Any other text is left out, since people type names into every field that takes them.
    """
    texts = {name: _plain(value) for name, value in entries.items()}
    return Fields(
        {
            _plain(name): text
            for name, text in texts.items()
            if (text and name in words)
            or (_NUMBERS.fullmatch(text.removesuffix("...")) and not _PERSONAL.search(name))
        }
    )


def _plain(value: object) -> str:
    if isinstance(value, list | tuple | np.ndarray):
        value = " ".join(map(str, np.ravel(np.asarray(value, object))[:_LONGEST_TEXT]))
    words = "".join(c if c.isprintable() else " " for c in str(value)[: 4 * _LONGEST_TEXT]).split()
    text = " ".join(words)
    return text if len(text) <= _LONGEST_TEXT else f"{text[:_LONGEST_TEXT]}..."


def _positive(values: Any) -> tuple[float, ...]:
    try:
        numbers = np.ravel(np.asarray(values, float)).tolist()
    except (TypeError, ValueError, OverflowError):
        return ()
    # Seven digits undo the noise of single precision and of a change of unit.
    return tuple(float(f"{n:.7g}") for n in numbers) * all(0 < n < math.inf for n in numbers)


def _single(values: object) -> float | None:
    """Return the value that the whole scan shares. An arrayed parameter has none."""
    distinct = set(_positive(values))
    return distinct.pop() if len(distinct) == 1 else None
