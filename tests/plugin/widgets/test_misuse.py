"""Every widget survives what people do to a viewer. An exception in a Qt slot fails a test."""

import numpy as np
import pytest
from npe2 import PluginManager
from qtpy.QtWidgets import (
    QAbstractButton,
    QAbstractSpinBox,
    QComboBox,
    QFileDialog,
    QLineEdit,
    QPushButton,
    QTableView,
    QWidget,
)

import napari_kspace as nk
from napari_kspace.plugin.widgets import outline
from tests.support import gui
from tests.support.truth import head, nrmse, scan_of

CORRECTIONS = ["Ringing", "Motion ghosts", "Rigid motion", "SENSE", "Partial Fourier", "Simulate"]
CORRECTIONS += ["Repair", "k-space", "Radial and spiral"]
WIDGETS = [*CORRECTIONS, "Correct", "Inspect", "Outline", "Compare"]


def flawed_stack():
    planes = (nk.phantom(size=32, measured=24, coils=2, noise=0.02, rng=n).kspace for n in range(2))
    return scan_of(np.stack(list(planes)))


def settle(widget):
    assert "fault" not in widget.wait()


def buttons(widget):
    found = widget.native.findChildren(QPushButton)
    # Erase and Clear take the path of Paint and Copy to all.
    left_out = ("Cancel", "Tune…", "Reset", "Erase", "Clear", "Try a sample")
    own = (b for b in found if b.text() not in left_out and b.property("kind") != "link")
    return [b for b in own if b.isVisibleTo(widget.native)]


@pytest.fixture(autouse=True)
def _dialogs_are_dismissed(monkeypatch):
    for dialog in ("getOpenFileName", "getSaveFileName"):
        monkeypatch.setattr(QFileDialog, dialog, lambda *_: ("", ""))


def test_these_are_all_the_widgets_and_every_sample_opens(model):
    contributions = PluginManager.instance()["napari-kspace"].contributions
    assert {widget.display_name for widget in contributions.widgets} == set(WIDGETS)
    for sample in contributions.sample_data:
        assert model.open_sample("napari-kspace", sample.key)[0].data.max() > 0


@pytest.mark.parametrize("name", WIDGETS)
def test_every_control_has_a_tooltip_and_an_empty_viewer_is_explained(model, name):
    widget = gui.make(model, name)
    owners = (QComboBox, QAbstractSpinBox, QTableView)
    for control in widget.native.findChildren((QAbstractButton, QLineEdit, *owners)):
        assert control.toolTip() or isinstance(control.parent(), owners), control.objectName()
    shown = [
        child.property("text") or child.property("plainText")
        for child in widget.native.findChildren(QWidget)
    ]
    assert any("Drop a scan" in str(text) for text in shown)
    for button in buttons(widget):
        button.click()
        settle(widget)
    assert bool(model.layers) == (name == "Simulate")  # which can add a phantom


def delete(model, source):
    model.layers.remove(source)


def crop(model, source):
    source.data = source.data[:, 4:, 2:]


def project(model, source):
    model.add_image(source.data.max(axis=0), metadata=source.metadata)


def rename_and_turn(model, source):
    source.name = "<renamed>"
    model.dims.set_current_step(-3, 1)
    model.dims.roll()
    model.dims.ndisplay = 3


def add_colours(model, source):
    model.add_image(np.ones((16, 16, 3)), rgb=True)


@pytest.mark.filterwarnings("ignore::UserWarning:napari")
@pytest.mark.parametrize("misuse", [delete, crop, project, rename_and_turn, add_colours])
@pytest.mark.parametrize("name", WIDGETS)
def test_every_button_survives_a_change_during_and_before_its_run(model, name, misuse, monkeypatch):
    monkeypatch.setattr(outline, "_FRAMES", 3)  # of the snake's replay
    widget, scan = gui.make(model, name), flawed_stack()
    for button in buttons(widget):
        model.layers.clear()
        model.dims.ndisplay = 2
        source = gui.add_scan(model, scan)
        button.click()
        button.click()
        misuse(model, source)
        settle(widget)
        button.click()
        settle(widget)
    assert all(np.isfinite(layer.data).all() for layer in model.layers if hasattr(layer, "gamma"))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("Simulate", "Cut"),
        ("Simulate", "Undersample"),
        ("Partial Fourier", "Make SWI"),
        ("Inspect", "phase"),
    ],
)
def test_nothing_is_placed_over_a_source_that_was_cropped_during_the_run(model, name, text):
    source = gui.add_scan(model, nk.phantom(size=48, coils=2, phase=1))
    widget = gui.make(model, name)
    gui.press(widget, text)
    source.data = source.data[8:]
    assert "changed its size" in widget.wait()
    assert len(model.layers) == 1


@pytest.mark.parametrize("edit", [crop, project])
def test_an_edited_layer_is_corrected_by_its_pixels_not_its_stale_scan(model, edit):
    edit(model, gui.add_scan(model, flawed_stack()))
    pixels, widget = model.layers[-1].data, gui.make(model, "Ringing")
    gui.run(widget)
    expected = nk.unring(
        nk.Scan.from_array(pixels, ("slice", "phase", "read")[-pixels.ndim :], "image")
    )
    assert nrmse(model.layers[-1].data, expected.image) < 1e-5


def test_closing_a_dock_during_a_run_leaves_a_working_viewer(viewer, qtbot):
    source, names = gui.add_scan(viewer, flawed_stack()), [*CORRECTIONS, "Correct"]
    for name in names:
        widget = gui.dock(viewer, name)
        gui.press(widget, "Correct" if name == "Correct" else "Apply to all")
        viewer.window.remove_dock_widget(widget.native)
        qtbot.wait(50)
    viewer.dims.set_current_step(0, 0)
    viewer.layers.remove(source)
    image = viewer.add_image(head())
    assert all(gui.dock(viewer, name).layer.value == image for name in names)


@pytest.mark.parametrize("edit", [crop, project])
def test_an_edited_layer_keeps_the_phase_axis_of_its_scan(model, edit):
    scan = nk.Scan.from_array(flawed_stack().kspace, "slice,coil,read,phase")
    source, widget = gui.add_scan(model, scan), gui.make(model, "Ringing")
    edit(model, source)
    assert widget.canvas().read_first
    assert gui.is_offered(widget, widget.phase_axis)
    widget.phase_axis.value = "vertical (rows)"
    assert not widget.canvas().read_first
