"""Breathing and pulsation, on a body that is drawn anew for every line."""

import math
from functools import cache

import numpy as np
import pytest

import napari_kspace as nk
from tests.support.truth import coil_maps, complex_noise, fft, nrmse, positions, rss, scan_of

SHAPE = (81, 64)
LINE = np.arange(SHAPE[0])
Y, X = positions(SHAPE)
DEPTH = np.cos(np.pi * LINE / 9 + 0.8 * np.sin(LINE / 13)) ** 4
DEPTH -= DEPTH.mean()
BEAT = np.exp(3 * np.cos(LINE + np.sin(LINE / 9)) - 3)
BEAT -= BEAT.mean()
RISE = 0.07  # of half the field of view
SKIPPED = (LINE % 2 == 1) & (np.abs(LINE - 40) > 10)


def disc(y, x, radius):
    return 0.5 - 0.5 * np.tanh((np.hypot(y, x) - radius) / 0.02)


def body(depth=0.0):
    y, x = Y + depth * RISE * (0.6 - Y) / 1.2, X * (1 - 0.04 * depth)
    image = disc(y, x / 1.3, 0.6) - 0.5 * disc(y, x / 1.3, 0.52)
    for row, column, radius, value in np.random.default_rng(1).uniform(-0.35, 0.35, (14, 4)):
        image = image + value * disc(y - row, x - 1.3 * column, 0.1 + radius / 6)
    return image + 0.6 * VESSEL


VESSEL = disc(Y - 0.3, X + 0.2, 0.07)


@cache
def scanned(kind, coils=6):
    frames = {
        "still": lambda at: body(),
        "breathing": lambda at: body(DEPTH[at]),
        "pulsation": lambda at: body() + 2j * BEAT[at] * VESSEL,
    }
    maps = coil_maps(SHAPE, coils)
    kspace = np.stack([fft(maps * frames[kind](at))[:, at] for at in LINE], axis=1)
    return kspace + 0.005 * complex_noise(np.random.default_rng(0), kspace.shape)


def left(image, kind, coils=6, where=body() > 0.1):  # noqa: B008
    truth, before = (rss(scanned(name, coils))[where] for name in ("still", kind))
    return nrmse(np.asarray(image)[where], truth) / nrmse(before, truth)


def test_the_default_finds_the_depth_and_the_field_from_the_data_alone():
    result = nk.deghost(scan_of(scanned("breathing")))
    assert "The body deforms from line to line" in result.report["notes"][0]
    assert left(result.image, "breathing") < 0.3
    assert np.corrcoef(result.extras["depth"], DEPTH)[0, 1] > 0.97
    rise = -RISE * (0.6 - Y[20, 32]) / 1.2 * SHAPE[0] / 2
    assert result.extras["field"][0, 20, 32] == pytest.approx(rise, rel=0.25)
    assert result.report["metrics"]["G"] < 30


def test_correct_uses_the_belt_before_it_unfolds():
    kspace = scanned("breathing") * ~SKIPPED[:, None]
    result = nk.correct(nk.Scan.from_array(kspace, "coil,phase,read", breathing=50 - 9 * DEPTH))
    findings = result.report["findings"]
    assert [found["artifact"] for found in findings][:2] == ["breathing", "acceleration"]
    assert "with the recorded signal" in findings[0]["evidence"]
    assert left(result.image, "breathing") < 0.4


@pytest.mark.parametrize("belt", [np.random.default_rng(0).permutation(DEPTH), 0 * DEPTH])
def test_a_belt_that_does_not_fit_or_is_flat_is_set_aside(tmp_path, belt):
    np.savetxt(path := tmp_path / "belt.txt", belt)
    result = nk.deghost(scan_of(scanned("breathing")), "breathing", breathing=path)
    assert "did not fit the data" in result.report["notes"][0]
    assert left(result.image, "breathing") < 0.3


def test_one_coil_gains_less_and_says_so():
    result = nk.deghost(scan_of(scanned("breathing", 1)), "breathing", breathing=DEPTH)
    assert "With one coil" in result.report["notes"][0]
    assert left(result.image, "breathing", 1) < 0.7


def test_nothing_moves_outside_the_support():
    support = (body() > 0.1) & (Y < 0.2)
    field = nk.deghost(scan_of(scanned("breathing")), "breathing", support).extras["field"]
    assert np.abs(field[:, Y > 0.55]).max() < 0.01
    assert np.abs(field[:, support]).max() > 1.5


def test_a_vessel_is_found_and_its_ghosts_leave_the_tissue():
    result = nk.deghost(scan_of(scanned("pulsation")))
    tissue = (body() > 0.1) & (VESSEL.max(axis=0) > 0.1) & (VESSEL < 0.01)
    assert left(result.image, "pulsation", where=tissue) < 0.4
    lumen = VESSEL > 0.8
    centres = (np.argwhere(region).mean(axis=0) for region in (result.extras["vessels"], lumen))
    assert math.dist(*centres) < 2.5
    assert result.extras["vessels"].sum() < 10 * lumen.sum()
    assert nrmse(result.image[lumen], rss(scanned("still"))[lumen]) < 0.05


@pytest.mark.parametrize("unfold_first", [False, True])
def test_a_given_vessel_is_corrected_before_or_after_unfolding(unfold_first):
    scan = scan_of(scanned("pulsation") * ~SKIPPED[:, None])
    result = nk.deghost(nk.sense(scan).scan if unfold_first else scan, vessels=VESSEL > 0.1)
    image = result.image if unfold_first else nk.sense(result.scan).image
    tissue = (body() > 0.1) & (VESSEL.max(axis=0) > 0.1) & (VESSEL < 0.01)
    assert left(image, "pulsation", where=tissue) < 0.5


@pytest.mark.parametrize("kind", ["breathing", "pulsation"])
def test_diagnose_tells_them_apart(kind):
    names = {finding.artifact for finding in nk.diagnose(scan_of(scanned(kind)))}
    assert names - {"truncation"} == {kind}


@pytest.mark.parametrize("method", ["breathing", "pulsation"])
def test_a_still_scan_is_left_alone_and_a_magnitude_image_refused(method):
    assert not nk.deghost(scan_of(scanned("still")), method).report["changed"]
    assert not nk.deghost(scan_of(np.ones((3, 40, 33), complex)), method).report["changed"]
    with pytest.raises(nk.KspaceError, match="needs complex data"):
        nk.deghost(nk.Scan.from_array(body(), "phase,read", domain="image"), method)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("belt\n1\n3\n2\n", "has 3 values. Give 81"),
        ("time;belt\n0;1,5\n1;3,5\n2;2\n", "has 3 values"),
        ("1,5\n3,2\n2,7\n", "not clear which column"),
        ("1\nlost\n2\n", "Line 2 has 'lost'"),
    ],
)
def test_a_bad_belt_file_is_explained(tmp_path, text, words):
    (path := tmp_path / "belt.csv").write_text(text)
    with pytest.raises(nk.KspaceError, match=words):
        nk.deghost(scan_of(scanned("still")), breathing=path)
