import json
import threading

import numpy as np
import pytest
from scipy import ndimage

import napari_kspace as nk
from napari_kspace.simulation.ghosts import transfer_function
from tests.support.ghosts import THESIS, abdomen, body, dice, error_left, with_ghosts
from tests.support.truth import (
    complex_noise,
    fft,
    head,
    head_kspace,
    nrmse,
    positions,
    rss,
    scan_of,
)

SHAPE = (97, 80)
INSIDE = head(SHAPE) > 0
GHOSTS = {-31: 0.3, 27: 0.2j}


def still(coils=1):
    return head_kspace(SHAPE, coils)


def evidence(kspace):
    return next((f.evidence for f in nk.diagnose(scan_of(kspace)) if f.artifact == "ghosts"), None)


@pytest.mark.parametrize("name", ["belt band-reject", "belt band-pass"])
def test_with_nothing_given_it_beats_the_thesis(name):
    dtf = transfer_function(name, (256, 256))
    result = nk.deghost(scan_of(with_ghosts(abdomen(), {-80: dtf, 80: dtf})))
    assert error_left(result, abdomen(), body(inflation=3)) < THESIS[name][1] / 2
    assert result.report["options"]["offsets"] == pytest.approx([-80, 80], abs=0.3)
    assert dice(result.extras["support"], body(inflation=3)) > 0.97
    assert np.abs(result.extras["dtfs"] - dtf)[:, 64:192, 96:160].mean() < 0.03


@pytest.mark.parametrize(
    "ghosts", [{30: 0.4}, {-25.5: 0.3j, 33.3: -0.3}, {-40: 0.1, -20: 0.3, 20: 0.3, 40: 0.1}]
)
def test_it_counts_the_ghosts_and_finds_fractional_offsets(ghosts):
    result = nk.deghost(scan_of(with_ghosts(still(4), ghosts)))
    assert result.report["options"]["offsets"] == pytest.approx(list(ghosts), abs=0.3)
    assert error_left(result, still(4), INSIDE) < 1


def test_blurred_ghosts_that_wrap_to_near_each_other_are_both_found():
    dtf = transfer_function("gaussian low-pass", (160, 320)) / 2
    truth = fft(np.pad(head((192, 160))[16:-16], ((0, 0), (80, 80))))[None]
    truth += 0.03 * complex_noise(np.random.default_rng(0), truth.shape)
    result = nk.deghost(scan_of(with_ghosts(truth, {-73: dtf, 68: dtf * np.exp(1j)})))
    assert result.report["options"]["offsets"] == pytest.approx([-73, 68], abs=1)
    assert error_left(result, truth, rss(truth) > 0.3) < 2


def test_scale_and_global_phase_do_not_matter():
    bad = with_ghosts(still(), GHOSTS)
    plain = nk.deghost(scan_of(bad)).image
    for factor in (1e-6j, 1e6):
        assert nrmse(nk.deghost(scan_of(bad * factor)).image / abs(factor), plain) < 2e-3


@pytest.mark.parametrize("measured", [np.s_[16:81, 10:70], np.s_[30:, :]])
def test_unmeasured_samples_stay_zero(measured):
    mask = np.zeros(SHAPE, bool)
    mask[measured] = True
    result = nk.deghost(scan_of(with_ghosts(still(2) * mask, GHOSTS)))
    assert error_left(result, still(2) * mask, INSIDE) < 1
    assert not result.scan.kspace[:, ~mask].any()
    np.testing.assert_array_equal(result.scan.mask.squeeze(), mask)


def test_an_object_in_several_parts_keeps_them_all():
    y, x = positions(SHAPE)
    parts = [
        np.hypot(y - a, x - b) < r for a, b, r in ((-0.5, 0, 0.3), (0.4, 0.3, 0.4), (0, -0.7, 0.2))
    ]
    truth = fft(np.tensordot([1, 0.6, 0.8], parts, 1))[None]
    result = nk.deghost(scan_of(with_ghosts(truth, GHOSTS)))
    assert error_left(result, truth, np.any(parts, axis=0)) < 1
    assert result.extras["support"][np.any(parts, axis=0)].all()


def test_the_receivers_noise_is_not_given_ghosts(rng):
    noise = 0.1 * complex_noise(rng, (1, *SHAPE))
    result = nk.deghost(scan_of(with_ghosts(still(), GHOSTS) + noise))
    # Subtracting ghosts of the noise would add 13 % to its power.
    assert nrmse(result.scan.kspace, still()) < 1.04 * nrmse(still() + noise, still())


def test_g_and_c_are_measured_and_the_background_is_not_blanked():
    bad = with_ghosts(still(2), GHOSTS)
    result = nk.deghost(scan_of(bad), reference=scan_of(still(2)))
    support, metrics = result.extras["support"], json.loads(json.dumps(result.report))["metrics"]
    left = 100 * np.sum(result.image[~support] ** 2) / np.sum(rss(bad)[~support] ** 2)
    assert metrics["G"] == pytest.approx(left, rel=1e-3)
    assert metrics["C"] == pytest.approx(error_left(result, still(2), support), rel=1e-2)
    assert result.image[~support].std() > 0.5 * rss(still(2))[~support].std()
    assert nrmse(result.extras["ghosts"], rss(bad - result.scan.kspace)) < 1e-4


def test_its_own_findings_given_back_repeat_the_result():
    scan = scan_of(with_ghosts(still(), {-25.5: 0.3, 33.3: 0.2}))
    first = nk.deghost(scan)
    support, dtfs = first.extras["support"], first.extras["dtfs"]
    again = nk.deghost(scan, "joint", support, first.report["options"]["offsets"], dtfs)
    assert nrmse(again.image, first.image) < 1e-5


def test_one_outlined_slice_seeds_the_rest():
    support = np.zeros((2, *SHAPE), bool)
    support[0] = ndimage.binary_dilation(INSIDE, iterations=3)
    result = nk.deghost(scan_of(np.stack([with_ghosts(still(), GHOSTS)] * 2)), support=support)
    np.testing.assert_array_equal(result.extras["support"][0], support[0])
    assert dice(result.extras["support"][1], support[0]) > 0.97
    assert error_left(result, still(), INSIDE) < 1


def repeating_object():
    y, x = positions((128, 128))
    return fft((np.hypot(y, x) < 0.7) * (1 + (np.cos(8 * np.pi * y) * np.cos(9 * x) > 0.5)))[None]


@pytest.mark.parametrize(
    "make",
    [
        lambda rng: still(4),
        lambda rng: nk.phantom(size=192, measured=64).kspace,
        lambda rng: nk.phantom("simple", size=128, coils=4, phase=2, noise=0.3).kspace,
        lambda rng: repeating_object(),
        lambda rng: complex_noise(rng, (1, 64, 64)),
        lambda rng: complex_noise(rng, (2, 5, 3)),
        lambda rng: fft(np.ones((1, 40, 40))),
    ],
)
def test_a_scan_without_ghosts_comes_back_as_it_is(rng, make):
    scan = scan_of(make(rng))
    result = nk.deghost(scan)
    assert result.scan is scan
    assert "nothing was changed" in result.report["notes"][0]


def test_ghosts_in_several_coils_are_named_with_their_offsets():
    assert "repeats at -31, +27 pixels" in evidence(with_ghosts(still(4), GHOSTS))


@pytest.mark.parametrize("phase", [1, 1j, -1])
def test_a_magnitude_image_is_corrected_only_if_its_ghosts_were_in_phase(phase):
    truth, image = rss(abdomen(128)), rss(with_ghosts(abdomen(128), {-40: 0.25 * phase}))
    result = nk.deghost(nk.Scan.from_array(image, domain="image"))
    assert "magnitude image" in result.report["notes"][0]
    assert result.report["options"]["offsets"] == pytest.approx([-40], abs=2)
    assert result.report["changed"] == (phase == 1)
    if phase == 1:
        assert nrmse(result.image, truth) < 0.1 * nrmse(image, truth)


def test_cancel_stops_it():
    cancel = threading.Event()
    with pytest.raises(nk.CancelledError):
        nk.deghost(
            scan_of(with_ghosts(still(), GHOSTS)),
            cancel=cancel,
            progress=lambda done: done > 0.2 and cancel.set(),
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"support": np.ones(SHAPE, bool)}, "no background"),
        ({"support": np.zeros(SHAPE, bool)}, "empty"),
        ({"support": INSIDE.T}, "needs 97 x 80"),
        ({"offsets": (0, 30)}, "on the object itself"),
        ({"offsets": (96,)}, "on the object itself"),
        ({"offsets": (300,)}, "exceeds the 97 rows"),
        ({"offsets": (30, -67)}, "same ghost"),
        ({"dtfs": np.ones((2, *SHAPE))}, "one offset for each"),
        ({"dtfs": np.ones((2, *SHAPE)), "offsets": 30}, "one offset for each"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(nk.KspaceError, match=message):
        nk.deghost(scan_of(still()), **options)


def test_aliasing_is_not_taken_for_ghosts():
    folded = still(4) * (np.arange(97) % 2 == 0)[:, None]
    assert evidence(folded) is None
    with pytest.raises(nk.KspaceError, match="sense first"):
        nk.deghost(scan_of(folded))


def test_a_real_head(scans):
    truth = np.asarray(nk.read(scans / "brain_slice.npz").kspace)
    inside = ndimage.binary_fill_holes(rss(truth) > 0.1 * np.percentile(rss(truth), 99))
    result = nk.deghost(scan_of(with_ghosts(truth, {-73: 0.25, 68: 0.25 * np.exp(1j)})))
    assert error_left(result, truth, inside) < 0.5


@pytest.mark.parametrize(
    "name", ["brain_slice.npz", "se_t1_sag_data.mat", "grid_phantom.npy", "bottle_clean.npy"]
)
def test_real_still_scans_have_no_ghosts(scans, name):
    found = evidence(np.asarray(nk.read(scans / name).kspace))
    # In one coil, a grid's own repeats look like ghosts.
    assert found is None or ("grid" in name and "a ghost or a second object" in found)


def test_lines_that_ghosts_cancel_are_not_amplified_where_the_object_fills_its_columns(rng):
    support = np.zeros((64, 48), bool)
    support[:, 8:40] = True
    image = support * (1 + 4 * ndimage.gaussian_filter(rng.normal(size=support.shape), 2))
    ghosted = image + 0.5 * (np.roll(image, 16, axis=0) + np.roll(image, -16, axis=0))
    ghosted = ghosted + 0.05 * complex_noise(rng, support.shape)
    # An estimate is never exact: this one leaves 2 % of every fourth line, and none is there.
    dtfs = np.full((2, *support.shape), 0.49)
    result = nk.deghost(scan_of(fft(ghosted[None])), "joint", support, [-16, 16], dtfs)
    assert nrmse(result.image, np.abs(image)) < 0.6 * nrmse(np.abs(ghosted), np.abs(image))


def test_ghosts_that_a_dtf_claims_and_the_data_lack_are_not_subtracted(rng):
    support = np.zeros((128, 96), bool)
    support[:, 8:88] = True
    image = support * (5 + rng.normal(size=support.shape))
    ky, kx = np.ogrid[-64:64, -48:48]
    ghosted = fft(image) * (1 + 0.8 * (np.hypot(ky, kx) < 24) * np.cos(2 * np.pi * ky * 37 / 128))
    everywhere = np.full((2, *support.shape), 0.4)
    result = nk.deghost(scan_of(ghosted[None]), "joint", support, [-37, 37], everywhere)
    outer = np.hypot(ky, kx) > 40
    assert nrmse(result.scan.kspace[0][outer], ghosted[outer]) < 0.2
