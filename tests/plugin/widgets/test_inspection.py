from dataclasses import replace

import numpy as np
from qtpy.QtGui import QTextDocumentFragment
from qtpy.QtWidgets import QFileDialog, QTextEdit

from napari_kspace.core.readouts import Readouts
from napari_kspace.plugin.widgets.inspection import InspectWidget
from tests.support import files, gui
from tests.support.truth import complex_noise, fft, head, head_kspace, ifft, nrmse, scan_of


def summary(widget):
    return QTextDocumentFragment.fromHtml(widget.summary.value).toPlainText()


def test_a_guess_is_shown_and_corrected_in_place(model, tmp_path):
    np.save(tmp_path / "a&amp;b.npy", head_kspace())
    model.open(tmp_path / "a&amp;b.npy", plugin="napari-kspace")
    widget = InspectWidget(model)
    assert "Guessed the axes coil,phase,read" in summary(widget)
    assert "a&amp;b.npy" in summary(widget)
    widget.axes.value = "slice,phase,read"
    assert gui.run(widget, "Read again") == "Read a&amp;b."
    (layer,) = model.layers
    assert nrmse(layer.data, np.abs(ifft(head_kspace()))) < 1e-5
    widget.axes.value = "phase,read"
    assert "do not fit" in gui.run(widget, "Read again")
    assert list(model.layers) == [layer]


def test_a_file_that_needs_settings_can_be_opened(model, tmp_path, monkeypatch, rng):
    np.save(tmp_path / "noise.npy", noise := rng.random((32, 32)))
    monkeypatch.setattr(
        QFileDialog, "getOpenFileName", lambda *_: (str(tmp_path / "noise.npy"), "")
    )
    widget = InspectWidget(model)
    assert "set domain" in gui.run(widget, "Open file…")
    widget.domain.value = "image"
    gui.run(widget, "Read again")
    assert nrmse(model.layers["noise"].data, noise) < 1e-5


def test_only_the_settings_that_apply_to_the_format_are_offered(model, tmp_path):
    model.open(files.write_twix(tmp_path / "a.dat", files.twix_lines()), plugin="napari-kspace")
    widget = InspectWidget(model)
    gui.press(widget, "Read the file another way")
    assert gui.is_offered(widget, widget.measurement)
    assert not gui.is_offered(widget, widget.variable)


def test_the_views_show_kspace_phase_mask_and_coils(model):
    kspace = fft(np.array([2, 1])[:, None, None] * (head() + 0.1) * np.exp(0.7j))
    gui.add_scan(model, scan_of(kspace))
    widget = InspectWidget(model)
    for view in ("k-space", "phase", "mask", "coils"):
        assert gui.run(widget, view) == f"Added scan · {view}."
    spectrum, phase, mask, coils = (layer.data for layer in model.layers[1:])
    assert nrmse(10**spectrum, abs(kspace[0]) / abs(kspace).max()) < 1e-3
    np.testing.assert_allclose(phase, 0.7, atol=1e-3)
    np.testing.assert_array_equal(mask, kspace[0] != 0)
    assert nrmse(coils, np.abs(ifft(kspace))) < 1e-5


def test_a_setting_that_is_no_number_is_named(model, tmp_path):
    model.open(files.write_twix(tmp_path / "a.dat", files.twix_lines()), plugin="napari-kspace")
    widget = InspectWidget(model)
    widget.measurement.box.value = "last"
    assert "measurement must be a whole number" in gui.run(widget, "Read again")


def test_the_protocol_is_listed_and_the_header_is_searched_as_text(model):
    header = {"lFlipAngle": "15", "tSequence": "<b>gre</b>", "alTR[0]": "8000"}
    protocol = {"sequence": "<i>fl2d", "echo_times_ms": (2.5, 5.0)}
    gui.add_scan(model, replace(scan_of(head_kspace()), header=header, protocol=protocol))
    widget = InspectWidget(model)
    assert {"<i>fl2d", "2.5, 5 ms"} <= set(summary(widget).splitlines())
    for words, found in (("GRE seq", "tSequence = <b>gre</b>"), ("tr[0", "alTR[0] = 8000")):
        widget.search.value = words
        assert widget.native.findChild(QTextEdit).toPlainText() == found


def test_the_coils_their_noise_and_the_timing_follow_the_slice(model, rng):
    mixing = np.array([[1, 0, 0], [0.6j, 0.8, 0], [0, 0, 3]])
    images = np.pad(np.full((2, 3, 48, 48), 50.0), ((0, 0), (0, 0), (40, 40), (40, 40)))
    kspace = fft(images) + np.einsum("ab,sbpr->sapr", mixing, complex_noise(rng, images.shape))
    lines, times = np.tile(np.arange(63, -65, -1), 2), np.arange(256) / 100
    table = Readouts(stack=(2,), plane=np.repeat([0, 1], 128), line=lines, time=times)
    gui.add_scan(model, replace(scan := scan_of(kspace), readouts=table))
    widget = InspectWidget(model)
    widget.page.value = "coils"
    model.dims.set_point(0, 1)
    widget.wait()
    (sheet,), (matrix,) = (
        widget[n].figure.axes[0].images for n in ("montage", "noise_correlation")
    )
    first, second, third = abs(ifft(scan.kspace[1]))
    assert nrmse(sheet.get_array(), np.block([[first, second], [third, 0 * third]])) < 1e-5
    expected = [[1, 0.6, 0], [0.6, 1, 0], [0, 0, 1]]
    np.testing.assert_allclose(matrix.get_array(), expected, atol=0.1)
    widget.page.value = "timing"
    widget.wait()
    points = widget.timing.figure.axes[0].lines[0].get_xydata()
    np.testing.assert_allclose(sorted(points.tolist()), np.c_[times, lines][128:])
