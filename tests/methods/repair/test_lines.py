import numpy as np
import pytest
from scipy import ndimage

import napari_kspace as nk
from tests.support.faults import LINES, SHAPE, scanned, share_left
from tests.support.truth import coil_maps, complex_noise, fft, head, head_kspace, scan_of


def replaced_lines(result):
    return np.flatnonzero(result.extras["replaced"].any(axis=1)).tolist()


@pytest.mark.parametrize("coils", [3, 16])
@pytest.mark.parametrize(
    "moved", [LINES % 12 == 4, np.isin(LINES % 12, (3, 5)), abs(LINES - 54) <= 1]
)
def test_exactly_the_moved_lines_are_refilled(moved, coils):
    result = nk.repair(scan_of(scanned(coils, moved=moved)))
    assert replaced_lines(result) == LINES[moved].tolist()
    assert np.array_equal(result.scan.kspace[:, ~moved], result.source.kspace[:, ~moved])
    assert share_left(result, scanned(coils)) < 0.6


def test_three_coils_suffice_for_an_object_that_fills_the_field_of_view():
    texture = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=SHAPE), 2, mode="wrap")
    image, moved = 0.6 + 0.4 * np.sign(texture), LINES % 12 == 4
    result = nk.repair(scan_of(scanned(3, moved=moved, image=image)))
    assert set(replaced_lines(result)) >= set(LINES[moved])
    assert share_left(result, scanned(3, image=image)) < 0.4


def test_a_shot_of_an_accelerated_scan_is_refilled_and_the_gaps_stay():
    mask, moved = ((LINES % 2 == 0) | (abs(LINES - 48) < 10))[:, None], LINES % 16 == 4
    result = nk.repair(scan_of(scanned(8, moved=moved) * mask))
    assert replaced_lines(result) == LINES[moved].tolist()
    assert np.array_equal(result.scan.mask, result.source.mask)
    assert share_left(result, scanned(8) * mask) < 0.6


def test_a_recorded_shot_is_found_in_any_order():
    moved = np.isin(LINES, (9, 20, 27, 41, 44, 53, 67, 71, 86))
    shots = np.where(moved, 3, LINES % 3)
    kspace = scanned(noise=0.03, moved=moved)
    result = nk.repair(nk.Scan.from_array(kspace, "coil,phase,read", shots=shots))
    assert replaced_lines(result) == LINES[moved].tolist()


@pytest.mark.parametrize("coils", [1, 4])
def test_a_line_of_noise_is_refilled(coils, rng):
    kspace = scanned(coils)
    kspace[:, 25] += complex_noise(rng, (coils, SHAPE[1]))
    result = nk.repair(scan_of(kspace))
    assert replaced_lines(result) == [25]
    assert share_left(result, scanned(coils)) < 0.2


@pytest.mark.parametrize("coils", [3, 8])
def test_a_quarter_of_the_lines_and_the_very_centre_are_mended_and_the_noise_stays(coils):
    moved = np.random.default_rng(coils).random(len(LINES)) < 0.24
    moved[47:50] = False, True, False
    result = nk.repair(scan_of(scanned(coils, moved=moved)))
    assert share_left(result, scanned(coils)) < 0.5
    beside = np.s_[:, :8]
    assert result.image[beside].std() == pytest.approx(result.source.image()[beside].std(), rel=0.1)


def test_a_lasting_move_is_not_refilled():
    kspace = scanned(8)
    kspace[:, 62:] = scanned(8, image=np.roll(head(SHAPE), (3, 4), (0, 1)))[:, 62:]
    steps = nk.correct(scan_of(kspace)).report["steps"]
    assert [step["function"] for step in steps] == ["refocus"]


def test_the_lines_that_unfolding_made_are_no_evidence():
    kspace = scanned(8, noise=0.05) * ((LINES % 3 == 0) | (abs(LINES - 48) < 9))[:, None]
    unfolded = nk.sense(scan_of(kspace)).scan
    assert nk.repair(unfolded).scan is unfolded


@pytest.mark.parametrize("seed", range(12))
def test_a_still_scan_of_any_size_stays(seed):
    rng = np.random.default_rng(seed)
    shape, coils = tuple(rng.integers(3, 90, 2)), rng.choice([1, 2, 3, 9])
    kspace = fft(head(shape, seed) * coil_maps(shape, coils))
    scan = scan_of(kspace + 10 ** rng.uniform(-3, -0.5) * complex_noise(rng, kspace.shape))
    assert nk.repair(scan).scan is scan


@pytest.mark.parametrize(("size", "coils", "seed"), [(48, 8, 1), (64, 3, 0), (100, 8, 3)])
def test_the_strong_lines_of_a_quiet_still_scan_stay(size, coils, seed):
    scan = scan_of(head_kspace((size, size), coils, seed))
    assert nk.repair(scan).scan is scan


def test_scattered_lines_are_not_taken_for_a_shot():
    moved = np.isin(LINES, (14, 23, 36, 59, 66))
    assert replaced_lines(nk.repair(scan_of(scanned(moved=moved)))) == LINES[moved].tolist()


@pytest.mark.parametrize("function", [nk.repair, nk.refocus])
def test_a_line_can_be_rejected_by_hand_and_every_line_has_its_misfit(function):
    scan = scan_of(scanned(moved=LINES == 55))
    found = function(scan, restore_lines=[55])
    assert (np.argmax(found.extras["misfit"]), found.extras["rejected"].any()) == (55, False)
    result = function(scan, reject_lines=[55])
    assert np.flatnonzero(result.extras["rejected"]).tolist() == [55]
    assert share_left(result, scanned()) < 0.3
    with pytest.raises(nk.KspaceError, match="no line 96"):
        function(scan, reject_lines=[96])
