from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import napari_kspace as nk
from napari_kspace.simulation.vessels import veins
from tests.support.partial import cut, error_ratio
from tests.support.truth import (
    coil_maps,
    complex_noise,
    fft,
    head,
    head_kspace,
    ifft,
    nrmse,
    rss,
    scan_of,
)

SHAPE = (96, 80)
OFFSETS = np.arange(96)[:, None] - 48


def test_a_smooth_phase_is_used_nearly_in_full():
    full = nk.phantom(size=96, phase=1).kspace
    assert error_ratio(full, phase=-12) < 0.3
    metrics = nk.partial_fourier(scan_of(cut(full, -12))).report["metrics"]
    assert metrics["explained"] > 0.9
    assert metrics["weight"] == pytest.approx(1, abs=0.15)


def test_sharp_phase_is_restored_where_homodyne_does_harm():
    full = veins(96, noise=0.01).kspace
    assert error_ratio(full, "homodyne", -12) > 1.2
    assert error_ratio(full, phase=-12) < 0.7
    filled = nk.partial_fourier(scan_of(cut(full, -12))).scan.kspace
    assert nrmse(filled, full) < 0.7 * nrmse(cut(full, -12), full)


@pytest.mark.parametrize("seed", range(16))
def test_it_is_no_worse_than_zero_filling(seed):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(72, 110, 2))
    fat = ndimage.gaussian_filter(rng.standard_normal(shape), rng.uniform(1, 4)) > 0
    image = head(shape, seed) * np.where(fat, 1.4 * np.exp(1j * rng.uniform(0, np.pi)), 1)
    full = fft(image * coil_maps(shape, rng.choice([1, 4])))
    full = np.roll(full, rng.integers(-3, 4, 2), (1, 2))
    full += rng.choice([0.003, 0.05, 0.3]) * complex_noise(rng, full.shape)
    assert error_ratio(full, phase=rng.choice([-1, 1]) * (shape[0] // rng.choice([4, 8]))) < 1.01


def test_lines_that_cannot_be_predicted_are_left_nearly_empty(rng):
    full = head_kspace(SHAPE, 1) * np.exp(2j * np.pi * rng.random((96, 1)) * (abs(OFFSETS) > 4))
    report = nk.partial_fourier(scan_of(cut(full, -20))).report
    assert report["metrics"]["weight"] < 0.25
    assert "close to zero filling" in report["notes"][0]
    assert error_ratio(full, phase=-20) < 1.01


def test_noise_is_not_mirrored(rng):
    blob = ndimage.gaussian_filter(head(SHAPE), 4)
    full = fft(blob)[None] + 0.05 * complex_noise(rng, (1, *SHAPE))
    filled = nk.partial_fourier(scan_of(cut(full, -16))).scan.kspace
    assert filled[:, :32].std() < 0.1 * 0.05


def test_an_echo_off_centre_is_found():
    full = np.roll(head_kspace(SHAPE, 1), (-4, 3), (1, 2))
    assert nk.partial_fourier(scan_of(cut(full, -16))).report["metrics"]["echo_offset"] == [-4, 3]
    assert error_ratio(full, phase=-16) < 1.2 * error_ratio(head_kspace(SHAPE, 1), phase=-12)


def test_a_side_that_relaxation_weakened_is_not_overfilled():
    full = head_kspace(SHAPE, 1) * np.exp(OFFSETS / 30)
    assert error_ratio(full, "pocs", -12) > 1.5
    assert error_ratio(full, phase=-12) < 0.8


def test_many_coils_with_known_noise_are_compressed_and_restored(rng):
    mixing = np.eye(12) + 0.2 * complex_noise(rng, (12, 12))
    full = np.einsum("ab,bij->aij", mixing, head_kspace((64, 48), 12, noise=0.01))
    covariance = (1e-4 * mixing @ mixing.conj().T).astype(np.complex64)
    scan = replace(scan_of(cut(full, -10)), noise_covariance=covariance)
    assert nrmse(nk.partial_fourier(scan).scan.kspace, full) < 0.6 * nrmse(scan.kspace, full)


def test_it_improves_an_unfolded_scan():
    full = head_kspace(SHAPE, 6)
    unfolded = nk.sense(scan_of(cut(full * ((OFFSETS % 2 == 0) | (abs(OFFSETS) < 12)), -16)))
    result = nk.partial_fourier(unfolded.scan)
    assert result.scan.mask.all()
    assert nrmse(result.image, rss(full)) < 0.7 * nrmse(unfolded.image, rss(full))


@pytest.mark.parametrize(
    ("name", "limit"), [("se_t1_sag_data.mat", 0.92), ("grid_phantom.npy", 0.9)]
)
def test_real_scans_beat_zero_filling(scans, name, limit):
    assert error_ratio(nk.read(scans / name).kspace, phase=-32) < limit


def test_a_scanners_asymmetric_echo_needs_no_options(scans):
    scan = nk.read(scans / "singlechannel.dat")
    result = nk.partial_fourier(scan)
    assert np.ravel(result.report["metrics"]["read_fraction"]) == pytest.approx(428 / 512, abs=0.01)
    assert result.scan.mask.all()
    assert 0 < nrmse(ifft(result.scan.kspace), ifft(scan.kspace)) < 0.05
