import csv

import numpy as np
import pytest
from qtpy.QtWidgets import QAbstractButton, QApplication, QComboBox, QFileDialog
from skimage.metrics import structural_similarity

import napari_kspace as nk
from napari_kspace.plugin.comparison.quality import noise_level, snr
from napari_kspace.plugin.layers import add_layer, result_layer
from napari_kspace.plugin.widgets.compare import CompareWidget
from tests.support import gui
from tests.support.truth import complex_noise, fft, head, nrmse, scan_of


@pytest.fixture
def widget(model):
    return CompareWidget(model)


@pytest.fixture
def saved(qtbot, tmp_path, monkeypatch):
    """Save the table once it is measured, and read it back."""

    def save(widget, name="table.csv"):
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / name), ""))
        widget.wait()
        gui.press(widget, "Save CSV…")
        with (tmp_path / "table.csv").open(encoding="utf-8-sig", newline="") as file:
            return {(row["roi"], row["layer"]): row for row in csv.DictReader(file)}

    return save


def says(qtbot, widget, text):
    qtbot.waitUntil(lambda: text in widget.outcome.value, timeout=20_000)


def chosen(widget):
    return [widget[name].current_choice for name in ("layer", "reference")]


def test_an_empty_viewer_says_what_to_do(widget):
    for text in ("Draw line", "Draw ROI", "Difference", "Side by side"):
        gui.press(widget, text)
        assert "Drop a scan" in widget.outcome.value
    assert not gui.button(widget, "Side by side").isChecked()
    assert all(box.toolTip() for box in widget.native.findChildren(QComboBox))
    assert all(b.toolTip() for b in widget.native.findChildren(QAbstractButton) if b.text())


def test_the_table_holds_each_rois_figures(model, widget, saved, rng):
    truth = head()
    noisy = truth + 0.05 * rng.standard_normal(truth.shape)
    model.add_image(truth, name="truth")
    model.add_image(noisy, name="noisy")
    gui.press(widget, "Draw ROI")
    model.layers[-1].add_rectangles([[[9.5, 19.5], [29.5, 34.5]], [[90, 90], [99, 99]]])
    rows, box = saved(widget), np.s_[10:30, 20:35]
    settings = {"gaussian_weights": True, "use_sample_covariance": False, "full": True}
    ssim = structural_similarity(noisy, truth, data_range=np.ptp(truth), **settings)[1]
    expected = {
        "pixels": 300,
        "mean": noisy[box].mean(),
        "deviation": noisy[box].std(ddof=1),
        "nrmse": nrmse(noisy[box], truth[box]),
        "ssim": ssim[box].mean(),
    }
    assert {name: float(rows["1", "noisy"][name]) for name in expected} == pytest.approx(expected)
    assert float(rows["all", "noisy"]["nrmse"]) == pytest.approx(nrmse(noisy, truth))
    assert (rows["2", "noisy"]["pixels"], rows["2", "noisy"]["mean"]) == ("0", "")
    assert widget.table.native.item(1, 2).text() == f"{expected['mean']:.3g}"


@pytest.mark.parametrize("coils", [1, 2, 8, 32])
def test_the_snr_is_that_of_the_complex_data_for_any_number_of_coils(coils):
    rng = np.random.default_rng(coils)
    noise = 0.3 * (rng.standard_normal((coils, 20_000, 2)) @ [1, 1j])
    sigma = noise_level(np.linalg.norm(noise, axis=0), coils)
    assert sigma == pytest.approx(0.3, rel=0.02)
    mean = np.linalg.norm(noise + 3 / np.sqrt(coils), axis=0).mean()
    assert snr(mean, sigma, coils) == pytest.approx(10, rel=0.04)


def test_one_button_gives_the_acr_figures_and_the_snr_ignores_the_ghost(model, widget, saved, rng):
    y, x = np.mgrid[-96:96, -96:96]
    disc = (np.hypot(y, x) < 56) * (100.0 - 20 * (np.hypot(y - 15, x) < 10))
    ghost = 4.0 * (abs(y) > 58) * (abs(x) < 40)
    noise = complex_noise(rng, (4, 192, 192))
    clean = nk.Scan.from_array(disc + ghost, domain="image")
    gui.add_scan(model, clean, "clean").scale = (2, 2)
    widget.place_rois.clicked()
    row = saved(widget)["1", "clean"]
    assert float(row["uniformity_percent"]) == pytest.approx(100 * (1 - 20 / 180), abs=0.01)
    assert float(row["ghost_ratio_percent"]) == pytest.approx(400 / float(row["mean"]), rel=1e-3)

    gui.add_scan(model, scan_of(fft((disc + ghost) / 2 + noise / noise.real.std())), "noisy")
    assert list(saved(widget)) == [("all", "noisy")]  # The last scan's ROIs do not count.
    widget.place_rois.clicked()
    row = saved(widget)["1", "noisy"]
    assert (float(row["snr"]), row["coils"]) == (pytest.approx(99, rel=0.08), "4")
    assert widget.quality.native.item(0, 2).text() == f"{float(row['snr']):.3g}"


def test_layers_meet_in_the_world_whatever_their_transforms(model, widget, saved):
    image = head()
    model.add_image(image, name="truth", scale=(2, 3), translate=(5, 7))
    swap = [[0, 2, 5 + 2 * 4], [3, 0, 7], [0, 0, 1]]
    model.add_image(image[4:].T, name="turned", affine=np.array(swap))
    model.add_shapes([[25, 37], [25, 127]], shape_type="line")
    assert float(saved(widget)["all", "turned"]["nrmse"]) < 1e-9
    for distance, values in widget.plot.curves.values():
        assert distance[-1] == pytest.approx(90)
        assert np.interp(3 * np.arange(31), distance, values) == pytest.approx(image[10, 10:41])


@pytest.mark.parametrize("size", [32, 33])
def test_a_zoomed_result_is_averaged_onto_the_reference(model, widget, saved, size):
    scan = nk.phantom(size=size)
    result = nk.unring(scan, "window", zoom=3)
    add_layer(model, result_layer(result, gui.add_scan(model, scan)))
    assert saved(widget)["all", "scan · window"]["pixels"] == str(9 * size**2)
    gui.press(widget, "Difference")
    # With an even size, the first coarse pixel reaches past the fine grid.
    fine = np.pad(result.image, (1 - size % 2, 0), "edge")[: 3 * size, : 3 * size]
    expected = fine.reshape(size, 3, size, 3).mean((1, 3)) - scan.image()
    assert model.layers[-1].data == pytest.approx(expected, abs=1e-6)
    assert chosen(widget) == ["scan · window", "scan"]


def test_stacks_follow_the_slider_and_previews_their_slice(model, widget, saved, qtbot):
    stack = np.array([head(seed=seed) for seed in range(3)])
    source = model.add_image(stack, name="stack", scale=(4, 1, 1))
    model.add_image(stack * np.reshape([1.1, 1.2, 1.3], (3, 1, 1)), name="more", scale=(4, 1, 1))
    model.dims.set_point(0, 8)
    row = saved(widget)["all", "more"]
    assert (float(row["nrmse"]), row["slice"]) == (pytest.approx(0.3), "2")
    gui.press(widget, "Difference")
    assert model.layers[-1].data[0] == pytest.approx(0.1 * stack[0])
    result = nk.unring(nk.Scan.from_array(stack[2:], "slice,phase,read", "image"), "window")
    preview = add_layer(model, result_layer(result, source, (2, None, None)))
    row = saved(widget)["all", "stack · window preview"]
    assert float(row["nrmse"]) == pytest.approx(nrmse(result.image[0], stack[2]))
    preview.data = 1.5 * stack[2:]
    assert float(saved(widget)["all", preview.name]["nrmse"]) == pytest.approx(0.5)
    model.dims.set_point(0, 0)
    says(qtbot, widget, "does not overlap")


def test_the_reference_is_the_first_source_until_one_is_picked(model, widget, saved):
    for name in ("other", "scan", "scan · simulate", "scan · simulate · tv"):
        model.add_image(head(), name=name)
    assert chosen(widget) == ["scan · simulate · tv", "scan"]
    widget.reference.value = model.layers["other"]
    model.add_image(head(), name="scan · plate")
    assert chosen(widget) == ["scan · plate", "other"]
    widget.everything.value = True
    assert len(saved(widget)) == 5
    model.layers.remove("other")
    assert chosen(widget) == ["scan · plate", "scan"]


@pytest.mark.parametrize("name", ["=1+1", "-2", "@a", "\t=1", '+a,"b"\n=1'])
def test_names_stay_text_in_the_csv(model, widget, saved, name):
    model.add_image(head(), name=name)
    assert saved(widget)["all", f"'{name}"]["reference"] == f"'{name}"
    gui.press(widget, "Copy")
    pasted = csv.reader(QApplication.clipboard().text().splitlines(True), delimiter="\t")
    assert list(pasted)[1][:2] == ["all", f"'{name}"]


def test_saving_replaces_no_file_unasked(model, widget, saved, tmp_path):
    model.add_image(head())
    (tmp_path / "table.csv").write_text("mine")
    for name, message in (("table", "exists"), ("gone/table.csv", "cannot be written")):
        saved(widget, name)
        assert message in widget.outcome.value
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_what_cannot_be_compared_leaves_no_figures(model, widget, saved, qtbot):
    model.add_image(np.ones((3, 20, 20)), name="flat")
    model.add_image(np.where(np.eye(20), np.nan, 2), name="holes")
    row = saved(widget)["all", "holes"]
    assert [row[name] for name in ("pixels", "nrmse", "snr", "ssim")] == ["380", "1.0", "", ""]
    model.dims.roll()
    says(qtbot, widget, "last two axes")
    assert widget.table.shape[0] == 0
    model.dims.order = (0, 1, 2)
    model.add_image(np.zeros((20, 20, 3)), rgb=True, name="colour")
    widget.layer.value = model.layers["colour"]
    says(qtbot, widget, "colour picture")
    model.layers.clear()
    says(qtbot, widget, "Drop a scan")


def test_side_by_side_in_a_real_viewer_is_undone(viewer):
    widget = gui.dock(viewer, "Compare")
    for name in ("scan", "other", "scan · tv"):
        viewer.add_image(head(), name=name, visible=name != "scan")
    gui.press(widget, "Side by side")
    assert viewer.canvas.grid.actual_shape(viewer.layers) == (1, 2)
    assert [layer.visible for layer in viewer.layers] == [True, True, False]
    gui.press(widget, "Side by side")
    assert not viewer.canvas.grid.enabled
    assert [layer.visible for layer in viewer.layers] == [False, True, True]


def test_each_panel_has_its_name_the_numbered_rois_and_a_shared_window(model, widget):
    names = {"scan": 1, "scan · tv": 1.2, "scan · scaled": 100}
    images = [model.add_image(gain * head(), name=name) for name, gain in names.items()]
    widget.update(everything=True, side_by_side=True)
    gui.press(widget, "Draw ROI")
    rois = model.layers.selection.active
    assert rois.mode == "add_rectangle"
    rois.add_lines([[[3, 3], [9, 9]]])
    rois.add_rectangles([[[9, 19], [29, 34]]])
    widget.wait()
    cells = [
        [model.layers[at] for at in cell]
        for _, cell in model.canvas.grid.iter_viewboxes(model.layers)
    ]
    assert {image for image, _ in cells} == set(images)
    for image, shapes in cells:
        assert image.name_overlay.visible
        assert shapes.text.values.tolist() == ["", "2"]
        np.testing.assert_array_equal(shapes.data[1], rois.data[1])
    images[0].contrast_limits = (0.1, 0.5)
    assert [list(image.contrast_limits) == [0.1, 0.5] for image in images] == [True, True, False]

    added = model.add_labels(np.ones((9, 9), int))
    widget.wait()

    assert (model.canvas.grid.enabled, widget.side_by_side.value) == (False, False)
    assert list(model.layers) == [*images, rois, added]
    images[0].contrast_limits = (0, 0.7)
    assert images[1].contrast_limits[1] != 0.7


def test_a_shifted_image_is_noticed_and_aligned(model, widget, saved):
    y, x = np.mgrid[:48, :64]

    def blobs(down, right):
        return sum(
            np.exp(-((y - row - down) ** 2 + (x - column - right) ** 2) / size)
            for row, column, size in ((20, 25, 30), (28, 40, 8))
        )

    model.add_image(blobs(0, 0), name="truth")
    model.add_image(blobs(1.5, -2), name="moved")
    assert "moved seems to lie 2.50 pixels off" in widget.wait()
    assert float(saved(widget)["all", "moved"]["nrmse"]) > 0.3
    widget.align.value = True
    assert float(saved(widget)["all", "moved"]["nrmse"]) < 0.005
    gui.press(widget, "Difference")
    assert abs(model.layers[-1].data).max() < 0.005
