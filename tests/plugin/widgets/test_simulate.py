import numpy as np

import napari_kspace as nk
from napari_kspace.plugin.widgets.sense import SenseWidget
from napari_kspace.plugin.widgets.simulate import SimulateWidget
from tests.support import gui
from tests.support.sense import error, full_kspace, lines
from tests.support.truth import nrmse, scan_of

FULL = full_kspace()


def test_a_phantom_gets_its_artifacts_and_stays_as_the_truth(model):
    widget = SimulateWidget(model)
    widget.phantom.value = "simple"
    widget.add_phantom.clicked()
    assert len(model.layers) == 1
    assert "No artifact" in gui.run(widget)

    widget.translation.value = "4, 2"
    widget.truncation.value = 96
    assert "simple phantom is the truth" in gui.run(widget)

    truth, simulated = model.layers
    expected = nk.simulate(nk.phantom("simple"), translation=(4, 2), truncation=96)
    assert nrmse(simulated.data, expected.image) < 1e-6
    np.testing.assert_array_equal(truth.data, expected.source.image())


def test_a_full_scan_is_undersampled_and_sense_moves_to_it(model):
    widget, sense = SimulateWidget(model), SenseWidget(model)
    assert gui.run(widget, "Undersample").startswith("Drop a scan")
    gui.add_scan(model, scan_of(FULL))
    assert "set one in Simulate" in gui.run(sense)
    widget.update(factor=2, central_lines=64)
    assert "Keep fewer" in gui.run(widget, "Undersample")
    widget.central_lines.value = 16

    assert gui.run(widget, "Undersample").startswith("Added scan · R2")

    assert nrmse(model.layers["scan · R2"].data, scan_of(FULL * lines(60, 2)).image()) < 1e-5
    assert "accelerated already" in gui.run(widget, "Undersample")
    gui.run(sense)
    assert error(model.layers["scan · R2 · adaptive"].data, FULL) < 0.02


def test_each_preset_shows_its_artifact_live_beside_its_kspace(model):
    scan = nk.phantom("abdomen", size=48, coils=2)
    source, widget = gui.add_scan(model, scan), SimulateWidget(model)
    for preset in widget.preset.choices[1:]:
        widget.preset.value = preset
        assert widget.wait().startswith("Previewed"), preset
        assert nrmse(model.layers[1].data, source.data) > 0.01, preset
    widget.update(rotation=1, translation=(1, 1))
    widget.preset.value = "Spikes"
    assert gui.is_offered(widget, widget.spikes)
    assert not any(gui.is_offered(widget, x) for x in (widget.ghosts, widget.rotation))
    widget.spikes.value = 5
    widget.wait()
    _, image, kspace = model.layers
    expected = nk.simulate(scan, spikes=5)
    samples = np.linalg.norm(expected.scan.kspace, axis=0)
    assert nrmse(image.data, expected.image) < 1e-5
    assert nrmse(10**kspace.data, samples / samples.max()) < 1e-4
    assert kspace.extent.world[0, 1] > source.extent.world[1, 1]
    correct = gui.make(model, "Ringing")
    gui.run(widget)
    assert list(model.layers) == [source, image]
    assert (widget.layer.value, correct.layer.value) == (source, image)


def test_a_tool_does_not_drop_a_running_correction(model):
    gui.add_scan(model, scan_of(FULL))
    widget = SimulateWidget(model)
    widget.noise.value = 0.1
    gui.press(widget, "Apply to all")
    assert gui.run(widget, "Undersample").startswith("Added scan · simulated")
