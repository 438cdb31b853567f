"""Drives widgets as a user would."""

from qtpy.QtWidgets import (
    QAbstractButton,
    QCheckBox,
    QComboBox,
    QLabel,
    QLineEdit,
    QSpinBox,
    QWidget,
)

from napari_kspace.plugin.layers import add_layer, scan_layer

PATIENCE_MS = 120_000


def dock(viewer, name):
    """Open a widget through the manifest, as napari's menu does."""
    return viewer.window.add_plugin_dock_widget("napari-kspace", name)[1]


def add_scan(viewer, scan, name="scan"):
    return add_layer(viewer, scan_layer(scan, name))


def button(widget, text):
    (found,) = (child for child in widget.findChildren(QAbstractButton) if child.text() == text)
    return found


def press(widget, text):
    found = button(widget, text)
    assert found.isEnabled(), f"{text} is disabled"
    found.click()


def control(widget, name):
    """Find an option's control. Where several methods have it, that of the chosen one."""
    found = widget.findChildren(QWidget, name)
    return next((child for child in found if child.isVisibleTo(widget)), found[0])


def enter(widget, name, value):
    field = control(widget, name)
    if isinstance(field, QSpinBox):
        field.setValue(value)
    elif isinstance(field, QCheckBox):
        field.setChecked(value)
    elif isinstance(field, QLineEdit):
        field.setText(str(value))
    else:
        assert isinstance(field, QComboBox)
        field.setCurrentText(value)
        assert field.currentText() == value


def outcome(widget):
    return widget.findChild(QLabel, "outcome").text()


def finish(qtbot, widget):
    """Wait for the running job, and return its line of outcome."""
    qtbot.waitUntil(lambda: not button(widget, "Cancel").isEnabled(), timeout=PATIENCE_MS)
    return outcome(widget)


def run(qtbot, widget, text="Apply to all"):
    press(widget, text)
    return finish(qtbot, widget)
