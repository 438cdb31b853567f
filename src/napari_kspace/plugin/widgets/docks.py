"""Lets our widgets take turns in one place. Stacked, two do not fit; as tabs, six do not."""

from typing import Any

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QDockWidget, QMainWindow

_PLUGIN, _DISPLAY_NAME = "napari-kspace", "k-space"
_IS_OURS, _HAS_GIVEN_WAY = "napari_kspace_dock", "napari_kspace_has_given_way"


def open_dock(viewer: Any, name: str) -> Any:
    """Bring the named widget to the front, opening it if need be, and return it."""
    # napari's menus name a dock in one way, and add_plugin_dock_widget in another.
    if (widget := viewer.window.dock_widgets.get(f"{name} ({_DISPLAY_NAME})")) is None:
        widget = viewer.window.add_plugin_dock_widget(_PLUGIN, name)[1]
    dock = widget.native.parent()
    dock.show()
    QTimer.singleShot(0, dock.raise_)  # Qt orders tabs only once its loop runs
    return widget


def take_turn(dock: QDockWidget) -> None:
    """Put a dock in the place of our others on its side. One that floats is left alone."""
    window, is_new = dock.parent(), not dock.property(_IS_OURS)
    dock.setProperty(_IS_OURS, True)
    dock.setProperty(_HAS_GIVEN_WAY, False)
    if not isinstance(window, QMainWindow) or dock.isFloating():
        return
    side = window.dockWidgetArea(dock)
    for other in window.findChildren(QDockWidget):
        is_rival = other is not dock and other.property(_IS_OURS) and not other.isFloating()
        if is_rival and not other.isHidden() and window.dockWidgetArea(other) == side:
            if is_new:
                window.tabifyDockWidget(other, dock)  # so that it has the same size
            other.setProperty(_HAS_GIVEN_WAY, True)
            other.hide()


def has_given_way(dock: object) -> bool:
    """Whether another of our docks hid it, and the user did not close it."""
    return isinstance(dock, QDockWidget) and bool(dock.property(_HAS_GIVEN_WAY))
