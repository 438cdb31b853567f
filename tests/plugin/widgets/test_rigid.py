import numpy as np
import pytest
from qtpy.QtWidgets import QFileDialog

import napari_kspace as nk
from napari_kspace.plugin.samples.rigid import jerks as sample
from napari_kspace.plugin.widgets.rigid import RigidWidget
from tests.support import faults, gui
from tests.support.motion import jerks, shifted
from tests.support.truth import head_kspace, nrmse, rss, scan_of
from tests.support.turning import LINE, POSES, scanned

TRUTH = head_kspace((72, 64), 1)
MOVED = shifted(TRUTH, *jerks(72))


def test_the_trace_is_plotted_saved_and_undone_again(viewer, tmp_path, monkeypatch):
    for dialog in ("getSaveFileName", "getOpenFileName"):
        monkeypatch.setattr(QFileDialog, dialog, lambda *_: (str(tmp_path / "t.csv"), ""))
    gui.add_scan(viewer, scan_of(MOVED))
    widget = gui.dock(viewer, "Rigid motion")
    assert not gui.button(widget, "Save trace…").isEnabled()
    gui.run(widget)
    np.testing.assert_allclose(widget.plot.curves["read"][1], jerks(72)[1], atol=0.1)
    gui.press(widget, "Save trace…")

    widget.method.value = "known"
    assert "needs a trace" in gui.run(widget)
    gui.press(widget, "Load trace…")
    gui.run(widget)
    assert nrmse(viewer.layers["scan · known"].data, rss(TRUTH)) < 0.02

    gui.press(widget, "Drop t.csv")
    (tmp_path / "t.csv").write_text("x,y\n1,2")
    gui.press(widget, "Load trace…")
    assert "column 'x'" in widget.outcome.value
    assert "needs a trace" in gui.run(widget)


def test_the_plot_follows_the_slice(model):
    gui.add_scan(model, scan_of(np.stack([MOVED, TRUTH])))
    widget = RigidWidget(model)
    gui.run(widget)
    for index, size in ((0, 7.5), (1, 0)):
        model.dims.set_current_step(0, index)
        assert abs(np.ptp(widget.plot.curves["phase"][1]) - size) < 0.2
    model.layers.clear()
    assert not widget.plot.curves


def test_a_drawn_roi_reaches_the_method(model):
    gui.add_scan(model, scan_of(MOVED))
    widget = RigidWidget(model)
    gui.press(widget, "Draw ROI")
    model.layers["scan · sharpness ROI"].add_rectangles([[-0.5, 9.5], [71.5, 39.5]])
    gui.run(widget)
    roi = model.layers["scan · autofocus"].metadata["scan"].history[-1].options["roi"]
    assert np.flatnonzero(roi.all(axis=0)).tolist() == list(range(10, 40))


def test_brush_edits_of_the_support_are_used(model):
    gui.add_scan(model, scan_of(MOVED))
    widget = RigidWidget(model)
    widget.method.value = "projections"
    gui.run(widget, "Outline object")
    labels = model.layers["scan · support"]
    labels.paint((2, 2), 1)
    gui.run(widget)
    expected = nk.refocus(scan_of(MOVED), "projections", support=labels.data > 0).image
    assert nrmse(model.layers["scan · projections"].data, expected) < 1e-4


def test_an_empty_viewer_says_what_to_do(model):
    widget = RigidWidget(model)
    gui.press(widget, "Draw ROI")
    assert "Drop a scan" in widget.outcome.value


def test_the_sample_has_three_jerks():
    ((_, settings, _),) = sample()
    trace = nk.refocus(settings["metadata"]["scan"], virtual_coils=1).extras["trace"]
    assert np.diff(trace, axis=0).any(axis=1).sum() == 3


def test_each_slice_gets_its_own_outline(model):
    images = np.zeros((2, 32, 32))
    images[0, 4:14, 4:14] = images[1, 18:28, 18:28] = 1
    model.add_image(images, name="two")
    widget = RigidWidget(model)
    widget.method.value = "projections"
    gui.run(widget, "Outline object")
    support = model.layers["two · support"].data > 0
    assert support[images > 0].all()
    assert not support[images[::-1] > 0].any()


def test_a_trace_is_shown_only_for_its_own_slice_and_layer(model):
    gui.add_scan(model, scan_of(np.stack([MOVED, TRUTH])))
    model.dims.set_current_step(0, 0)
    widget = RigidWidget(model)
    plot = widget.plot
    gui.run(widget, "Preview slice")
    gui.press(widget, "Preview slice")
    assert plot.curves
    model.dims.set_current_step(0, 1)
    assert not plot.curves
    assert not gui.button(widget, "Save trace…").isEnabled()

    gui.press(widget, "Apply to all")
    gui.add_scan(model, scan_of(TRUTH), "other")
    assert widget.wait().startswith("Added scan")
    assert not plot.curves


def test_shots_are_plotted_against_time_with_rotation_and_rejected_lines(model):
    kspace = scanned(POSES[LINE % 4])
    kspace[:, 47] *= -0.3
    gui.add_scan(model, nk.Scan.from_array(kspace, "coil,phase,read", shots=LINE % 4))
    widget = RigidWidget(model)
    gui.run(widget)
    times, degrees = widget.plot.curves["rotation"]
    np.testing.assert_array_equal(times, LINE)
    np.testing.assert_allclose(degrees - degrees[0], np.repeat(POSES[:, 2], 20), atol=0.2)
    assert widget.plot.marks["rejected"].tolist() == [71]


def test_phase_errors_are_plotted_as_phase(model, rng):
    gui.add_scan(model, scan_of(TRUTH * np.exp(1j * rng.uniform(-1.5, 1.5, (72, 1)))))
    widget = RigidWidget(model)
    gui.run(widget)
    assert not widget.plot.curves["phase"][1].any()
    assert 1 < np.abs(widget.plot.curves["phase error"][1]).max() <= np.pi


@pytest.mark.parametrize("name", ["Repair", "Rigid motion"])
def test_a_click_on_the_misfits_rejects_or_restores_a_line(model, qtbot, name):
    gui.add_scan(model, scan_of(faults.scanned(moved=faults.LINES == 55)))
    widget = gui.make(model, name)
    gui.run(widget)
    times, misfits = widget.misfits.curves["misfit"]
    assert times[np.argmax(misfits)] == 55
    was_rejected = "rejected" in widget.misfits.marks
    widget.misfits.clicked.emit(55.6)
    assert (widget.restore_lines if was_rejected else widget.reject_lines).value == (55,)
    qtbot.waitUntil(lambda: ("rejected" in widget.misfits.marks) != was_rejected, timeout=60_000)
    widget.misfits.clicked.emit(55.0)
    assert widget.reject_lines.value is widget.restore_lines.value is None
    widget.preview.value = False
