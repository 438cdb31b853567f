from dataclasses import replace

import numpy as np
import pytest

import napari_kspace as nk
from napari_kspace.core.geometry import Geometry
from tests.support import gui, spokes
from tests.support.truth import fft, head_kspace, ifft, nrmse, rss, scan_of

SHAPE = (32, 40)
STACK = np.stack([head_kspace(SHAPE, 3, seed) for seed in range(2)])


def opened(viewer, scan, make=gui.make):
    source = gui.add_scan(viewer, scan)
    widget = make(viewer, "k-space")
    widget.wait()
    widget.clear_marks.clicked()
    return source, widget


def preview(viewer, widget):
    widget.wait()
    return viewer.layers[f"scan · {widget.method.value} preview"].data.squeeze()


def test_kspace_lies_beside_its_image_for_each_coil_and_as_phase(model):
    source, widget = opened(model, scan_of(STACK))
    layer = model.layers["scan · k-space"]
    (_, top, left), (_, bottom, right) = source.extent.world
    assert layer.extent.world[:, 1].tolist() == [top, bottom]
    assert right < layer.extent.world[0, 2] < right + 0.1 * (right - left)
    ratios = 10 ** layer.data[0] / np.linalg.norm(STACK[0], axis=0)
    np.testing.assert_allclose(ratios, ratios.mean(), rtol=1e-3)

    model.dims.set_current_step(0, 1)
    widget.coil.value = 2
    assert nrmse(preview(model, widget), abs(ifft(STACK[1, 2]))) < 1e-5
    widget.phase.value = True
    assert nrmse(np.exp(1j * layer.data[1]), np.exp(1j * np.angle(STACK[1, 2]))) < 1e-2
    image = ifft(STACK[1, 2])
    assert nrmse(abs(image) * np.exp(1j * preview(model, widget)), image) < 1e-4


@pytest.mark.parametrize("axes", ["phase,read", "read,phase"])
def test_strokes_blank_or_keep_samples_and_replay_in_a_recipe(model, tmp_path, axes):
    def lay(array):
        return array if axes == "phase,read" else array.swapaxes(-2, -1)

    scan = nk.Scan.from_array(lay(STACK), f"slice,coil,{axes}")
    model.dims.ndim = 3
    _, widget = opened(model, scan)
    model.dims.set_current_step(0, 1)
    widget.update(method="blank", lines="3, 14 - 15")
    widget.mark_lines.clicked()
    marks = widget.bad.value
    marks.brush_size = 1
    marks.paint((1, 20, 7) if axes == "phase,read" else (1, 7, 20), 1)
    bad = np.zeros(SHAPE, bool)
    bad[[3, 14, 15]] = bad[20, 7] = True
    assert nrmse(lay(preview(model, widget)), rss(STACK[1] * ~bad)) < 1e-5
    widget.method.value = "keep"
    assert nrmse(lay(preview(model, widget)), rss(STACK[1] * bad)) < 1e-5

    gui.run(widget)

    result = model.layers["scan · keep"]
    assert nrmse(lay(result.data), [rss(STACK[0]), rss(STACK[1] * bad)]) < 1e-5
    recipe = nk.save_recipe(tmp_path / "r.json", result.metadata["scan"])
    assert nrmse(nk.correct(scan, recipe=recipe).image, lay(result.data)) < 1e-6
    widget.copy_marks.clicked()
    model.dims.set_current_step(0, 0)
    assert nrmse(lay(preview(model, widget)), rss(STACK[0] * bad)) < 1e-5


@pytest.mark.parametrize("text", ["", "32", "3-", "-1", "two", "9" * 5000])
def test_lines_that_do_not_exist_are_refused(model, text):
    _, widget = opened(model, scan_of(STACK[0]))
    widget.wait()
    widget.lines.value = text
    assert gui.run(widget, "Mark").startswith("Give lines from 0 to 31")
    assert not widget.bad.value.data.any()


def test_the_mouse_picks_whole_lines_and_shots_and_the_tab_tidies_up(viewer):
    shots = np.arange(32) % 8
    scan = nk.Scan.from_array(STACK[0], "coil,phase,read", shots=shots)
    source, widget = opened(viewer, scan, gui.dock)
    marks = widget.bad.value
    widget.update(method="blank", brush="whole lines")
    gui.drag(viewer, marks.data_to_world((4, 5)), marks.data_to_world((6, 9)))
    assert np.flatnonzero(marks.data.all(axis=1)).tolist() == [4, 5, 6]
    assert marks.data.sum() == 3 * 40
    marks.undo()
    widget.brush.value = "whole shots"
    gui.drag(viewer, marks.data_to_world((11, 5)), marks.data_to_world((11, 9)))
    assert nrmse(preview(viewer, widget), rss(STACK[0] * (shots != 3)[:, None])) < 1e-5
    assert "Shot 4 of 8, 44 % into the scan." in widget.sample.value

    gui.dock(viewer, "Repair").wait()
    widget.wait()
    assert [layer for layer in viewer.layers if layer.visible] == [source]


def test_hovering_tells_the_position_and_the_time(model):
    scan = replace(
        scan_of(STACK[0] * (np.arange(32) > 0)[:, None]),
        acquisition_order=np.arange(15, -16, -1),
        geometry=Geometry(voxel_size=(5, 2, 0.5)),
    )
    _, widget = opened(model, scan)
    layer = model.layers["scan · k-space"]
    model.cursor.position = layer.data_to_world((24, 20))
    assert widget.sample.value.splitlines() == [
        "Line 24, sample 20",
        "k = (+8, +0) steps, 0.125 cycles/mm",
        "Line 8 of 31 in time, 24 % into the scan.",
    ]
    model.cursor.position = layer.data_to_world((0, 3))
    assert widget.sample.value.endswith("Not measured.")
    model.cursor.position = (3, 3)
    assert widget.sample.value.startswith("Point at k-space")


def test_a_3d_scan_shows_its_partitions_and_its_marks_hold_for_all(model, rng):
    measured = np.ones((4, 1, 32, 1), bool)
    measured[1, :, ::2] = False
    kspace = fft(rng.random((4, 2, *SHAPE))) * measured
    scan = nk.Scan.from_array(kspace, "partition,coil,phase,read")
    _, widget = opened(model, scan)
    shown, truth = 10 ** np.asarray(model.layers["scan · k-space"].data), abs(kspace)
    assert (
        nrmse(shown, np.linalg.norm(truth, axis=1) / np.linalg.norm(truth[2], axis=0).max()) < 1e-5
    )
    model.dims.set_current_step(0, 1)
    model.cursor.position = model.layers["scan · k-space"].data_to_world((1, 2, 3))
    assert widget.sample.value.splitlines()[::2] == [
        "Partition 1, line 2, sample 3",
        "Not measured.",
    ]
    widget.update(method="blank", lines="5")
    widget.mark_lines.clicked()
    gui.run(widget)
    assert not model.layers["scan · blank"].metadata["scan"].kspace[:, :, 5].any()


def test_the_users_own_labels_count_where_they_lie_on_kspace(model):
    _, widget = opened(model, scan_of(STACK[0]))
    own = np.zeros((32, 90), np.uint8)
    own[7, 30:] = 4  # Its first part lies on the image, and marks nothing.
    own[9, :40] = 4
    widget.update(method="blank", bad=model.add_labels(own))
    assert nrmse(preview(model, widget), rss(STACK[0] * (np.arange(32) != 7)[:, None])) < 1e-5


def test_a_spike_is_marked_in_advance_and_refilled(model):
    clean = np.stack([head_kspace((64, 64), 1, seed) for seed in range(2)])
    spoiled = clean.copy()
    spoiled[1, :, 12, 50] = abs(clean).max()
    gui.add_scan(model, scan_of(spoiled))
    widget = gui.make(model, "k-space")
    widget.wait()
    assert widget.found.value.startswith("Found: Spikes.")
    marks = widget.bad.value.data
    assert (marks[1, 12, 50], marks[0].any(), marks.sum() < 10) == (1, False, True)
    gui.run(widget)
    assert nrmse(model.layers["scan · refill"].data, rss(clean)) < 0.05 * nrmse(
        rss(spoiled), rss(clean)
    )
    history = model.layers["scan · refill"].metadata["scan"].history
    again = nk.repair(scan_of(spoiled), history[0].method, **history[0].options)
    assert nrmse(again.image, model.layers["scan · refill"].data) < 1e-6


def test_spokes_are_drawn_where_they_lie_and_a_mark_blanks_or_refills_one(model):
    points = spokes.radial(12)
    samples = spokes.sampled(spokes.coil_images(), points, 0.004)
    _, widget = opened(model, nk.Scan.from_samples(samples, points, spokes.SIZE))
    shown = model.layers["scan · k-space"].data
    assert shown[16].min() > shown.min() == shown[0, 0]
    widget.lines.value = "5"
    widget.mark_lines.clicked()
    for method in ("blank", "refill"):
        widget.method.value = method
        assert "readout 5." in gui.run(widget)
    blanked, refilled = (
        next(v for v in layer.metadata.values() if isinstance(v, nk.Scan)).off_grid.samples
        for layer in model.layers[-2:]
    )
    assert np.flatnonzero(~blanked.any(axis=(0, 2))).tolist() == [5]
    assert nrmse(refilled, samples) < 0.05
