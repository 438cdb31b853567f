import numpy as np
import pytest
from scipy import ndimage

import napari_kspace as nk
from napari_kspace.simulation import ellipses
from napari_kspace.simulation.coils import profiles
from napari_kspace.simulation.phantoms import phantom_at
from napari_kspace.simulation.samples import sample
from tests.support.truth import ifft, nrmse, positions, rasterise

OBJECTS = {
    "shepp-logan": ellipses.SHEPP_LOGAN,
    "simple": ellipses.SIMPLE,
    "abdomen": ellipses.ABDOMEN,
}


def smooth(image):
    """Hides the ringing, which a raster lacks."""
    return ndimage.gaussian_filter(image, 1.5, axes=(-2, -1), mode="wrap")


@pytest.mark.parametrize("size", [96, 97])
@pytest.mark.parametrize("name", OBJECTS)
def test_the_image_is_the_rasterised_object(name, size):
    image = ifft(nk.phantom(name, size=size).kspace[0])
    assert nrmse(smooth(image), smooth(rasterise(OBJECTS[name], size))) < 0.025


def test_each_coil_sees_the_object_times_its_map():
    images = ifft(nk.phantom("abdomen", size=96, coils=3, phase=2).kspace)
    down, across = profiles(positions((96, 96))[1][0], 3, 2)
    truth = rasterise(ellipses.ABDOMEN, 96) * down[:, :, None] * across[:, None]
    assert nrmse(smooth(images), smooth(truth)) < 0.01
    assert np.linalg.norm(down[:, 48] * across[:, 48]) == pytest.approx(1)


def test_frequencies_off_the_grid_are_those_of_the_rasterised_object(rng):
    down, across = rng.uniform(-5, 5, (2, 30))
    line = positions((256, 256))[1][0]
    first, second = profiles(line, 2, 1.0)
    rows, columns = (np.exp(-1j * np.pi * np.outer(k, line)) for k in (down, across))
    seen = rasterise(ellipses.ABDOMEN, 256) * first[:, :, None] * second[:, None]
    truth = np.einsum("ky,cyx,kx->ck", rows, seen, columns, optimize=True) / 256
    options = {"name": "abdomen", "coils": 2, "phase": 1.0}
    assert nrmse(phantom_at(options, down, across), truth) < 2e-3


def test_padding_keeps_the_measured_samples():
    full, cut = nk.phantom(size=33), nk.phantom(size=33, measured=16)
    np.testing.assert_allclose(cut.kspace, full.kspace * cut.mask, atol=1e-6)
    assert cut.mask.sum() == 256
    assert sample("shepp-logan").mask.sum() == 96**2
    with pytest.raises(nk.KspaceError, match="Raise size"):
        nk.phantom(size=16, measured=17)


def test_noise_has_its_deviation_and_follows_the_seed():
    clean, first, again, other = (
        nk.phantom(size=64, noise=noise, rng=seed).kspace
        for noise, seed in ((0, 0), (0.2, 1), (0.2, 1), (0.2, 2))
    )
    assert np.std(first - clean) == pytest.approx(0.2, rel=0.03)
    np.testing.assert_array_equal(first, again)
    assert np.std(first - other) > 0.2


@pytest.mark.parametrize("rng", [-1, "a", 0.5])
def test_a_bad_seed_is_named(rng):
    with pytest.raises(nk.KspaceError, match="rng must be"):
        nk.phantom(size=8, noise=1, rng=rng)
