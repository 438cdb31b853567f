"""Tells when a widget comes onto the screen, and when it leaves."""

from collections.abc import Callable

from magicgui.widgets import Widget
from qtpy.QtCore import QEvent, QObject

from napari_kspace.plugin.widgets.signal import Signal


def on_shown_or_hidden(
    widget: Widget, shown: Callable[[], None], hidden: Callable[[], None]
) -> None:
    watcher = _Watcher(widget.native)
    watcher.shown.connect(shown)
    watcher.hidden.connect(hidden)
    widget.native.installEventFilter(watcher)


class _Watcher(QObject):
    shown, hidden = Signal(), Signal()

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:  # noqa: N802
        # Minimising the window is spontaneous, and closes nothing.
        if event is not None and not event.spontaneous():
            if event.type() == QEvent.Type.Show:
                self.shown.emit()
            elif event.type() == QEvent.Type.Hide:
                self.hidden.emit()
        return False
