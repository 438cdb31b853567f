import numpy as np
import pytest

import napari_kspace as nk
from napari_kspace.plugin.widgets.ringing import RingingWidget
from tests.support import gui
from tests.support.truth import nrmse


@pytest.fixture
def widget(model):
    return RingingWidget(model)


def test_only_the_priors_offer_a_noise_box(widget):
    assert not gui.button(widget, "Draw noise box").isVisibleTo(widget.native)
    widget.method.value = "plate"
    assert gui.button(widget, "Draw noise box").isVisibleTo(widget.native)
    gui.press(widget, "Draw noise box")
    assert "Drop a scan" in widget.outcome.value


def test_sigma_comes_from_the_box_and_the_lines_become_a_layer(model, widget):
    scan = nk.phantom(size=64, measured=40, noise=0.05)
    gui.add_scan(model, scan)
    widget.method.value = "hybrid"
    gui.press(widget, "Draw noise box")
    model.layers["scan · noise box"].add_rectangles([[0.5, 0.5], [12.5, 6.5]])
    box = np.zeros((64, 64), bool)
    box[1:13, 1:7] = True
    expected = nk.unring(scan, "hybrid", background=box)
    assert f"sigma {expected.report['options']['sigma']:.3g}," in gui.run(widget)
    gui.add_diagnostic(widget, "line processes")
    result, lines = model.layers[-2:]
    assert nrmse(result.data, expected.image) < 1e-5
    assert lines.name == "scan · line processes"
    assert lines.data == pytest.approx(expected.extras["line_processes"])


def test_a_stray_box_stops_only_the_methods_that_use_it(model, widget):
    model.add_image(nk.phantom(size=32).image(), name="plain")
    widget.method.value = "membrane"
    gui.press(widget, "Draw noise box")
    model.layers[-1].add_rectangles([[50, 50], [60, 60]])
    assert "cover no pixel" in gui.run(widget)
    widget.method.value = "subvoxel"
    assert "Added plain · subvoxel" in gui.run(widget)
