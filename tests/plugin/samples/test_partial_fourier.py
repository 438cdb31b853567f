import pytest

import napari_kspace as nk
from napari_kspace.plugin.samples.partial_fourier import veins, vessels


@pytest.mark.parametrize(("sample", "fraction"), [(veins, [0.625] * 3), (vessels, 0.5625)])
def test_the_samples_lack_the_side_that_they_name(sample, fraction):
    ((_, settings, _),) = sample()
    result = nk.partial_fourier(settings["metadata"]["scan"], "homodyne")
    assert result.report["metrics"]["phase_fraction"] == fraction
