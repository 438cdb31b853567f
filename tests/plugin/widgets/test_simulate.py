import numpy as np

import napari_kspace as nk
from napari_kspace.plugin.widgets.simulate import SimulateWidget
from tests.support import gui
from tests.support.truth import nrmse


def test_a_phantom_gets_its_artifacts_and_stays_as_the_truth(model, qtbot):
    widget = SimulateWidget(model)
    gui.enter(widget, "phantom", "simple")
    gui.press(widget, "Add phantom")
    assert "No artifact" in gui.run(qtbot, widget)

    gui.enter(widget, "translation", "4, 2")
    gui.enter(widget, "truncation", 96)
    assert "simple phantom is the truth" in gui.run(qtbot, widget)

    truth, simulated = model.layers
    expected = nk.simulate(nk.phantom("simple"), translation=(4, 2), truncation=96)
    assert nrmse(simulated.data, expected.image) < 1e-6
    np.testing.assert_array_equal(truth.data, expected.source.image())
