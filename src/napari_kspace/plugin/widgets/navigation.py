"""The row at the top of every widget, which leads to all the others."""

from collections.abc import Callable
from functools import partial

from magicgui.widgets import PushButton
from qtpy.QtWidgets import QMenu

from napari_kspace.plugin.widgets.controls import Group, button
from napari_kspace.plugin.widgets.style import set_kind, set_tone

_LINKS = {
    "Correct": "Find what is wrong with a scan, and correct it.",
    "Inspect": "See the protocol, the header, the coils and the timing.",
    "Compare": "Measure what a correction changed.",
}
TOOLS = (
    ("Repair", "SENSE", "Rigid motion", "Motion ghosts", "Partial Fourier", "Ringing"),
    ("Radial and spiral",),
    ("k-space", "Outline", "Simulate"),
)


class Navigation(Group):
    """Links to the three widgets that every scan needs, a menu of the rest, and Save."""

    def __init__(self, go_to: Callable[[str], object], save: Callable[[], object]) -> None:
        links = [button("", name, tip, partial(go_to, name)) for name, tip in _LINKS.items()]
        tools = button("", "Tools ▾", "Open the widget of one method or task.", lambda: None)
        tools.native.setMenu(menu := QMenu(tools.native))
        for group in TOOLS:
            menu.addSeparator()
            for name in group:
                menu.addAction(name, partial(go_to, name))
        saver = button("", "Save…", "Save the layer that is selected in the layer list.", save)
        super().__init__(*links, tools, saver, layout="horizontal")
        self.native.layout().setSpacing(0)
        self.native.layout().insertStretch(len(self) - 1)
        for part in self:
            set_kind(part, "link")
        self._places: dict[str, PushButton] = dict(zip(_LINKS, links, strict=True))
        self._tools = tools

    def mark(self, name: str) -> None:
        """Underline the way to the widget that this row belongs to."""
        set_tone(self._places.get(name, self._tools), "neutral")
