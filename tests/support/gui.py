"""Drives widgets as a user would."""

import time

import numpy as np
from npe2 import PluginManager
from qtpy.QtCore import QCoreApplication, QEvent, QPointF, Qt
from qtpy.QtGui import QMouseEvent
from qtpy.QtWidgets import QAbstractButton, QApplication, QLabel, QOpenGLWidget

from napari_kspace.plugin import viewer_setup

PATIENCE_MS = 120_000


def dock(viewer, name):
    """Open a widget through the manifest, as napari's menu does."""
    return viewer.window.add_plugin_dock_widget("napari-kspace", name)[1]


def widget_names():
    widgets = PluginManager.instance()["napari-kspace"].contributions.widgets
    return {widget.display_name: widget for widget in widgets}


def make(viewer, name):
    """Make a widget through the manifest, with no dock."""
    return widget_names()[name].get_callable()(viewer)


def add_scan(viewer, scan, name="scan"):
    return viewer_setup.add_scan(viewer, scan, name)


def button(widget, text):
    buttons = widget.native.findChildren(QAbstractButton)
    (found,) = (b for b in buttons if b.text() == text and b.property("kind") != "link")
    return found


def follow(widget, text):
    """Click a link of the row at the top, or an entry of its menu."""
    links = [b for b in widget.native.findChildren(QAbstractButton) if b.property("kind") == "link"]
    entries = [entry for link in links if link.menu() for entry in link.menu().actions()]
    (found,) = (part for part in (*links, *entries) if part.text() == text)
    found.click() if found in links else found.trigger()


def press(widget, text):
    found = button(widget, text)
    assert found.isEnabled(), f"{text} is disabled"
    found.click()


def run(widget, text="Apply to all"):
    """Press a button, and return the outcome of what it started."""
    press(widget, text)
    return widget.wait()


def is_offered(widget, control):
    return control.native.isVisibleTo(widget.native)


def texts(widget):
    labels = widget.native.findChildren(QLabel)
    return [label.text() for label in labels if label.isVisibleTo(widget.native)]


def add_diagnostic(widget, name):
    widget.diagnostic.value = name
    return run(widget, "Add layer")


def draw_frame(viewer):
    """Let the window settle, and return its picture."""
    for _ in range(3):
        QCoreApplication.processEvents()
        time.sleep(0.02)
    return viewer.screenshot(canvas_only=False, flash=False)


def gl_canvas(viewer):
    return viewer.window.main_menu.window().centralWidget().findChild(QOpenGLWidget)


def mouse(viewer):
    """Return a function that makes the mouse "hover", "press", "drag" or "release" at a point."""
    canvas = gl_canvas(viewer)
    camera, left, none = viewer.scene.camera, Qt.MouseButton.LeftButton, Qt.MouseButton.NoButton
    actions = {
        "hover": (QEvent.Type.MouseMove, none, none),
        "press": (QEvent.Type.MouseButtonPress, left, left),
        "drag": (QEvent.Type.MouseMove, none, left),
        "release": (QEvent.Type.MouseButtonRelease, left, none),
    }

    def send(action, world_point):
        kind, pressed, held = actions[action]
        y, x = np.subtract(world_point[-2:], camera.center[1:]) * camera.zoom
        at = QPointF(x + canvas.width() / 2, y + canvas.height() / 2)
        event = QMouseEvent(kind, at, at, pressed, held, Qt.KeyboardModifier.NoModifier)
        QApplication.sendEvent(canvas, event)

    return send


def drag(viewer, first, *rest):
    """Press, move and release the mouse on the canvas. With one point, only move it there."""
    draw_frame(viewer)
    send, steps = mouse(viewer), [("hover", first)]
    if rest:
        steps += [("press", first), *(("drag", point) for point in rest), ("release", rest[-1])]
    for step in steps:
        time.sleep(0.03)  # napari drops moves that come faster
        send(*step)
        QCoreApplication.processEvents()
