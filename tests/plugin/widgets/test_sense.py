import numpy as np
from qtpy.QtWidgets import QAbstractButton, QFileDialog, QSpinBox

import napari_kspace as nk
from napari_kspace.plugin.drawing import Drawn
from napari_kspace.plugin.layers import REPORT_KEY
from napari_kspace.plugin.widgets.sense import SenseWidget
from tests.support import gui
from tests.support.sense import SHAPE, error, full_kspace, lines
from tests.support.truth import coil_maps, head, nrmse, scan_of

FULL = full_kspace()


def test_the_sample_is_unfolded_with_its_maps_and_g_factor(viewer, qtbot):
    (source,) = viewer.open_sample("napari-kspace", "accelerated")
    widget = gui.dock(viewer, "SENSE")
    gui.enter(widget, "method", "grf")

    assert "mean g-factor" in gui.run(qtbot, widget)

    truth = nk.phantom("abdomen", coils=8, phase=1.5).kspace
    assert error(viewer.layers[f"{source.name} · grf"].data, truth) < 0.3 * error(
        source.data, truth
    )
    assert viewer.layers[f"{source.name} · grf maps"].data.shape == (8, 256, 256)
    assert viewer.layers[f"{source.name} · grf g factor"].data.max() > 1
    controls = [*widget.findChildren(QAbstractButton), *widget.findChildren(QSpinBox)]
    assert all(control.toolTip() for control in controls)


def test_a_full_scan_is_undersampled_to_try_a_factor(model, qtbot):
    widget = SenseWidget(model)
    gui.press(widget, "Undersample")
    assert gui.outcome(widget).startswith("Drop a scan")
    gui.add_scan(model, scan_of(FULL))
    assert "Press Undersample" in gui.run(qtbot, widget)
    gui.enter(widget, "factor", 2)
    gui.enter(widget, "central_lines", 16)

    assert gui.run(qtbot, widget, "Undersample").startswith("Added scan · R2")

    assert nrmse(model.layers["scan · R2"].data, scan_of(FULL * lines(60, 2)).image()) < 1e-5
    assert "accelerated already" in gui.run(qtbot, widget, "Undersample")
    gui.run(qtbot, widget)
    assert error(model.layers["scan · R2 · adaptive"].data, FULL) < 0.02


def test_a_noise_box_and_brush_edits_reach_the_method_on_a_transposed_layer(model, qtbot):
    kspace = (FULL * lines(60, 2)).swapaxes(1, 2)
    gui.add_scan(model, nk.Scan.from_array(kspace, "coil,read,phase"))
    widget = SenseWidget(model)
    gui.press(widget, "Noise box")
    box = np.array([[0, 0], [0, 5], [59, 5], [59, 0]])
    widget.canvas().draw(model.layers["scan · noise box"], [Drawn("rectangle", box, None)])
    gui.press(widget, "Edit support")
    labels = model.layers["scan · coil support"]
    assert labels.data[head(SHAPE).T > 0].all()
    labels.data[20:24, 10:14] = 0

    gui.run(qtbot, widget)

    report = model.layers["scan · adaptive"].metadata[REPORT_KEY]
    assert report["metrics"]["noise_from"] == "background"
    np.testing.assert_array_equal(model.layers["scan · adaptive maps"].data[0] > 0, labels.data > 0)


def test_files_are_loaded_checked_and_dropped(model, qtbot, tmp_path, monkeypatch):
    def load(text, array):
        np.save(path := tmp_path / "file.npy", array)
        monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(path), ""))
        gui.press(widget, text)

    gui.add_scan(model, scan_of(FULL * lines(60, 2, 0)))
    widget = SenseWidget(model)
    load("Load maps…", coil_maps(SHAPE, 3))
    assert "this scan needs 6 x 60 x 48" in gui.outcome(widget)
    load("Load maps…", coil_maps(SHAPE, 6))
    gui.run(qtbot, widget)
    assert error(model.layers["scan · adaptive"].data, FULL) < 0.02
    gui.press(widget, "Drop maps")
    assert "no calibration" in gui.run(qtbot, widget)
    load("Load reference…", FULL)
    assert gui.run(qtbot, widget).startswith("Added")
    gui.add_scan(model, scan_of(FULL * lines(60, 3, 0)), "other")
    assert "no calibration" in gui.run(qtbot, widget)


def test_a_preview_borrows_calibration_from_the_other_frames(model, qtbot):
    frames = np.stack([FULL * lines(60, 2, 0, offset) for offset in range(2)])
    gui.add_scan(model, nk.Scan.from_array(frames, "repetition,coil,phase,read"))
    widget = SenseWidget(model)
    assert gui.run(qtbot, widget, "Preview slice").startswith("Previewed")
    assert error(model.layers["scan · adaptive preview"].data[0], FULL) < 0.02


def test_undersampling_that_skips_nothing_adds_no_layer(model, qtbot):
    gui.add_scan(model, scan_of(FULL))
    widget = SenseWidget(model)
    gui.enter(widget, "central_lines", 60)
    assert "Keep fewer" in gui.run(qtbot, widget, "Undersample")
    assert len(model.layers) == 1


def test_a_tool_does_not_drop_a_running_correction(model, qtbot):
    gui.add_scan(model, scan_of(FULL * lines(60, 2)))
    widget = SenseWidget(model)
    gui.press(widget, "Apply to all")
    assert gui.run(qtbot, widget, "Undersample").startswith("Added scan · adaptive")
