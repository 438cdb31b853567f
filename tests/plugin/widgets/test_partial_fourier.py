import numpy as np
import pytest

import napari_kspace as nk
from napari_kspace.plugin.widgets.partial_fourier import PartialFourierWidget
from napari_kspace.plugin.widgets.simulate import SimulateWidget
from tests.support import gui
from tests.support.partial import cut
from tests.support.truth import head, head_kspace, nrmse, rss, scan_of

FULL = np.stack([head_kspace((64, 48), 2, seed) for seed in range(3)])


def test_a_full_scan_is_cut_filled_and_scored(model):
    gui.add_scan(model, scan_of(FULL))
    widget, simulate = gui.make(model, "Partial Fourier"), gui.make(model, "Simulate")
    assert "fully sampled" in gui.run(widget)
    gui.run(simulate, "Cut")
    assert nrmse(model.layers["scan · 5/8"].data, rss(cut(FULL, -8))) < 1e-5

    model.dims.set_current_step(0, 2)
    previewed = gui.run(widget, "Preview slice")
    applied = gui.run(widget)
    after = nrmse(model.layers["scan · 5/8 · adaptive"].data[2], rss(FULL[2]))
    before = nrmse(rss(cut(FULL[2], -8)), rss(FULL[2]))
    for outcome in (previewed, applied):
        assert "40 of 64 lines along phase" in outcome
        assert f"{after:.2%}, and {before:.2%} with zero filling" in outcome
    for name in ("filled kspace", "phase estimate"):
        gui.add_diagnostic(widget, name)
        assert model.layers[f"scan · 5/8 · {name}"].data.shape == (3, 64, 48)


def test_another_fraction_starts_from_the_full_scan(model):
    gui.add_scan(model, scan_of(FULL))
    simulate = SimulateWidget(model)
    gui.run(simulate, "Cut")
    simulate.fraction.value = "6/8"
    simulate.cut_axis.value = "both"
    gui.run(simulate, "Cut")
    assert model.layers[-1].name == "scan · 6/8"
    assert nrmse(model.layers[-1].data, rss(cut(FULL, -16, -12))) < 1e-5


def test_swi_is_made_from_the_filled_scan(model):
    scan = nk.Scan.from_array(cut(FULL, -8), "slice,coil,read,phase")
    gui.add_scan(model, scan)
    widget, simulate = PartialFourierWidget(model), SimulateWidget(model)
    assert "already lacks a side" not in gui.run(simulate, "Cut")
    model.layers.pop()
    widget.method.value = "pocs"
    widget.slices.value = 3
    gui.run(widget, "Make SWI")
    expected = nk.susceptibility_weighted(nk.partial_fourier(scan, "pocs").scan, slices=3)
    assert nrmse(model.layers["scan · SWI minimum of 3"].data, expected.swapaxes(1, 2)) < 1e-5


@pytest.mark.parametrize("action", ["Cut", "Make SWI"])
def test_an_empty_viewer_and_a_magnitude_image_are_explained(model, action):
    widget = (SimulateWidget if action == "Cut" else PartialFourierWidget)(model)
    assert "Drop a scan" in gui.run(widget, action)
    model.add_image(head())
    assert "magnitude image" in gui.run(widget, action)


def test_a_partial_scan_is_not_cut_again(model):
    gui.add_scan(model, scan_of(cut(FULL, -8)))
    assert "already lacks a side" in gui.run(SimulateWidget(model), "Cut")


def test_an_empty_slice_gets_no_error_figure(model):
    kspace = FULL * np.reshape([1, 0, 1], (3, 1, 1, 1))
    gui.add_scan(model, nk.Scan.from_array(kspace, "slice,coil,phase,read", mask=True))
    model.dims.set_current_step(0, 1)
    widget, simulate = PartialFourierWidget(model), SimulateWidget(model)
    gui.run(simulate, "Cut")
    widget.method.value = "homodyne"
    assert gui.run(widget).startswith("Added")
    assert "Error" not in widget.outcome.value
