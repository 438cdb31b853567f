"""Asks where to save a file."""

from pathlib import Path
from typing import NamedTuple

from magicgui.widgets import Widget
from qtpy.QtWidgets import QFileDialog


class Target(NamedTuple):
    """Where to save."""

    path: Path
    may_replace: bool
    kind: str
    """The file type that was chosen."""


def ask_target(parent: Widget, title: str, stem: str, suffix: str, kinds: str) -> Target | None:
    """Suggest a name, and return one that ends in the suffix."""
    name, kind = QFileDialog.getSaveFileName(parent.native, title, stem + suffix, kinds)
    if not name:
        return None
    # The dialog has asked about replacing only the name that it returned.
    is_whole = name.lower().endswith(suffix)
    return Target(Path(name if is_whole else name + suffix), is_whole, kind)
