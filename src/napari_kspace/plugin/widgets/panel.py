"""What every dock widget is: a magicgui container with a main button, a job and its outcome."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from magicgui.widgets import Container, PushButton, Widget
from napari.components import ViewerModel
from qtpy.QtCore import QCoreApplication, QTimer
from qtpy.QtWidgets import QDockWidget

from napari_kspace.core.errors import KspaceError
from napari_kspace.plugin.viewer_setup import set_up
from napari_kspace.plugin.widgets.controls import PENDING, Group, Scrolled, button
from napari_kspace.plugin.widgets.docks import has_given_way, open_dock, take_turn
from napari_kspace.plugin.widgets.job import JobPanel, SavingPanel
from napari_kspace.plugin.widgets.navigation import Navigation
from napari_kspace.plugin.widgets.save_dialog import ask_and_save
from napari_kspace.plugin.widgets.style import set_kind, style_sheet
from napari_kspace.plugin.widgets.visibility import on_shown_or_hidden

_LEAST_WIDTH = 370


class Panel(Container[Widget]):
    """Its controls are its attributes, however they are grouped on the screen."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(labels=False)
        self._viewer = napari_viewer
        self._jobs = JobPanel()
        self._saving = SavingPanel()
        self._navigation = Navigation(self._go_to, self._save_layer)
        self._is_in_front = True
        """False while the dock is closed, or another has its place."""
        self._dock: QDockWidget | None = None
        self.margins = (6, 0, 6, 4)
        self._jobs.busy_changed.connect(self._saving.forget)
        on_shown_or_hidden(self, self._on_shown, self._on_hidden)
        set_up(napari_viewer)
        napari_viewer.events.theme.connect(self._follow_theme)
        self._follow_theme()

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_"):
            found = [control for control in _controls(self) if control.name == name]
            if found:
                return min(found, key=lambda control: control.gui_only)
        return object.__getattribute__(self, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_") and any(c.name == name for c in _controls(self)):
            raise AttributeError(f"{name} is a control. Set {name}.value instead.")
        super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *(c.name for c in _controls(self) if c.name)})

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {', '.join(self.asdict())}>"

    def asdict(self) -> dict[str, Any]:
        """Return the value of each setting that applies now."""
        return {c.name: c.value for c in _controls(self) if c.name and not c.gui_only}

    def update(
        self, mapping: Mapping[str, Any] | Iterable[tuple[str, Any]] = (), **values: Any
    ) -> None:
        """Set controls by name. The layer and the method come first, as the rest follow them."""
        values = dict(mapping) | values
        for name in sorted(values, key=lambda name: name not in ("layer", "method")):
            getattr(self, name).value = values[name]

    def wait(self) -> str:
        """Keep the viewer running until the widget's work is done, and return its outcome."""
        while True:
            QCoreApplication.processEvents()
            if not any(timer.isActive() for timer in self.native.findChildren(QTimer, PENDING)):
                return str(self.outcome.value)
            time.sleep(0.005)

    def _lay_out(self, *parts: Widget, main: Widget, footer: Sequence[Widget] = ()) -> None:
        """Let the parts scroll. The outcome and the `footer`, or else `main`, stay in sight."""
        set_kind(main, "main")
        fixed = Group(self._saving, self._jobs, *(footer or [main]))
        set_kind(fixed, "footer")
        fixed.margins = (0, 6, 0, 0)
        self.extend([self._navigation, Scrolled(*parts), fixed])
        self.native.layout().setSpacing(4)
        self.native.layout().setStretch(1, 1)
        self.native.setMinimumWidth(_LEAST_WIDTH)

    def _follow_theme(self) -> None:
        self.native.setStyleSheet(style_sheet(self._viewer.theme))

    def _go_to(self, name: str) -> Any:
        """Open another widget in this one's place, and return it, if there is a window."""
        return open_dock(self._viewer, name) if hasattr(self._viewer, "window") else None

    def _save_layer(self) -> None:
        try:
            ask_and_save(self, self._viewer, self._saving)
        except KspaceError as error:
            self._saving.fail(str(error))

    def _button(self, name: str, text: str, tooltip: str, action: Callable[[], object]) -> Any:
        return button(name, text, tooltip, self._guarded(action))

    def _await_calls(self, control: PushButton) -> None:
        """Let a program's ``clicked()`` return only after the job, on which it may build."""
        presses: list[None] = []
        control.native.pressed.connect(lambda: presses.append(None))
        control.changed.connect(lambda: presses.clear() if presses else self.wait())

    def _guarded(self, action: Callable[[], object]) -> Callable[[], None]:
        """Wrap an action, so that a KspaceError becomes the line of outcome."""

        def attempt() -> None:
            try:
                action()
            except KspaceError as error:
                self._jobs.fail(str(error))

        return attempt

    def _on_front_changed(self) -> None:
        """React to `_is_in_front`."""

    def _on_closed(self) -> None:
        """Undo what only an open dock should keep up."""

    def _on_shown(self) -> None:
        dock = self.native.parent()
        if isinstance(dock, QDockWidget):
            take_turn(dock)
            if dock is not self._dock:
                self._dock = dock
                self._navigation.mark(dock.windowTitle().rpartition(" (")[0])
                dock.visibilityChanged.connect(self._set_in_front)
        self._set_in_front(True)

    def _on_hidden(self) -> None:
        self._set_in_front(False)
        if not has_given_way(self.native.parent()):
            self._on_closed()

    def _set_in_front(self, is_in_front: bool) -> None:
        if is_in_front != self._is_in_front:
            self._is_in_front = is_in_front
            self._on_front_changed()


def _controls(group: Container[Widget]) -> Iterator[Any]:
    for part in group:
        if isinstance(part, Group):
            yield from _controls(part)
        else:
            yield part
