"""Interference that reaches each channel through a filter of its own."""

import numpy as np
import pytest
from scipy import signal
from scipy.io import savemat

import napari_kspace as nk
from tests.support.faults import LINES, SHAPE, interference, scanned, share_left
from tests.support.truth import complex_noise, fft, ifft, nrmse, rss, scan_of


def received(coils, sensors, seed=0):
    """Two sources, the second of which is switched on half way."""
    rng = np.random.default_rng(seed)
    sources = complex_noise(rng, (2, *SHAPE)) * np.array([LINES >= 0, LINES > 50])[..., None]
    filters = complex_noise(rng, (coils + sensors, 2, 1, 5))
    added = np.array([sum(map(signal.convolve, sources, own, ["same"] * 2)) for own in filters])
    added[coils:] = 30 * (added[coils:] + 0.003 * complex_noise(rng, (sensors, *SHAPE)))
    return 0.1 * added + np.pad(scanned(coils), ((0, sensors), (0, 0), (0, 0)))


@pytest.mark.parametrize("coils", [1, 3])
def test_sensors_are_found_used_and_left_out_of_the_image(coils):
    kspace, truth = received(coils, 3), rss(scanned(coils))
    result = nk.correct(scan_of(kspace))
    assert (
        f"no object in channels {coils} to {coils + 2}" in result.report["findings"][0]["evidence"]
    )
    assert not result.scan.kspace[coils:].any()
    assert nrmse(result.image, truth) < 0.15 * nrmse(rss(kspace[:coils]), truth)


def test_sensors_can_be_named_even_if_they_see_a_little_of_the_object():
    kspace = received(1, 2)
    kspace[1:] += 3 * scanned(1)
    assert not nk.repair(scan_of(kspace), sensors=(1, 2)).scan.kspace[1:].any()
    for wrong in ((3,), (0, 1, 2), (0.5,)):
        with pytest.raises(nk.KspaceError, match="channels 0 to 2"):
            nk.repair(scan_of(kspace), sensors=wrong)


def test_sensors_come_from_other_variables(tmp_path):
    kspace = received(1, 2)
    path, names = tmp_path / "scan.mat", ("data", "noise_1", "noise_2")
    savemat(path, {"short": np.ones((8, 8)), **dict(zip(names, kspace, strict=True))})
    how = {"variable": "data", "axes": "phase,read", "domain": "kspace", "centred": True}
    assert nrmse(nk.read(path, sensor_variables="noise*", **how).kspace, kspace) < 1e-6
    for name, words in (("emi", "The others are: short, noise_1"), ("short", "is 8 x 8")):
        with pytest.raises(nk.KspaceError, match=words):
            nk.read(path, sensor_variables=name, **how)


def test_a_channel_that_holds_only_its_own_noise_is_no_sensor(rng):
    scan = scan_of(np.concatenate([scanned(2), 0.005 * complex_noise(rng, (1, *SHAPE))]))
    assert nk.repair(scan).scan is scan


@pytest.mark.parametrize("coils", [2, 6])
def test_coils_cancel_a_band_that_crosses_the_object(coils):
    band = fft(np.roll(ifft(interference(coils)), -30, axis=-1))
    result = nk.repair(scan_of(scanned(coils, 0.02) + band))
    assert share_left(result, scanned(coils, 0.02)) < 0.2
    np.testing.assert_allclose(result.image[:, :25], result.source.image()[:, :25], atol=1e-4)


def repetitions(rng):
    noise = fft(complex_noise(rng, (4, 1, *SHAPE)) * (abs(np.arange(80) - 70) < 6), (-1,))
    images = ifft(scanned(1)) * np.exp(1j * np.arange(4))[:, None, None, None]
    images[2, :, 40:50, 30:40] *= 1.5  # a real change
    return fft(images) + 0.3 * noise, np.abs(images[:, 0])


def test_one_coil_uses_its_repetitions_in_the_band_only(rng):
    kspace, truth = repetitions(rng)
    result = nk.correct(nk.Scan.from_array(kspace, "repetition,coil,phase,read"))
    assert result.report["notes"][0] == "Broad interference: reduced on all slices."
    band = np.s_[..., 67:74]
    assert result.image[band].mean() == pytest.approx(result.source.image()[band].mean() / 2, 0.15)
    assert nrmse(result.image[..., :55], truth[..., :55]) < 1e-4


def test_repetitions_are_averaged_on_request_once_their_phases_agree(rng):
    kspace, truth = repetitions(rng)
    result = nk.repair(nk.Scan.from_array(kspace, "repetition,coil,phase,read"), "average")
    assert nrmse(result.image[3, :, :55], truth.mean(axis=0)[:, :55]) < 0.03
    with pytest.raises(nk.KspaceError, match="no repetitions"):
        nk.repair(scan_of(kspace), "average")


def test_one_coil_alone_is_told_that_nothing_can_be_done():
    finding = nk.diagnose(scan_of(scanned(1) + interference(1)))[0]
    assert (finding.artifact, finding.function) == ("interference", "")
    assert "nothing can cancel it" in finding.evidence


@pytest.mark.parametrize("artifact", [{"interference": 0.5}, {"twitches": 0.1}], ids=str)
def test_what_simulate_adds_is_repaired(artifact):
    result = nk.repair(nk.simulate(scan_of(scanned(6)), **artifact).scan)
    assert share_left(result, scanned(6)) < 0.4


def test_a_far_coil_that_misses_one_slice_is_no_sensor(rng):
    stack = np.stack([scanned(3)] * 4)
    stack[0, 2] = 0.005 * complex_noise(rng, SHAPE)
    stack[0] += 0.02 * complex_noise(rng, SHAPE)  # the coils' noise is correlated
    assert not nk.repair(scan_of(stack), corrupted_lines=False).report["changed"]
