from dataclasses import replace

import nibabel
import npe2
import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from qtpy.QtWidgets import QDialog, QFileDialog

import napari_kspace as nk
from napari_kspace.core.geometry import Geometry
from napari_kspace.io import loaded
from napari_kspace.io.writing import WRITERS
from napari_kspace.plugin.reader import get_reader
from napari_kspace.plugin.sources import attached_scan
from tests.support import files, gui
from tests.support.files import KSPACE
from tests.support.truth import ifft, nrmse, rss, scan_of

IMAGE = rss(KSPACE)
LINES = list(KSPACE.swapaxes(0, 1))
FLOATS = {"word": "<f4", "GO_raw_data_format": "GO_32BIT_FLOAT"}
DROPPED = {
    "scan.mrd": lambda path: files.write_mrd(path, files.readouts()),
    "scan.DAT": lambda path: files.write_twix(path, files.twix_lines()),
    "scan.nii.gz": lambda path: files.write_nifti(path, IMAGE),
    "scan": lambda path: files.write_bruker(path, LINES, **FLOATS),
    "fid": lambda path: files.write_bruker(path.with_name("scan"), LINES, **FLOATS) / "fid",
    "series": lambda path: files.write_dicom_series(
        path.with_name("scan"), [files.dicom_image(np.round(1e4 * IMAGE), RescaleSlope=1e-4)]
    ),
}


@pytest.mark.parametrize("name", DROPPED)
def test_a_dropped_file_or_folder_becomes_a_layer_in_millimetres(tmp_path, name):
    (layer,) = ViewerModel().open(DROPPED[name](tmp_path / name), plugin="napari-kspace")
    assert nrmse(layer.data, IMAGE) < 1e-4
    assert (layer.name, str(layer.units[-1])) == ("scan", "millimeter")
    assert attached_scan(layer) is not None


def test_a_broken_file_gives_our_message_and_foreign_folders_are_left_alone(tmp_path):
    (tmp_path / "a.dat").touch()
    with pytest.raises(nk.KspaceError, match="empty"):
        ViewerModel().open(tmp_path / "a.dat", plugin="napari-kspace")
    assert get_reader(str(tmp_path)) is None


def test_a_lazy_scan_is_shown_and_corrected_in_a_real_viewer(viewer, qtbot, tmp_path, monkeypatch):
    monkeypatch.setattr(loaded, "LARGEST_EAGER_BYTES", 0)
    path = files.write_fastmri(tmp_path / "knee.h5", np.stack([KSPACE, 2 * KSPACE]))
    (layer,) = viewer.open(path, plugin="napari-kspace")
    viewer.dims.set_current_step(0, 1)
    assert layer.get_value((1, 16, 12)) == pytest.approx(2 * IMAGE[12, 16], rel=1e-4)
    assert gui.run(gui.dock(viewer, "Ringing")).startswith("Added")
    assert nrmse(viewer.layers[-1].data[1].T, nk.unring(scan_of(2 * KSPACE)).image) < 1e-3


def test_a_result_is_saved_whole_and_opens_again(model, qtbot, tmp_path):
    from napari_kspace.plugin.widgets.ringing import RingingWidget

    gui.add_scan(model, scan_of(KSPACE))
    gui.run(RingingWidget(model))
    model.layers[-1].save(str(tmp_path / "a.kspace.h5"), plugin="napari-kspace")
    np.testing.assert_array_equal(nk.read_result(tmp_path / "a.kspace.h5").source.kspace, KSPACE)
    source, again = model.open(tmp_path / "a.kspace.h5", plugin="napari-kspace")
    np.testing.assert_array_equal(source.data, model.layers[0].data)
    np.testing.assert_array_equal(again.data, model.layers[1].data)
    assert again.metadata["report"]["function"] == "unring"


def save_dialog(widget, target, monkeypatch):
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(target), ""))
    gui.follow(widget, "Save…")
    return widget.native.findChildren(QDialog)[-1]


def test_saving_offers_content_and_crop(model, tmp_path, monkeypatch):
    rows, columns = IMAGE.shape
    geometry = Geometry(voxel_size=(1, 1, 1), displayed_fov=(rows, columns // 2))
    gui.add_scan(model, replace(scan_of(KSPACE), geometry=geometry))
    widget = gui.make(model, "Ringing")
    dialog = save_dialog(widget, tmp_path / "a", monkeypatch)
    dialog.kind.value = ".npy"
    assert (dialog.content.value, dialog.content.choices) == ("kspace", WRITERS[".npy"].contents)
    dialog.content.value, dialog.crop.value = "image", True
    dialog.save.clicked()
    widget.wait()
    assert nrmse(np.load(tmp_path / "a.npy"), IMAGE[:, columns // 4 : -columns // 4]) < 1e-5
    save_dialog(widget, tmp_path / "a", monkeypatch).kind.value = ".npy"
    widget.native.findChildren(QDialog)[-1].save.clicked()
    widget.wait()
    assert any("a.npy exists" in text for text in gui.texts(widget))
    dialog = save_dialog(widget, tmp_path / "a", monkeypatch)
    assert set(WRITERS) - set(dialog.kind.choices) == {".tiff"}
    dialog.kind.value, dialog.crop.value = ".mrd", True
    dialog.save.clicked()
    widget.wait()
    narrow = nk.read(tmp_path / "a.mrd").image().squeeze()
    assert nrmse(narrow, IMAGE[:, columns // 4 : -columns // 4]) < 1e-5
    model.add_labels(np.ones(IMAGE.shape, np.uint8))
    dialog = save_dialog(widget, tmp_path / "a", monkeypatch)
    dialog.crop.value = True
    assert any("without its source and drawings" in text for text in gui.texts(dialog.form))
    dialog.save.clicked()
    widget.wait()
    (alone,) = model.open(tmp_path / "a.kspace.h5", plugin="napari-kspace")
    assert nrmse(alone.data, narrow) < 1e-5


def test_a_saved_result_brings_back_its_drawings_for_their_widgets(model, tmp_path, monkeypatch):
    source = gui.add_scan(model, scan_of(np.stack([KSPACE, KSPACE])))
    source.scale, source.translate = (1, 2, 3), (0, 50, 0)
    widget = gui.make(model, "Ringing")
    widget.update(method="membrane", zoom=2)
    gui.press(widget, "Draw noise box")
    widget.background.value.add_rectangles([[0, 0], [5, 6]])
    own = model.add_labels(np.zeros((2, *IMAGE.shape), int), name="mine", scale=source.scale)
    own.translate, own.data[1, 3, 4] = (0, 52, 0), 7
    gui.run(widget)
    before = widget.step()
    save_dialog(widget, tmp_path / "a.kspace.h5", monkeypatch).save.clicked()
    widget.wait()
    model.layers.clear()

    source, result, _, own = model.open(tmp_path / "a.kspace.h5", plugin="napari-kspace")

    assert (widget.layer.value, result.name, own.name) == (source, "a", "mine")
    assert widget.step() == before
    assert before.options["background"].any()
    assert (np.argwhere(own.data).tolist(), own.data.max()) == ([[1, 4, 4]], 7)
    np.testing.assert_allclose(result.data_to_world((1, 8, 6)), source.data_to_world((1, 4, 3)))

    names = [layer.name for layer in model.layers]
    model.layers.clear()
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (tmp_path / "a.kspace.h5", ""))
    assert gui.run(gui.make(model, "Inspect"), "Open file…") == "Read a."
    assert [layer.name for layer in model.layers] == names


def test_an_edited_or_ordinary_layer_is_saved_as_it_looks(tmp_path):
    layer = gui.add_scan(ViewerModel(), scan_of(KSPACE))
    layer.data, layer.scale = layer.data[2:], (3, 2)
    layer.save(str(tmp_path / "a.nii"), plugin="napari-kspace")
    written = nibabel.load(tmp_path / "a.nii")
    assert nrmse(written.get_fdata()[..., 0].T, IMAGE[2:]) < 1e-5
    assert written.header.get_zooms()[:2] == (2, 3)
    layer.data = signed = np.arange(-6, 6, dtype=np.int16).reshape(3, 4)
    for name, load in (("a.tif", tifffile.imread), ("a.npy", np.load)):
        layer.save(str(tmp_path / name), plugin="napari-kspace")
        np.testing.assert_array_equal(load(tmp_path / name), signed, strict=True)
    layer.save(str(tmp_path / "b.nii"), plugin="napari-kspace")
    assert nrmse(nibabel.load(tmp_path / "b.nii").get_fdata()[..., 0].T, signed) < 1e-5


def test_a_layer_in_another_unit_of_length_is_saved_in_millimetres(tmp_path):
    viewer, placement = ViewerModel(), {"scale": (50, 80), "units": ("um", "um")}
    image = viewer.add_image(IMAGE, **placement)
    for layer in (image, viewer.add_labels(np.eye(8, dtype=int), **placement)):
        layer.save(str(tmp_path / "a.nii"), plugin="napari-kspace")
        assert nibabel.load(tmp_path / "a.nii").header.get_zooms()[:2] == pytest.approx(
            (0.08, 0.05)
        )


def test_an_edited_layer_does_not_replace_the_file_that_it_came_from(tmp_path):
    np.save(path := tmp_path / "a.npy", KSPACE)
    (layer,) = ViewerModel().open(path, plugin="napari-kspace")
    layer.data = layer.data[2:]
    with pytest.raises(nk.KspaceError, match="is an input"):
        layer.save(str(path), plugin="napari-kspace")
    np.testing.assert_array_equal(np.load(path), KSPACE)


def test_the_save_dialog_offers_the_complex_image_the_phase_and_ismrmrd(tmp_path):
    viewer, truth = ViewerModel(), ifft(KSPACE[0])
    layer = gui.add_scan(viewer, scan_of(KSPACE[0]))
    writers = {
        w.display_name: w for w in npe2.PluginManager.instance().iter_compatible_writers(["image"])
    }
    for name, expected in (("complex", truth), ("phase", np.angle(truth))):
        writers[f"MRI {name} image"].exec(
            args=(str(tmp_path / "a.npy"), *layer.as_layer_data_tuple()[:2])
        )
        assert nrmse(np.load(tmp_path / "a.npy"), expected) < 1e-3
    layer.save(str(tmp_path / "a.mrd"), plugin="napari-kspace")
    np.testing.assert_array_equal(nk.read(tmp_path / "a.mrd").kspace, KSPACE[:1])
