import numpy as np
import pytest

import napari_kspace as nk
from tests.support.faults import (
    LINES,
    SHAPE,
    interference,
    pickup,
    scanned,
    share_left,
    spikes,
    zipper,
)
from tests.support.truth import coil_maps, complex_noise, fft, head, positions, rss, scan_of

FAULTS = {
    "spikes": spikes,
    "zipper": zipper,
    "offset": lambda coils: 0.05 * pickup(coils),
}
SAMPLINGS = {
    "full": LINES >= 0,
    "partial": LINES >= 18,
    "accelerated": (LINES % 2 == 0) | (abs(LINES - 48) < 9),
}


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("coils", [1, 4])
@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_is_named_and_removed(fault, coils, sampling):
    mask, truth = SAMPLINGS[sampling][:, None], scanned(coils)
    result = nk.repair(scan_of(1e-7 * (truth + FAULTS[fault](coils)) * mask))
    assert result.report["metrics"] == {fault: "removed"}
    assert share_left(result, 1e-7 * truth * mask) < 0.25
    assert not result.scan.kspace[:, ~mask[:, 0]].any()


def test_only_the_samples_of_spikes_are_replaced():
    added = spikes(4)
    added[:, 70, 10:14] = 3  # a burst
    result = nk.repair(scan_of(scanned() + added))
    replaced = result.extras["replaced"]
    assert np.array_equal(replaced, added[0] != 0)
    assert np.array_equal(result.scan.kspace[:, ~replaced], result.source.kspace[:, ~replaced])
    np.testing.assert_allclose(result.extras["removed"], rss(added), atol=0.005)


def test_faults_together_are_all_removed_unless_switched_off():
    scan = scan_of(scanned() + spikes(4) + zipper(4) + zipper(4, -25.0) + 0.05 * pickup(4, 5))
    assert share_left(nk.repair(scan), scanned()) < 0.15
    assert "zipper" not in nk.repair(scan, zipper=False).report["metrics"]


def test_an_offset_that_alternates_with_the_rf_phase_is_removed():
    added = 0.05 * (-1) ** LINES[:, None]
    assert share_left(nk.repair(scan_of(scanned(1) + added)), scanned(1)) < 0.1


def test_broad_interference_is_named_and_left():
    scan = scan_of(scanned(1) + interference(1))
    result = nk.repair(scan)
    assert result.scan is scan
    assert result.report["notes"][0].startswith("Broad interference: found but not corrected.")


def _grid():
    y, x = positions(SHAPE)
    return head(SHAPE) * (1 + np.cos(12 * np.pi * y) * np.cos(10 * np.pi * x))


def _vessel_at_the_centre():
    return head(SHAPE) + 3 * np.exp(-((np.hypot(*positions(SHAPE)) / 0.03) ** 2))


def _thin_wall():
    return head(SHAPE) + 3 * (np.arange(SHAPE[1]) == 30)


@pytest.mark.parametrize("coils", [1, 3])
@pytest.mark.parametrize(
    "image", [_grid, _vessel_at_the_centre, _thin_wall, lambda: np.ones(SHAPE)]
)
def test_anatomy_that_resembles_a_fault_stays(image, coils):
    scan = scan_of(scanned(coils, image=image()))
    result = nk.repair(scan)
    assert (result.scan is scan, result.report["notes"]) == (True, ["Found nothing to repair."])


def test_the_echo_of_a_lattice_that_skips_the_centre_line_is_no_spike():
    images = np.pad(head((49, 41)) * coil_maps((49, 41), 10), ((0, 0), (0, 0), (30, 42)))
    kspace = fft(images) + 0.005 * complex_noise(np.random.default_rng(0), images.shape)
    scan = scan_of(kspace * (np.arange(49) % 3 == 2)[:, None])
    assert nk.repair(scan, corrupted_lines=False).scan is scan


def test_the_single_peak_of_a_uniform_field_is_no_spike():
    scan = scan_of(fft(np.ones(SHAPE)) + scanned(1, image=np.zeros(SHAPE)))
    assert nk.repair(scan).scan is scan


def test_a_magnitude_image_is_left_with_the_reason():
    scan = nk.Scan.from_array(rss(scanned(1) + spikes(1)), domain="image")
    assert "raw data" in nk.repair(scan).report["notes"][0]


def test_a_spike_in_a_3d_scan_is_removed_from_every_slice():
    truth = fft(scanned(2)[:, None] * np.hanning(10)[1:-1, None, None], (1,))
    spiked = truth.copy()
    spiked[:, 2, 20, 61] += 20
    result = nk.correct(nk.Scan.from_array(spiked, "coil,partition,phase,read"), artifacts="spikes")
    clean = nk.Scan.from_array(truth, "coil,partition,phase,read")
    assert result.report["notes"][0] == "Spikes: removed on all slices."
    assert share_left(result, clean.kspace) < 0.05


def test_faults_that_hold_little_of_all_energy_are_still_removed():
    added = np.zeros((4, *SHAPE), complex) + 0.015 * pickup(4, 3)
    added[:, 57, 48] += 3 * pickup(4).ravel()
    result = nk.repair(scan_of(scanned() + added), corrupted_lines=False)
    assert result.report["metrics"] == {"spikes": "removed", "offset": "removed"}
