import numpy as np
import pytest

import napari_kspace as nk
from napari_kspace.simulation.ghosts import DTF_NAMES, add_ghosts, modulate, transfer_function
from tests.support.ghosts import THESIS, abdomen, body
from tests.support.truth import complex_noise, fft, ifft, nrmse


@pytest.mark.parametrize("shape", [(16, 9), (15, 12)])
def test_ghosts_are_scaled_copies_toward_higher_rows(rng, shape):
    image = complex_noise(rng, (2, *shape))
    ghosted = ifft(add_ghosts(fft(image), (3, -5), (0.5, np.full(shape, 0.2j))))
    assert nrmse(ghosted, image + 0.5 * np.roll(image, 3, 1) + 0.2j * np.roll(image, -5, 1)) < 1e-6


def test_a_modulation_is_pairs_of_ghosts_of_half_its_depth(rng):
    image = complex_noise(rng, (33, 8))
    expected = image + 0.2 * (np.roll(image, 5, 0) + np.roll(image, -5, 0))
    expected += 0.05j * (np.roll(image, -10, 0) - np.roll(image, 10, 0))
    assert nrmse(ifft(modulate(fft(image), 5, (0.4, 0.1), (0, np.pi / 2))), expected) < 1e-6


@pytest.mark.parametrize(
    ("name", "percent"), [("gaussian low-pass", 22.3), ("belt band-pass", 0.09)]
)
def test_the_corruption_is_as_severe_as_in_the_thesis(name, percent):
    ghosted = add_ghosts(abdomen(), (-80, 80), [transfer_function(name, (256, 256))] * 2)
    inside = body(inflation=3)
    error = 100 * nrmse(ifft(ghosted)[0, inside], ifft(abdomen())[0, inside]) ** 2
    assert error == pytest.approx(percent, rel=0.25)


def test_the_dtfs_have_their_published_cut_offs():
    assert tuple(THESIS) == DTF_NAMES
    low, butterworth, radial, belt, *opposites = (transfer_function(n, (129, 200)) for n in THESIS)
    assert low[64, 100] == pytest.approx(0.6)
    assert low[64, 125] == pytest.approx(0.6 / np.e)
    assert butterworth[64 + 15, 100 + 20] == pytest.approx(0.3)
    assert radial[64, 145] == belt[64 + 45, 7] == 0
    assert belt[64, 145] == pytest.approx(0.6)
    np.testing.assert_allclose(np.add([low, butterworth, radial, belt], opposites), 0.6)


def test_mistakes_are_explained():
    with pytest.raises(nk.KspaceError, match="Choose from: gaussian low-pass"):
        transfer_function("box", (8, 8))
    with pytest.raises(nk.KspaceError, match="one DTF for each offset"):
        add_ghosts(np.ones((8, 8)), (2, 3), (0.5,))
    with pytest.raises(nk.KspaceError, match="array of 8 x 8"):
        add_ghosts(np.ones((8, 8)), (2,), (np.ones(8),))
