from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import find_peaks

import napari_kspace as nk
from napari_kspace.model.starts.timing import interleave, nods, repetition
from napari_kspace.physics.peaks import highest_peaks
from tests.support.truth import ifft, nrmse, rss
from tests.support.turning import LINE, POSES, posed, scanned


def scan_of(kspace, **given):
    return nk.Scan.from_array(kspace, ("slice", "coil", "phase", "read")[-kspace.ndim :], **given)


def pose_error(found, trace):
    """The largest error of a pose, in pixels or degrees, once the mean one is removed."""
    return np.abs((found - trace) - (found - trace).mean(axis=0)).max()


def error_left(result, kspace, found, trace):
    truth = posed(np.mean(trace - found, axis=0))
    return nrmse(result, truth) / nrmse(rss(kspace), posed(trace.mean(axis=0)))


@pytest.mark.parametrize("is_recorded", [True, False])
def test_interleaved_shots_are_aligned_whether_or_not_they_are_recorded(is_recorded):
    trace = POSES[LINE % 4]
    kspace = scanned(trace)
    result = nk.refocus(scan_of(kspace, shots=LINE % 4 if is_recorded else None))
    found = result.extras["trace"]
    assert result.report["options"]["motion"] == "shots"
    assert pose_error(found, trace) < 0.12
    assert error_left(result.image, kspace, found, trace) < 0.2
    assert (np.diff(result.extras["time"][::4]) == 1).all()
    assert ("4 interleaved shots" in " ".join(result.report["notes"])) != is_recorded


def test_an_accelerated_scan_is_aligned_and_unfolded_before_or_after_sense(tmp_path):
    shots, measured = LINE // 2 % 4, (LINE % 2 == 0) | (abs(LINE - 39.5) < 8)
    kspace = scanned(POSES[shots])
    scan = scan_of(kspace * measured[:, None], shots=shots)
    nk.write(tmp_path / "unfolded.kspace.h5", nk.sense(scan))
    for result in (nk.refocus(scan), nk.refocus(nk.read(tmp_path / "unfolded.kspace.h5"))):
        found, trace = result.extras["trace"][measured], POSES[shots][measured]
        assert result.scan.mask.all()
        assert error_left(result.image, kspace, found, trace) < 0.25
        np.testing.assert_array_equal(result.extras["time"] >= 0, measured)


@pytest.mark.parametrize("coils", [6, 1])
def test_nods_are_followed(coils):
    trace = np.clip(np.subtract.outer(LINE, (25, 52)) / 2, 0, 1) @ [[1.5, -1, 3], [-1, 1.5, -3]]
    trace -= trace[40]
    kspace = scanned(trace, coils, noise=0.002)
    result = nk.refocus(scan_of(kspace))
    assert result.extras["trace"][[18, 60]] == pytest.approx(trace[[18, 60]], abs=0.6)
    assert nrmse(result.image, posed((0, 0, 0))) < 0.4 * nrmse(rss(kspace), posed((0, 0, 0)))
    assert not nk.refocus(scan_of(kspace), rotation=False).extras["trace"][:, 2].any()


def test_a_line_that_no_pose_explains_is_rejected_and_refilled():
    trace = POSES[LINE % 4]
    kspace = scanned(trace)
    kspace[:, 47] *= 0.3 * np.exp(2j)
    result = nk.refocus(scan_of(kspace, shots=LINE % 4))
    assert np.flatnonzero(result.extras["rejected"]).tolist() == [47]
    assert error_left(result.image, scanned(trace), result.extras["trace"], trace) < 0.25


def test_a_faint_slice_takes_the_motion_of_the_others():
    trace = POSES[LINE % 4]
    faint = scanned(trace, noise=0.6)
    stack = np.stack([faint, scanned(trace, seed=1), scanned(trace, seed=2), scanned(trace)])
    assert not nk.refocus(scan_of(faint, shots=LINE % 4)).extras["trace"][:, 2].any()
    found = nk.refocus(scan_of(stack, shots=LINE % 4)).extras["trace"]
    assert pose_error(found[0], trace) < 1


@pytest.mark.parametrize("coils", [6, 1])
def test_a_still_head_is_left_alone(coils):
    for noise, shots in ((0.004, None), (0.1, LINE % 8)):
        scan = scan_of(scanned(np.zeros((80, 3)), coils, noise), shots=shots)
        assert nk.refocus(scan).scan is scan


def test_phase_errors_show_as_phase_and_can_be_replayed():
    errors = np.random.default_rng(0).uniform(-1, 1, 80) * (LINE != 40)
    scan = scan_of(scanned(np.zeros((80, 3)), 1) * np.exp(1j * errors)[:, None])
    result = nk.refocus(scan)
    assert np.abs(result.extras["motion"]).max() < 0.5
    assert np.corrcoef(result.extras["phase_error"][20:60], errors[20:60])[0, 1] > 0.9
    again = nk.refocus(scan, "known", trace=result.extras["trace"])
    assert nrmse(again.image, result.image) < 1e-4


def test_a_rhythm_and_a_nod_are_told_apart_in_the_misfit(rng):
    lines, noise = np.arange(200) - 100, np.exp(0.05 * rng.normal(size=200))
    for period in (3, 8, 13):
        misfits = noise * rng.uniform(1, 3, period)[lines % period]
        assert interleave(lines, misfits) == period
    bump = noise * (1 + 2 * np.exp(-((lines - 31.5) ** 2) / 3))
    assert np.abs(np.subtract(nods(lines, bump), 31.5)).min() < 0.3
    assert (interleave(lines, bump), interleave(lines, noise), nods(lines, noise)) == (
        None,
        None,
        [],
    )


def test_the_highest_peaks_are_those_of_scipy(rng):
    values = rng.normal(size=200)
    expected = find_peaks(values, 0.5, distance=4)[0]
    assert highest_peaks(values, 0.5, 4, 9) == sorted(expected, key=lambda at: -values[at])[:9]


def test_the_interleave_is_read_from_shifts_that_repeat(rng):
    lines = np.arange(200) - 100
    for period in (3, 8, 13):
        shifts = rng.uniform(-2, 2, (period, 2))[lines % period]
        assert repetition(lines, shifts + 0.1 * rng.normal(size=(200, 2))) == period
    for shifts in (np.zeros((200, 2)), rng.normal(size=(200, 2)).cumsum(axis=0)):
        assert repetition(lines, shifts) is None


def test_simulate_keeps_the_coils_still_and_records_the_shots():
    still, trace = scan_of(scanned(np.zeros((80, 3)), noise=0)), POSES[LINE % 4]
    expected = scanned(trace, noise=0)
    fixed, moving = (nk.simulate(still, trace=trace, still_coils=on).scan for on in (True, False))
    assert nrmse(fixed.kspace, expected) < 0.5 * nrmse(moving.kspace, expected)
    result = nk.simulate(still, shots=4, motion="random", rotation=2)
    np.testing.assert_array_equal(result.scan.shots, LINE % 4)
    np.testing.assert_array_equal(result.extras["trace"], result.extras["trace"][LINE % 4])
    assert np.abs(result.extras["trace"][:, 2]).max() == 2


def test_shots_without_central_lines_are_aligned_with_a_reference_scan():
    shots, measured = LINE // 2 % 4, LINE % 2 == 0
    kspace, reference = scanned(POSES[shots]), scanned(np.zeros((80, 3)), seed=1)[:, 28:52]
    scan = scan_of(kspace * measured[:, None], shots=shots)
    result = nk.refocus(replace(scan, calibration=reference.astype(np.complex64)))
    assert pose_error(result.extras["trace"][measured], POSES[shots][measured]) < 0.3


def test_a_large_move_in_one_coil_is_found_alike_from_kspace_and_from_the_image():
    trace = np.outer(LINE > 50, (5, -4, 13))
    kspace = scanned(trace, 1, noise=0.002)
    result = nk.refocus(scan_of(kspace))
    assert result.extras["trace"][65] == pytest.approx(trace[65], abs=0.6)
    assert nrmse(result.image, posed((0, 0, 0))) < 0.6 * nrmse(rss(kspace), posed((0, 0, 0)))
    assert nrmse(nk.refocus(scan_of(ifft(kspace), domain="image")).image, result.image) < 0.005


def test_a_line_that_a_pose_rejects_can_be_restored():
    kspace = scanned(POSES[LINE % 4])
    kspace[:, 47] *= 0.3 * np.exp(2j)
    result = nk.refocus(scan_of(kspace, shots=LINE % 4), restore_lines=[47], reject_lines=[20])
    assert np.flatnonzero(result.extras["rejected"]).tolist() == [20]
    assert np.argmax(result.extras["misfit"]) == 47


def test_the_slices_of_a_stack_end_in_one_pose_even_if_a_move_fell_between_them():
    early, late = (
        POSES[np.array(states)][LINE % 8] for states in ([0] * 4 + [1] * 4, [0] * 3 + [1] * 5)
    )
    stack = np.stack([scanned(early), scanned(early, seed=1), scanned(late, seed=2)])
    traces = nk.refocus(scan_of(stack, shots=LINE % 8)).extras["trace"]
    assert np.ptp(traces[:, 0], axis=0).max() < 0.06
