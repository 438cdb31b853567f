import threading
from dataclasses import replace

import numpy as np
import pytest
from skimage.registration import phase_cross_correlation

import napari_kspace as nk
from napari_kspace.engine.planes import scaled_plane
from napari_kspace.model.starts.sharpness.blur import blur, blur_of
from napari_kspace.model.starts.sharpness.gradient_energy import (
    add_squared_gradient,
    weighted_laplacian,
)
from napari_kspace.model.starts.sharpness.lines import Lines
from napari_kspace.physics.differences import gradient, gradient_adjoint
from tests.support.motion import best_shift, error_left, jerks, registered_error, shifted, wave
from tests.support.truth import (
    complex_noise,
    fft,
    head,
    head_kspace,
    ifft,
    nrmse,
    positions,
    rss,
    scan_of,
)

SHAPE = (72, 64)


def found(kspace):
    return nk.diagnose(scan_of(kspace))[0].evidence


@pytest.mark.parametrize(
    ("shape", "coils", "scale"), [(SHAPE, 1, 1e-6), ((75, 53), 6, 1e6j), ((64, 96), 2, 1)]
)
def test_jerks_are_found_to_a_tenth_of_a_pixel(shape, coils, scale):
    truth, motion = scale * head_kspace(shape, coils), jerks(shape[0])
    result = nk.refocus(scan_of(shifted(truth, *motion)))
    assert result.report["options"]["motion"] == "jerks"
    np.testing.assert_allclose(result.extras["trace"][:, :2], motion.T, atol=0.1)
    assert nrmse(result.image, rss(truth)) < 0.02


@pytest.mark.parametrize(("down", "across"), [(3, 0), (0, 2), (2, 1.5)])
def test_periodic_motion_is_undone_and_the_result_lies_over_its_source(down, across):
    truth = head_kspace(SHAPE, 2)
    moved = shifted(truth, wave(72, down, 5.3), wave(72, across, 5.3))
    result = nk.refocus(scan_of(moved))
    assert result.report["options"]["motion"] == "periodic"
    assert error_left(result, truth) < 0.1
    assert np.abs(best_shift(result.scan.kspace, moved)).max() < 0.5


def test_random_phases_are_undone_and_their_trace_repeats_the_correction(rng):
    truth = head_kspace(SHAPE, 2)
    scan = scan_of(truth * np.exp(1j * rng.uniform(-1.5, 1.5, (72, 1))))
    result = nk.refocus(scan)
    assert result.report["options"]["motion"] == "free"
    assert error_left(result, truth) < 0.15
    again = nk.refocus(scan, "known", trace=result.extras["trace"])
    assert nrmse(again.scan.kspace, result.scan.kspace) < 1e-6
    assert "disagree in phase" in found(scan.kspace)


def test_the_acquisition_order_turns_scattered_lines_into_two_jerks():
    truth = head_kspace(SHAPE, 2)
    order = np.arange(72).reshape(-1, 4).T.ravel()  # four interleaved shots
    motion = np.empty((2, 72))
    motion[:, order] = jerks(72) / 2
    scan = replace(scan_of(shifted(truth, *motion)), acquisition_order=order - 36)
    result = nk.refocus(scan)
    assert result.report["options"]["motion"] == "jerks"
    np.testing.assert_allclose(
        result.extras["trace"][:, :2], (motion - motion[:, [36]]).T, atol=0.1
    )


def test_unmeasured_samples_stay_zero_and_shifts_are_in_the_grids_pixels():
    truth = np.pad(head_kspace(SHAPE, 2), ((0, 0), (12, 12), (32, 32)))
    truth[:, :24] = 0
    scan = scan_of(shifted(truth, *jerks(96)))
    result = nk.refocus(scan)
    np.testing.assert_array_equal(result.scan.mask, scan.mask)
    np.testing.assert_array_equal(result.scan.kspace != 0, truth != 0)
    np.testing.assert_allclose(result.extras["trace"][24:84, :2], jerks(96).T[24:84], atol=0.2)


def test_the_roi_chooses_between_two_objects_that_move_differently():
    left, right = (head_kspace(SHAPE, 1, seed) for seed in (0, 1))
    both = np.concatenate([ifft(shifted(left, jerks(72)[0], 0)), ifft(2 * right)], axis=-1)
    roi = np.zeros((72, 128), bool)
    roi[:, :64] = True
    trace = nk.refocus(scan_of(fft(both)), roi=roi).extras["trace"]
    np.testing.assert_allclose(trace[:, 0], jerks(72)[0], atol=0.1)
    assert not nk.refocus(scan_of(fft(both)), roi=~roi).report["changed"]
    with pytest.raises(nk.KspaceError, match="Make it larger"):
        nk.refocus(scan_of(fft(both)), roi=roi & False)


@pytest.mark.parametrize("seed", range(8))
def test_a_still_scan_comes_back_as_it_is(seed):
    rng = np.random.default_rng(seed)
    scan = nk.phantom(
        ("shepp-logan", "simple", "abdomen")[seed % 3],
        size=80,
        measured=int(rng.integers(32, 81)),
        coils=int(rng.integers(1, 4)),
        phase=rng.uniform(0, 3),
        noise=rng.choice([0, 0.05, 0.3]),
    )
    result = nk.refocus(scan)
    assert result.scan is scan
    assert "No motion" in result.report["notes"][0]


def test_only_the_slice_that_moved_changes():
    truth = head_kspace(SHAPE, 1)
    scan = scan_of(np.stack([truth, shifted(truth, *jerks(72))]))
    result = nk.refocus(scan)
    np.testing.assert_array_equal(result.scan.kspace[0], scan.kspace[0])
    assert result.extras["trace"].any(axis=(1, 2)).tolist() == [False, True]


def test_force_corrects_without_evidence():
    result = nk.refocus(scan_of(head_kspace(SHAPE, 1)), motion="free", force=True)
    assert result.report["changed"]
    assert result.report["metrics"]["evidence"] < 0


@pytest.mark.parametrize(
    ("scan", "reason"),
    [
        (scan_of(head_kspace(SHAPE) * (np.arange(72) % 2 == 0)[:, None]), "undersampled"),
        (scan_of(head_kspace(SHAPE) * (np.arange(72) >= 36)[:, None]), "both sides"),
        (scan_of(head_kspace((16, 64))), "at least 24"),
        (nk.Scan.from_array(head(SHAPE), domain="image"), "magnitude"),
    ],
)
def test_what_cannot_be_estimated_is_left_with_the_reason(scan, reason):
    result = nk.refocus(scan)
    assert result.scan is scan
    assert reason in result.report["notes"][0]


def test_diagnose_gives_the_size_of_the_motion():
    words = found(shifted(head_kspace(SHAPE, 3), *jerks(72)))
    assert "in jerks, over 7.5 pixels along the phase axis and 5.0" in words


def test_cancel_stops_the_search():
    cancel = threading.Event()
    with pytest.raises(nk.CancelledError):
        nk.refocus(
            scan_of(head_kspace(SHAPE)),
            progress=lambda f: 0 < f < 1 and cancel.set(),
            cancel=cancel,
        )


@pytest.mark.parametrize("moved", [False, True])
def test_a_smooth_object_with_a_strong_phase_is_not_folded_up(moved, rng):
    y, x = positions((256, 256))
    ball = (np.hypot(y, x) < 0.88) * np.exp((7j - 0.6) * (y**2 + x**2))
    truth = fft(ball)[None, 96:160, 96:160] + 0.02 * complex_noise(rng, (1, 64, 64))
    result = nk.refocus(scan_of(shifted(truth, *moved * jerks(64))))
    assert result.report["changed"] == moved
    assert nrmse(result.image, rss(truth)) < 0.02


@pytest.mark.parametrize("strong_phase", [False, True])
def test_the_gradient_of_blur_matches_finite_differences(strong_phase, rng):
    lines = Lines.of(scaled_plane(scan_of(head_kspace((25, 30), 3)), ()), 2, 99, head((25, 30)) > 0)
    lines = replace(lines, strong_phase=strong_phase)
    point, direction = 0.3 * rng.standard_normal((2, 2, 25))
    rise = blur_of(lines, point + 0.01 * direction) - blur_of(lines, point - 0.01 * direction)
    assert np.sum(blur(lines, point)[1] * direction) == pytest.approx(rise / 0.02, rel=0.01)


@pytest.mark.parametrize("shape", [(6, 8), (7, 5)])
def test_the_compiled_passes_match_the_difference_operator(shape, rng):
    images = rng.standard_normal((3, *shape, 2), np.float32).view(np.complex64)[..., 0]
    weights, steps = rng.random(shape, np.float32), gradient(images)
    squares, result = np.zeros((shape[0], 2 * shape[1]), np.float32), np.empty_like(images)
    add_squared_gradient(images.view("f4"), squares)
    weighted_laplacian(images.view("f4"), weights.repeat(2, axis=1), result.view("f4"))
    assert nrmse(squares[:, ::2] + squares[:, 1::2], (abs(steps) ** 2).sum(axis=(0, 1))) < 1e-5
    assert nrmse(result, gradient_adjoint(weights * steps)) < 1e-5


def test_a_scanners_ghosts_are_removed_and_its_clean_scan_is_kept(scans):
    ghosted, clean = (np.load(scans / f"bottle_{name}.npy")[None] for name in ("ghosted", "clean"))
    fixed = nk.refocus(scan_of(ghosted)).scan.kspace
    shift = phase_cross_correlation(rss(clean), rss(fixed), upsample_factor=20, normalization=None)
    assert nrmse(rss(shifted(fixed, *shift[0])), rss(clean)) < 0.05
    assert registered_error(ghosted, clean) > 0.5
    assert not nk.refocus(scan_of(clean)).report["changed"]


def test_jerks_on_top_of_a_drift_are_refined_together():
    truth, line = head_kspace(SHAPE, 1), np.arange(72)
    down, across = jerks(72) + np.array([[1.5], [1]]) * np.sin((line - 36) / 14)
    scan = scan_of(shifted(truth, down, across))
    assert error_left(nk.refocus(scan, rotation=False), truth) < 0.15
