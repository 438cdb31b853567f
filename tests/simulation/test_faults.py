import numpy as np
import pytest

import napari_kspace as nk
from tests.support.truth import fft, ifft, nrmse, rss, scan_of

SHAPE = (40, 33)
BOX = np.zeros(SHAPE)
BOX[14:26, 8:24] = 7
COILS = np.array([0.6, 0.8j])[:, None, None]
SCAN = nk.Scan.from_array(fft(COILS * BOX), "coil,phase,read", mask=np.ones(SHAPE, bool))


def added(**options):
    return nk.simulate(SCAN, **options).scan.kspace - SCAN.kspace


@pytest.mark.parametrize("seed", range(4))
def test_spikes_a_zipper_and_an_offset_have_their_stated_amplitudes(seed):
    spikes = np.linalg.norm(added(spikes=3, seed=seed), axis=0)
    assert spikes[spikes > 1e-3] == pytest.approx([0.1 * 7 * np.sqrt(BOX.size)] * 3, rel=1e-4)
    tone = added(zipper=0.1, seed=seed)
    assert np.linalg.norm(tone, axis=0) == pytest.approx(0.7, rel=1e-3)
    assert (rss(tone).max(axis=0) > 1e-3).sum() == 1
    dot = np.zeros(SHAPE)
    dot[20, 16] = 0.1 * 7 * np.sqrt(BOX.size)
    assert nrmse(rss(added(offset=0.1, seed=seed)), dot) < 1e-4


def test_spikes_hit_only_measured_samples():
    options = {"acceleration": 3, "calibration_lines": 4}
    spiked, plain = (nk.simulate(SCAN, spikes=n, **options).scan.kspace for n in (20, 0))
    assert (abs(spiked - plain).max(axis=0) > 1).sum() == 20
    with pytest.raises(nk.KspaceError, match="room for only"):
        nk.simulate(SCAN, spikes=100, truncation=8)


def test_the_nyquist_ghost_lies_half_a_field_of_view_away():
    expected = np.cos(0.2) * BOX + np.sin(0.2) * np.roll(BOX, 20, 0)
    assert nrmse(nk.simulate(SCAN, nyquist_ghost=0.4).image, expected) < 1e-5


def test_wrap_around_gives_the_image_of_lines_that_lie_twice_as_far_apart(rng):
    kspace = fft(rng.random((2, *SHAPE)))
    image = nk.simulate(scan_of(kspace), wrap_around=0.5).image
    assert nrmse(image[10:30], np.sqrt(2) * rss(kspace[:, ::2])) < 1e-5
    assert image[:10].max() + image[30:].max() < 1e-5


def test_only_the_fat_is_shifted_and_by_default_that_is_the_outer_layer():
    fat = np.zeros(SHAPE, bool)
    fat[:, 20:] = True
    image = nk.simulate(SCAN, chemical_shift=3, fat=fat).image
    assert nrmse(image, BOX * ~fat + np.roll(BOX * fat, 3, 1)) < 1e-5
    disc = 1.0 * (np.hypot(*np.mgrid[-48:48, -48:48]) < 40)
    row = ifft(nk.simulate(scan_of(fft(disc[None])), chemical_shift=2).scan.kspace)[0, 48].real
    # A bright band where fat meets water, and a dark one on the other side.
    assert (row[:48].max(), row[48:86].min()) == pytest.approx((2, 0), abs=1e-3)
    assert row[20:76] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("name", ["wrap_around", "chemical_shift"])
def test_an_aliased_scan_is_refused(name):
    folded = nk.simulate(SCAN, acceleration=2, calibration_lines=4).scan
    with pytest.raises(nk.KspaceError, match="fully sampled"):
        nk.simulate(folded, **{name: 0.5})
