"""What is known about a scan, as the rich text of a label."""

from html import escape
from typing import Any

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.provenance import Step
from napari_kspace.core.scan import Scan
from napari_kspace.io.summary import describe
from napari_kspace.plugin.widgets.names import WIDGET_NAMES, step_in_words

_PROTOCOL = {
    "sequence": ("Sequence", ""),
    "field_strength_t": ("Field", "T"),
    "repetition_time_ms": ("TR", "ms"),
    "echo_times_ms": ("TE", "ms"),
    "inversion_time_ms": ("TI", "ms"),
    "flip_angle_deg": ("Flip angle", "degrees"),
    "bandwidth_hz_per_pixel": ("Bandwidth", "Hz/pixel"),
    "echo_train_length": ("Echo train", ""),
}
_LONGEST_WORD = 28
"""Characters that fit beside a label. Qt breaks lines only between words."""


def summary_of(scan: Scan) -> str:
    """Give each part of the protocol a row, and each step of the history only its own choices."""
    protocol = [
        (label, f"{_listed(scan.protocol[name])} {unit}")
        for name, (label, unit) in _PROTOCOL.items()
        if name in scan.protocol
    ]
    rows = [row for row in describe(scan) if row[0] not in ("Protocol", "Applied")]
    return as_table(protocol, rows, [("Applied", _applied(step)) for step in scan.history])


def as_table(*groups: list[tuple[str, str]]) -> str:
    def cells(label: str, text: str) -> str:
        words = " ".join(map(_breakable, text.split()))
        return f"<tr><td><nobr><b>{escape(label)}</b>&nbsp;&nbsp;</nobr></td><td>{words}</td></tr>"

    parts = ("".join(cells(*row) for row in group) for group in groups if group)
    return f"<table>{'<tr><td></td></tr>'.join(parts)}</table>"


def _breakable(word: str) -> str:
    pieces = (word[at : at + _LONGEST_WORD] for at in range(0, len(word), _LONGEST_WORD))
    return "\N{ZERO WIDTH SPACE}".join(map(escape, pieces))


def _listed(value: Any) -> str:
    return value if isinstance(value, str) else ", ".join(f"{n:.5g}" for n in np.ravel(value))


def _applied(step: Step) -> str:
    try:
        return f"{WIDGET_NAMES[step.function]}: {step_in_words(step)}"
    except (KspaceError, KeyError):  # A file can name a method of another release.
        return f"{step.function} {step.method}"
