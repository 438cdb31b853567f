import numpy as np
from qtpy.QtWidgets import QFileDialog

import napari_kspace as nk
from napari_kspace.plugin.drawing import Drawn
from napari_kspace.plugin.layers import REPORT_KEY
from napari_kspace.plugin.widgets.sense import SenseWidget
from napari_kspace.simulation.samples import unlike_slices
from tests.support import gui
from tests.support.sense import SHAPE, error, full_kspace, lines
from tests.support.truth import coil_maps, head, nrmse, scan_of

FULL = full_kspace()


def test_the_sample_is_unfolded_with_its_maps_and_g_factor(viewer):
    (source,) = viewer.open_sample("napari-kspace", "accelerated")
    widget = gui.dock(viewer, "SENSE")
    widget.method.value = "grf"

    assert "mean g-factor" in gui.run(widget)

    for name in ("maps", "g factor"):
        gui.add_diagnostic(widget, name)
    truth = nk.phantom("abdomen", coils=8, phase=1.5).kspace
    _, result, maps, g_factor = viewer.layers
    assert error(result.data, truth) < 0.3 * error(source.data, truth)
    assert maps.data.shape == (8, 256, 256)
    assert (g_factor.name, g_factor.data.max() > 1) == ("Accelerated 3 · g factor", True)
    assert (g_factor.colorbar.visible, maps.colorbar.visible) == (True, False)
    assert (result.data > result.contrast_limits[1]).mean() < 0.005
    assert result.contrast_limits_range[1] >= result.data.max()
    viewer.layers.move(3, 1)
    assert not g_factor.colorbar.visible


def test_the_multiband_sample_is_previewed_and_separated(model):
    model.open_sample("napari-kspace", "multiband")
    widget, truth = SenseWidget(model), unlike_slices().image()
    model.dims.set_current_step(0, 1)
    widget.preview.value = True
    widget.wait()
    assert nrmse(np.squeeze(model.layers[-1].data), truth[1]) < 0.1

    assert "mean g-factor" in gui.run(widget)
    assert nrmse(model.layers[-1].data, truth) < 0.05


def test_a_noise_box_and_brush_edits_reach_the_method_on_a_transposed_layer(model):
    kspace = (FULL * lines(60, 2)).swapaxes(1, 2)
    gui.add_scan(model, nk.Scan.from_array(kspace, "coil,read,phase"))
    widget = SenseWidget(model)
    gui.press(widget, "Draw noise box")
    box = np.array([[0, 0], [0, 5], [59, 5], [59, 0]])
    widget.canvas().draw(model.layers["scan · noise box"], [Drawn("rectangle", box, None)])
    gui.run(widget, "Edit support")
    labels = model.layers["scan · coil support"]
    assert labels.data[head(SHAPE).T > 0].all()
    labels.data[20:24, 10:14] = 0

    gui.run(widget)

    gui.add_diagnostic(widget, "maps")
    report = model.layers["scan · adaptive"].metadata[REPORT_KEY]
    assert report["metrics"]["noise_from"] == "background"
    np.testing.assert_array_equal(model.layers["scan · adaptive maps"].data[0] > 0, labels.data > 0)


def test_files_are_loaded_checked_and_dropped(model, tmp_path, monkeypatch):
    def load(text, array):
        np.save(path := tmp_path / "file.npy", array)
        monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(path), ""))
        gui.press(widget, text)

    gui.add_scan(model, scan_of(FULL * lines(60, 2, 0)))
    widget = SenseWidget(model)
    load("Load maps…", coil_maps(SHAPE, 3))
    assert "this scan needs 6 x 60 x 48" in gui.run(widget)
    gui.press(widget, "Drop file.npy")
    load("Load maps…", coil_maps(SHAPE, 6))
    gui.run(widget)
    assert error(model.layers["scan · adaptive"].data, FULL) < 0.02
    gui.press(widget, "Drop file.npy")
    assert "no calibration" in gui.run(widget)
    load("Load calibration…", FULL)
    assert gui.run(widget).startswith("Added")
    gui.add_scan(model, scan_of(FULL * lines(60, 3, 0)), "other")
    assert "no calibration" in gui.run(widget)


def test_a_preview_borrows_calibration_from_the_other_frames(model):
    frames = np.stack([FULL * lines(60, 2, 0, offset) for offset in range(2)])
    gui.add_scan(model, nk.Scan.from_array(frames, "repetition,coil,phase,read"))
    widget = SenseWidget(model)
    assert gui.run(widget, "Preview slice").startswith("Previewed")
    assert error(model.layers["scan · adaptive preview"].data[0], FULL) < 0.02
