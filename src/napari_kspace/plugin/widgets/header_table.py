"""A scan's header, to search."""

import html
from collections.abc import Mapping

from magicgui.widgets import LineEdit
from qtpy.QtWidgets import QTextEdit

from napari_kspace.plugin.widgets.controls import Group, Note

_MOST_SHOWN = 300
"""A Siemens header has thousands of entries, which would take seconds to lay out."""


class HeaderTable(Group):
    """Lists the entries whose name or value holds every word that is typed."""

    def __init__(self) -> None:
        self._entries: Mapping[str, str] = {}
        self._search = LineEdit(name="search", tooltip="Words to find.", gui_only=True)
        self._search.native.setPlaceholderText("Search names and values")
        self._count = Note("", kind="quiet")
        super().__init__(self._search, self._count)
        self.text = QTextEdit()
        self.text.setReadOnly(True)
        self.native.layout().addWidget(self.text, 1)
        self._search.changed.connect(self._filter)

    def show_entries(self, entries: Mapping[str, str]) -> None:
        self._entries = entries
        self._filter()

    def _filter(self) -> None:
        words = self._search.value.casefold().split()
        found = [
            (name, value)
            for name, value in self._entries.items()
            if all(word in f"{name} {value}".casefold() for word in words)
        ]
        lines = (
            f"{html.escape(n)} = <b>{html.escape(value)}</b>" for n, value in found[:_MOST_SHOWN]
        )
        self.text.setHtml("".join(f"<p style='margin: 2px'>{line}</p>" for line in lines))
        count = f"{len(found)} of {len(self._entries)}" if words else f"{len(found)}"
        more = f" The first {_MOST_SHOWN} are listed." * (len(found) > _MOST_SHOWN)
        told = f"{count} entries, without the patient's details.{more}"
        self._count.say(told if self._entries else "This scan has no header.")
