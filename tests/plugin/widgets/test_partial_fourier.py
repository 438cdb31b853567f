import numpy as np
import pytest

import napari_kspace as nk
from napari_kspace.plugin.widgets.partial_fourier import PartialFourierWidget
from tests.support import gui
from tests.support.partial import cut
from tests.support.truth import head, head_kspace, nrmse, rss, scan_of

FULL = np.stack([head_kspace((64, 48), 2, seed) for seed in range(3)])


def test_a_full_scan_is_cut_filled_and_scored(viewer, qtbot):
    gui.add_scan(viewer, scan_of(FULL))
    widget = gui.dock(viewer, "Partial Fourier")
    assert "fully sampled" in gui.run(qtbot, widget)
    gui.run(qtbot, widget, "Cut")
    assert nrmse(viewer.layers["scan · 5/8"].data, rss(cut(FULL, -8))) < 1e-5

    viewer.dims.set_current_step(0, 2)
    previewed = gui.run(qtbot, widget, "Preview slice")
    applied = gui.run(qtbot, widget)
    after = nrmse(viewer.layers["scan · 5/8 · adaptive"].data[2], rss(FULL[2]))
    before = nrmse(rss(cut(FULL[2], -8)), rss(FULL[2]))
    for outcome in (previewed, applied):
        assert "40 of 64 lines along phase" in outcome
        assert f"{after:.2%}, and {before:.2%} with zero filling" in outcome
    for name in ("filled kspace", "phase estimate"):
        assert viewer.layers[f"scan · 5/8 · adaptive {name}"].data.shape == (3, 64, 48)


def test_another_fraction_starts_from_the_full_scan(model, qtbot):
    gui.add_scan(model, scan_of(FULL))
    widget = PartialFourierWidget(model)
    gui.run(qtbot, widget, "Cut")
    gui.enter(widget, "fraction", "6/8")
    gui.enter(widget, "cut_axis", "both")
    gui.run(qtbot, widget, "Cut")
    assert model.layers[-1].name == "scan · 6/8"
    assert nrmse(model.layers[-1].data, rss(cut(FULL, -16, -12))) < 1e-5


def test_swi_is_made_from_the_filled_scan(model, qtbot):
    scan = nk.Scan.from_array(cut(FULL, -8), "slice,coil,read,phase")
    gui.add_scan(model, scan)
    widget = PartialFourierWidget(model)
    assert "already lacks a side" not in gui.run(qtbot, widget, "Cut")
    model.layers.pop()
    gui.enter(widget, "method", "pocs")
    gui.enter(widget, "slices", 3)
    gui.run(qtbot, widget, "Make SWI")
    expected = nk.susceptibility_weighted(nk.partial_fourier(scan, "pocs").scan, slices=3)
    assert nrmse(model.layers["scan · SWI minimum of 3"].data, expected.swapaxes(1, 2)) < 1e-5


@pytest.mark.parametrize("action", ["Cut", "Make SWI"])
def test_an_empty_viewer_and_a_magnitude_image_are_explained(model, qtbot, action):
    widget = PartialFourierWidget(model)
    assert "Drop a scan" in gui.run(qtbot, widget, action)
    model.add_image(head())
    assert "magnitude image" in gui.run(qtbot, widget, action)


def test_a_partial_scan_is_not_cut_again(model, qtbot):
    gui.add_scan(model, scan_of(cut(FULL, -8)))
    assert "already lacks a side" in gui.run(qtbot, PartialFourierWidget(model), "Cut")


def test_an_empty_slice_gets_no_error_figure(model, qtbot):
    kspace = FULL * np.reshape([1, 0, 1], (3, 1, 1, 1))
    gui.add_scan(model, nk.Scan.from_array(kspace, "slice,coil,phase,read", mask=True))
    model.dims.set_current_step(0, 1)
    widget = PartialFourierWidget(model)
    gui.run(qtbot, widget, "Cut")
    gui.enter(widget, "method", "homodyne")
    assert "40 of 64 lines" in gui.run(qtbot, widget)
    assert "Error" not in gui.outcome(widget)
