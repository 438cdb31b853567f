"""Walks docs/tutorial.md from the demo. Each step leaves a screenshot in the test's folder."""

import napari
from PIL import Image
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QDialog, QFileDialog

import napari_kspace as nk
from napari_kspace.cli.main import main
from tests.support import gui
from tests.support.truth import nrmse

SCREEN = (768, 1366)


def test_the_tutorial(viewer, tmp_path, monkeypatch):
    monkeypatch.setattr(napari, "Viewer", lambda: viewer)
    monkeypatch.setattr(napari, "run", lambda: None)
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "r"), ""))
    layers, deleted = viewer.layers, []
    layers.events.removed.connect(lambda event: deleted.append(event.value.name))
    viewer.window.resize(*SCREEN[::-1])

    def look(step):
        picture = gui.draw_frame(viewer)
        Image.fromarray(picture).save(tmp_path / f"{step}.png", compress_level=1)
        assert picture.shape[:2] == SCREEN
        assert not viewer.canvas.grid.enabled

    assert main(["demo"]) == 0
    assert [layer.name for layer in layers] == ["Shepp-Logan", "Shepp-Logan · tv"]
    correct = gui.dock(viewer, "Correct")
    look("0 demo")
    for view, shown in (("before", [True, False]), ("after", [True, True])):
        QTest.keyClick(gui.gl_canvas(viewer), Qt.Key.Key_B)
        assert (correct.view.value, [layer.visible for layer in layers]) == (view, shown)

    (source,) = viewer.open_sample("napari-kspace", "accelerated")
    assert correct.wait().startswith("Found: Acceleration")
    assert [layer.visible for layer in layers] == [False, False, True]
    gui.run(correct, "Correct")
    truth = nk.phantom("abdomen", coils=8, phase=1.5).image()
    assert nrmse(layers[-1].data, truth) < 0.3 * nrmse(source.data, truth)
    assert correct.status_acceleration.value == "Removed"
    gui.press(correct, "Wipe")
    look("1 corrected")

    correct.layer.native.setCurrentIndex(0)
    correct.layer.native.activated.emit(0)
    source = layers[0]
    correct.wait()
    correct.tune_truncation.clicked()
    assert correct.wait().startswith("Ringing is open")
    ringing = gui.dock(viewer, "Ringing")
    gui.run(ringing, "Preview slice")
    preview, sharp = layers[-1], layers[-1].data.copy()
    ringing.method.value = "window"
    assert ringing.wait().startswith("Previewed")
    assert nrmse(preview.data, sharp) > 0.2
    look("2 preview")
    gui.run(ringing)
    result = layers[-1]
    assert (result, result.name) == (preview, "Shepp-Logan · window")
    assert correct.tuning_truncation.value == "Tuned: Window filter."

    gui.follow(ringing, "Compare")
    compare = gui.dock(viewer, "Compare")
    gui.press(compare, "Draw line")
    gui.drag(viewer, (2, 120), (20, 120), (42, 120))
    compare.wait()
    (distance, ringed), (_, blurred) = (compare.plot.curves[x.name] for x in (source, result))
    assert (round(distance[-1]), blurred.max() < 0.95 * ringed.max()) == (40, True)
    look("3 compare")

    layers.selection.active = result
    gui.follow(compare, "Save…")
    dialog = compare.native.findChild(QDialog)
    dialog.kind.value = ".nii.gz"
    dialog.save.clicked()
    compare.wait()
    assert nrmse(nk.read(tmp_path / "r.nii.gz").image().squeeze(), result.data) < 1e-5
    gui.follow(compare, "Correct")
    gui.press(correct, "Save recipe…")
    assert '"method": "window"' in (tmp_path / "r.json").read_text()

    gui.follow(correct, "k-space")
    kspace = gui.dock(viewer, "k-space")
    kspace.method.value = "blank"
    kspace.wait()
    marks, image = layers[-1], layers["Shepp-Logan · preview"]
    before = image.data.mean()
    gui.drag(viewer, *(marks.data_to_world((144, column)) for column in (138, 144, 150)))
    kspace.wait()
    assert image.data.mean() < 0.7 * before
    assert kspace.sample.value.startswith("Line 144, sample 150")
    look("4 k-space")
    marks.undo()
    kspace.wait()
    assert image.data.mean() == before
    assert deleted == ["Accelerated 3 times · wipe"]
