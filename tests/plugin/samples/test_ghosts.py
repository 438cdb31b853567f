import numpy as np
import pytest

from napari_kspace.plugin.samples import ghosts
from napari_kspace.simulation.ghosts import DTF_NAMES, transfer_function
from tests.support.ghosts import abdomen, with_ghosts
from tests.support.truth import nrmse, rss


@pytest.mark.parametrize("name", DTF_NAMES)
def test_each_sample_shows_its_own_dtf(name):
    ((image, settings, _),) = getattr(ghosts, name.replace("-", "_").replace(" ", "_"))()
    dtf = transfer_function(name, (256, 256))
    assert nrmse(image, rss(with_ghosts(abdomen(), {-80: dtf, 80: dtf}))) < 1e-5
    assert name in settings["name"]


def test_through_plane_motion_scales_whole_lines():
    gain = ghosts.through_plane()[0][1]["metadata"]["scan"].kspace[0] / abdomen()[0]
    assert nrmse(gain, np.abs(gain[:, :1]) * np.ones(256)) < 1e-5
    assert np.ptp(gain.real) > 0.9
