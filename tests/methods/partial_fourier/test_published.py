import numpy as np
import pytest
from scipy.linalg import solve_toeplitz

import napari_kspace as nk
from napari_kspace.methods.partial_fourier.levinson import levinson, predict
from napari_kspace.simulation.vessels import veins, vessels
from tests.support.partial import cut, error_ratio
from tests.support.truth import complex_noise, fft, head, head_kspace, ifft, nrmse, scan_of


def idle(fraction):
    pass


@pytest.mark.parametrize("sides", [{"phase": -8}, {"phase": 8}, {"read": -6}])
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("homodyne", {"transition": 0}),
        ("homodyne", {}),
        ("homodyne", {"transition": 1}),
        ("pocs", {"iterations": 20}),
    ],
)
def test_a_real_object_is_recovered(method, options, sides):
    image = (head((49, 41)) + 0.2) * np.exp(0.7j)
    result = nk.partial_fourier(scan_of(cut(fft(image), **sides)), method, **options)
    assert nrmse(ifft(result.scan.kspace[0]), image) < 1e-5


def test_levinson_solves_the_normal_equations(rng):
    samples = np.convolve(complex_noise(rng, 200), [1, 0.8j, -0.5])
    lags = np.correlate(samples, samples, "full")[len(samples) - 1 :][:7]
    np.testing.assert_allclose(
        levinson(lags[:, None])[0][:, 0], solve_toeplitz(lags[:-1], lags[1:])
    )


@pytest.mark.parametrize("part", [np.asarray, np.real])
def test_the_predictor_continues_a_sum_of_sinusoids(part):
    time = np.arange(420)[:, None]
    waves = part(np.exp(0.5j * time) + 0.7 * np.exp(1.4j * time + 1j) + 0.5 * np.exp(-2.3j * time))
    assert nrmse(predict(waves[:400], 20, 12, idle), waves[400:]) < 0.05


def test_filters_are_stable_whatever_the_autocorrelation(rng):
    lags = np.vstack([np.ones(200), 0.4 * complex_noise(rng, (8, 200))])
    assert max(abs(np.roots([1, *-weights])).max() for weights in levinson(lags)[0].T) < 1


def test_a_growing_or_empty_sequence_does_not_explode():
    time = np.arange(30)
    known = np.stack([1.3**time * np.cos(time), 0 * time, 1 + 0 * time, time == 29], axis=1)
    assert (np.abs(predict(known, 300, 12, idle)) <= np.abs(known).max(axis=0) * 1.0001).all()


@pytest.mark.parametrize("limit", [-16, -32])
def test_prediction_alone_adds_no_streaks(limit):
    assert error_ratio(vessels(128, noise=0.005).kspace, "subspace", limit, projections=0) < 1


@pytest.mark.parametrize("space", ["hybrid", "kspace"])
@pytest.mark.parametrize("limit", [-16, 16])
def test_projection_beats_prediction_alone_on_vessels(space, limit):
    full = vessels(128, noise=0.005).kspace
    alone = error_ratio(full, "subspace", limit, space=space, projections=0)
    assert error_ratio(full, "subspace", limit, space=space) < 0.95 * alone


def test_prediction_sharpens_the_phase_estimate():
    full = veins(96).kspace
    truth, scan = ifft(full[0]), scan_of(cut(full, -8))

    def phase_error(method, **options):
        estimate = nk.partial_fourier(scan, method, **options).extras["phase_estimate"]
        return nrmse(abs(truth) * np.exp(1j * estimate), truth)

    assert phase_error("prediction", reach=0) == pytest.approx(phase_error("homodyne"))
    assert phase_error("prediction", reach=3) < 0.9 * phase_error("homodyne")


def test_without_merging_prediction_takes_the_real_part_of_zero_filling():
    measured = cut(fft(head((49, 41)) + 0.2), -8)
    options = {"reach": 0, "merge": False, "keep_measured": False}
    result = nk.partial_fourier(scan_of(measured), "prediction", **options)
    assert nrmse(result.image, abs(ifft(measured).real)) < 1e-5


def test_the_order_is_reported_and_checked():
    scan = scan_of(cut(head_kspace((48, 32), 1), -10))
    assert nk.partial_fourier(scan, "subspace").report["options"]["order"] == 5
    with pytest.raises(nk.KspaceError, match="Lower it to 17"):
        nk.partial_fourier(scan, "prediction", order=18)
