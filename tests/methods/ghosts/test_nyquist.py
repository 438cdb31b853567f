import numpy as np
import pytest
from scipy import ndimage

import napari_kspace as nk
from tests.support.faults import LINES, SHAPE, scanned, share_left, with_odd_lines_turned
from tests.support.truth import scan_of

X = np.arange(SHAPE[1]) / SHAPE[1] - 0.5


@pytest.mark.parametrize("coils", [1, 5])
@pytest.mark.parametrize("phase", [0.1 + 0 * X, -0.4 + 2 * X, 0.2 - 12 * X, 0.2 + X + 4 * X**2])
def test_the_phase_between_odd_and_even_lines_is_recovered(phase, coils):
    result = nk.deghost(scan_of(with_odd_lines_turned(scanned(coils), phase)), "nyquist")
    np.testing.assert_allclose(result.extras["phase"][20:60], -phase[20:60], atol=0.03)
    assert result.report["metrics"]["nyquist_ghost"] == "removed"


def test_it_needs_no_background():
    texture = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=SHAPE), 3, mode="wrap")
    truth = scanned(1, image=0.7 + 0.3 * np.sign(texture) + 0j)
    result = nk.correct(
        scan_of(with_odd_lines_turned(truth, 0.4 + 2 * X)), artifacts="nyquist_ghost"
    )
    assert share_left(result, truth) < 0.15


@pytest.mark.parametrize(
    ("kept", "is_odd", "interleaves"),
    [
        (LINES >= 30, LINES % 2, 1),
        (LINES % 2 == 0, LINES // 2 % 2, 1),
        (LINES >= 0, LINES // 3 % 2, 3),
    ],
    ids=["partial Fourier", "accelerated", "three shots"],
)
def test_other_orders_of_lines(kept, is_odd, interleaves):
    truth = scanned() * kept[:, None]
    scan = scan_of(with_odd_lines_turned(truth, 0.3 + 2 * X, is_odd))
    assert share_left(nk.deghost(scan, "nyquist", interleaves=interleaves), truth) < 0.1


def test_recorded_shots_tell_which_lines_were_reversed():
    kspace = with_odd_lines_turned(scanned(), 0.3 + 2 * X, LINES // 3 % 2)
    scan = nk.Scan.from_array(kspace, "coil,phase,read", shots=LINES % 3)
    assert share_left(nk.deghost(scan, "nyquist"), scanned()) < 0.1


@pytest.mark.parametrize("noise", [0, 0.3])
def test_a_scan_without_the_ghost_stays(noise):
    scan = scan_of(scanned(2, noise))
    assert nk.deghost(scan, "nyquist").scan is scan


def test_correct_removes_the_ghost_of_a_real_epi(scans):
    result = nk.correct(nk.read(scans / "pulseq/05_EPI.dat"))
    assert [step["method"] for step in result.report["steps"]] == ["nyquist"]
    ghost, body = (
        result.image.squeeze()[rows, 40:90].mean() for rows in (slice(95, 128), slice(30, 80))
    )
    assert ghost < 0.1 * body
    assert "may have moved by half" in " ".join(result.report["notes"])


def test_a_scan_that_cannot_be_examined_is_not_called_free_of_the_ghost():
    image = nk.phantom("abdomen", size=32).image()
    result = nk.deghost(nk.Scan.from_array(image, "phase,read", domain="image"), "nyquist")
    assert not result.report["changed"]
    assert "needs complex data" in result.report["notes"][0]
