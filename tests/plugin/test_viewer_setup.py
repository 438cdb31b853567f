from dataclasses import replace

import numpy as np
import pytest
from qtpy.QtCore import QCoreApplication
from qtpy.QtGui import QOpenGLContext
from qtpy.QtWidgets import QCheckBox, QPushButton, QScrollArea

import napari_kspace as nk
from napari_kspace.core.geometry import Geometry
from napari_kspace.plugin.layers import short_name
from tests.support import gui
from tests.support.truth import head_kspace, scan_of

LEFT, BACK, HEAD = np.eye(3)
SCAN = scan_of(np.stack([head_kspace((16, 20), 1)] * 3))


def placed(*orientation, read_first=False):
    axes = tuple(tuple(axis) for axis in orientation)
    geometry = Geometry(voxel_size=(4, 1, 2), orientation=axes, read_first=read_first)
    return replace(SCAN, geometry=geometry)


def letters(viewer):
    """Top, bottom, left, right."""
    overlays = viewer.canvas.overlays
    edges = ("top_center", "bottom_center", "middle_left", "middle_right")
    found = (overlays[f"patient_{edge}"] for edge in edges if f"patient_{edge}" in overlays)
    return " ".join(overlay.text for overlay in found if overlay.visible)


@pytest.mark.parametrize(
    ("scan", "stored", "upright"),
    [
        (placed(HEAD, BACK, LEFT), "A P R L", "A P R L"),
        (placed(HEAD, -LEFT, BACK), "L R A P", "A P R L"),
        (placed(BACK, HEAD, LEFT, read_first=True), "R L I S", "S I R L"),
        (placed(LEFT, HEAD, -BACK), "I S P A", "S I A P"),
        (
            placed(HEAD, 0.8 * BACK + 0.6 * LEFT, 0.6 * BACK - 0.8 * LEFT),
            "AR PL LA RP",
            "AR PL RP LA",
        ),
    ],
)
def test_the_directions_are_marked_and_the_view_turns_upright(model, scan, stored, upright):
    widget = gui.make(model, "Inspect")
    gui.add_scan(model, scan)
    assert letters(model) == upright
    widget.upright.value = False
    assert letters(model) == stored
    widget.upright.value = True
    assert letters(model) == upright


def test_the_letters_follow_the_view_and_never_outlive_their_image(model):
    widget = gui.make(model, "Inspect")
    layer = gui.add_scan(model, placed(HEAD, BACK, LEFT))
    layer.scale = (4, 1, -2)
    assert letters(model) == "A P L R"
    model.dims.order = (2, 0, 1)
    assert letters(model) == "I S A P"
    widget.directions.value = False
    assert letters(model) == ""
    widget.directions.value = True
    other = gui.add_scan(model, SCAN, "unplaced")
    assert (letters(model), layer.visible) == ("", False)
    widget.upright.value = False
    widget.upright.value = True
    assert "does not say how the patient lay" in widget.outcome.value
    other.visible, layer.visible = False, True
    assert letters(model) == "A P L R"
    layer.data = layer.data[..., ::-1]
    assert letters(model) == ""


def test_mixed_units_do_not_warn_and_all_widgets_fit_a_small_screen(viewer):
    from napari.utils.notifications import notification_manager

    viewer.window.resize(1366, 768)
    count = len(notification_manager.records)
    layer = gui.add_scan(viewer, placed(HEAD, BACK, LEFT))
    assert (f"{layer.units[-1]:~}", letters(viewer)) == ("mm", "A P R L")
    gui.add_scan(viewer, SCAN, "in pixels")
    viewer.add_image(np.ones((8, 8)))
    gui.add_scan(viewer, placed(HEAD, BACK, LEFT), "again")
    for name in gui.widget_names():
        widget = gui.dock(viewer, name)
        QCoreApplication.processEvents()
        buttons = [b for b in widget.native.findChildren(QPushButton) if b.isVisible()]
        assert [b.property("kind") for b in buttons].count("main") == 1, name
        assert all(b.width() >= b.sizeHint().width() for b in buttons), name
        for fold in widget.native.findChildren(QCheckBox):
            if fold.property("kind") == "fold":
                fold.setChecked(True)
        for _ in range(2):  # Each nested layout takes a turn.
            QCoreApplication.processEvents()
        area = widget.native.findChild(QScrollArea)
        assert area.widget().width() <= area.viewport().width(), name
        assert [w for w in viewer.window.dock_widgets.values() if w.visible] == [widget]
    assert gui.draw_frame(viewer).shape[:2] == (768, 1366)
    assert widget.native.height() > 600
    assert notification_manager.records[count:] == []
    assert tuple(layer.scale) == (4, 1, 2)


def test_the_view_is_fitted_to_the_displayed_field_until_the_user_moves_it(model):
    geometry = Geometry(voxel_size=(4, 1, 2), displayed_fov=(16, 20))
    gui.add_scan(model, replace(SCAN, geometry=geometry))
    camera = model.scene.camera
    for width in (400, 300):
        model.canvas.size = (600, width)
        assert 0.9 * width < 20 * camera.zoom < width
    assert camera.center[1:] == pytest.approx((7.5, 19))
    camera.center, camera.zoom = (3, 3), 50
    model.canvas.size = (600, 500)
    assert camera.zoom == 50


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("head · so far", "head · so far · corrected"),
        ("head · simulated · so far", "head · corrected"),
        ("Ghosts, radial band-reject", "Ghosts · corrected"),
        ("meas_MID00123_FID4567_t2_tse", "meas_MID00123 · corrected"),
        ("abcdefghijklmnopqrstuvwxyz", "abcdefghijklm… · corrected"),
    ],
)
def test_names_fit_the_layer_list(source, expected):
    assert short_name(source, "corrected") == expected


def test_another_plugins_layer_ends_the_mix_of_units_at_once(model):
    gui.make(model, "Inspect")
    gui.add_scan(model, placed(HEAD, BACK, LEFT))
    model.add_shapes(ndim=2)
    assert model.layers.units is not None  # None is what makes napari warn


def test_a_layer_is_freed_in_the_opengl_context_of_the_canvas(viewer):
    layer, contexts = gui.add_scan(viewer, nk.phantom(size=16)), []
    viewer.layers.events.removed.connect(lambda: contexts.append(QOpenGLContext.currentContext()))
    gui.draw_frame(viewer)
    gui.gl_canvas(viewer).doneCurrent()
    viewer.layers.remove(layer)
    assert contexts == [gui.gl_canvas(viewer).context()]
