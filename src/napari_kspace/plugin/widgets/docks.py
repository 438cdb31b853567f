"""Opens our widgets as tabs: stacked, as napari would place them, two do not fit a small screen."""

from typing import Any

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QDockWidget, QWidget

_PLUGIN = "napari-kspace"


def open_dock(viewer: Any, name: str, beside: QWidget | None = None) -> Any:
    """Show the named widget, opening it if need be, and return it."""
    dock, widget = viewer.window.add_plugin_dock_widget(_PLUGIN, name)
    neighbour: Any = beside
    while neighbour is not None and not isinstance(neighbour, QDockWidget):
        neighbour = neighbour.parent()
    if neighbour is not None and not neighbour.isFloating() and not dock.isFloating():
        window: Any = neighbour.parent()
        window.tabifyDockWidget(neighbour, dock)
    dock.show()
    QTimer.singleShot(0, dock.raise_)  # Qt orders the tabs only once its loop runs
    return widget
