import numpy as np
import pytest
from scipy import ndimage

import napari_kspace as nk
from tests.support.sense import DIRECT, SHAPE, error, full_kspace, lines
from tests.support.truth import coil_maps, complex_noise, fft, head, ifft, nrmse, scan_of


@pytest.mark.parametrize(("factor", "offset"), [(2, 1), (3, 0), (4, 3)])
@pytest.mark.parametrize("method", DIRECT)
def test_true_maps_and_no_noise_give_the_object_exactly(method, factor, offset):
    shape = (60, 47)
    full = full_kspace(shape, 8, noise=0)
    options = {"maps": 1e4 * coil_maps(shape, 8)} | ({} if method == "plain" else {"weight": 0})
    result = nk.sense(scan_of(full * lines(60, factor, 8, offset)), method, **options)
    assert nrmse(result.scan.kspace, full) < (3e-3 if method == "hmrf" else 2e-5)


def window(size):
    reach = abs(np.arange(size) - size // 2) / ((size + 1) / 2)
    return np.cos(np.pi / 2 * np.clip((reach - 0.6) / 0.4, 0, 1)) ** 2


def huber_matrix(mean, threshold):
    """The sum of D' gamma D, one difference at a time."""
    number, total = np.arange(mean.size).reshape(mean.shape), np.zeros((mean.size, mean.size))
    for m, n in np.ndindex(mean.shape):
        for other in ((m, n + 1), (m + 1, n + 1), (m + 1, n), (m + 1, n - 1)):
            if other[0] < mean.shape[0] and 0 <= other[1] < mean.shape[1]:
                step, pair = abs(mean[m, n] - mean[other]), [number[m, n], number[other]]
                gamma = 1 if step <= threshold else threshold / step
                total[np.ix_(pair, pair)] += gamma * np.array([[1, -1], [-1, 1]])
    return total


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("method", ["tikhonov", "grf", "hmrf"])
def test_the_operator_equals_the_papers_dense_formula(rng, method, transposed):
    shape, weight, size = (18, 11), 0.05, 18 * 11
    mixing = 0.3 * complex_noise(rng, (4, 4)) + np.eye(4)
    covariance = mixing @ mixing.conj().T
    inverse = np.linalg.inv(covariance / covariance.diagonal().real.mean())
    maps = coil_maps(shape, 4)
    maps /= np.sqrt(np.einsum("ayx,ab,byx->yx", maps.conj(), inverse, maps).real)
    full, kept = fft(maps * head(shape)), lines(18, 3, 0, 1)[:, 0]
    reference = full[:, 5:13]
    noisy = full + 0.02 * np.tensordot(mixing, complex_noise(rng, full.shape), 1)

    basis = np.eye(size).reshape(size, 1, *shape)
    a = fft(basis * maps)[:, :, kept].reshape(size, -1).T
    precision = np.kron(inverse, np.eye(len(a) // 4))
    low = ifft(np.pad(reference * np.outer(window(8), window(11)), ((0, 0), (5, 5), (0, 0))))
    mean = np.einsum("ayx,ab,byx->yx", maps.conj(), inverse, low)
    if method == "hmrf":
        prior = weight * huber_matrix(mean, 0.05 * np.percentile(abs(mean), 99))
    elif method == "grf":
        edges = sum(abs(np.roll(mean, -1, axis) - mean) ** 2 for axis in (0, 1))
        power = ndimage.gaussian_filter(edges, 3)
        prior = np.diag(weight * 1.3 / (power / power.mean() + 0.3).ravel())
    else:
        prior, mean = weight * np.eye(size), 0 * mean
    system = np.linalg.inv(a.conj().T @ precision @ a + prior)
    expected = system @ (a.conj().T @ precision @ noisy[:, kept].ravel() + prior @ mean.ravel())
    expected = expected.reshape(shape) * np.linalg.norm(maps, axis=0)

    def turn(array):
        return array.swapaxes(-2, -1) if transposed else array

    frame = nk.Scan(
        kspace=turn(full * kept[:, None]).astype(np.complex64),
        mask=turn(np.broadcast_to(kept[:, None], shape)),
        noise_covariance=covariance,
    )
    options = {"weight": weight} | ({"threshold": 0.05} if method == "hmrf" else {})
    unfold = nk.prepare_sense(
        frame, method, maps=turn(maps), calibration=turn(reference) * 5j, **options
    )
    assert nrmse(turn(unfold(turn(noisy))), expected) < 1e-4


@pytest.mark.parametrize("options", [{"method": "plain"}, {"method": "tikhonov", "weight": 0.02}])
def test_the_g_factor_agrees_with_monte_carlo_noise(rng, options):
    shape = (24, 10)
    mixing = 0.3 * complex_noise(rng, (4, 4)) + np.eye(4)
    covariance, maps = mixing @ mixing.conj().T, coil_maps(shape, 4)
    mask = np.broadcast_to(lines(24, 3, 0), shape)
    kspace = (fft(maps * head(shape)) * mask).astype(np.complex64)
    scan = nk.Scan(kspace=kspace, mask=mask, noise_covariance=covariance)
    unfold = nk.prepare_sense(scan, maps=maps, **options)
    noise = np.einsum("ab,nbyx->nayx", mixing, complex_noise(rng, (1500, 4, *shape)))
    unaccelerated = np.einsum("ayx,ab,byx->yx", maps.conj(), np.linalg.inv(covariance), maps).real
    measured = unfold(noise).std(axis=0) * np.sqrt(unaccelerated / 3)
    np.testing.assert_allclose(unfold.g_factor, measured, rtol=0.06)
    assert np.ptp(measured) > 0.3
    np.testing.assert_array_equal(
        nk.sense(scan, maps=maps, **options).extras["g_factor"], unfold.g_factor
    )


@pytest.mark.parametrize("method", DIRECT)
def test_a_prepared_operator_follows_the_changes_of_a_series(method):
    shape = (61, 48)
    spot = np.zeros(shape)
    spot[28:34, 20:26] = 0.3
    frames = 1e-5 * np.stack([full_kspace(shape, seed=seed) for seed in (0, 1)])
    frames[1] += 1e-5 * fft(spot * coil_maps(shape, 6))
    unfold = nk.prepare_sense(scan_of(frames[0] * lines(61, 2, 16, 1)), method)
    images = unfold(frames * lines(61, 2, 0, 1))
    assert (unfold.acceleration, unfold.offset) == (2, 1)
    assert error(images[1], frames[1]) < 0.04
    assert abs(images[1] - images[0])[29:33, 21:25].mean() == pytest.approx(0.3e-5, rel=0.05)


def test_a_prepared_operator_refuses_what_it_was_not_made_for():
    full = full_kspace()
    scan = scan_of(full * lines(60, 3))
    unfold = nk.prepare_sense(scan, "grf")
    for frame, message in (
        (full * lines(60, 3, 16, 1), "lacks lines"),
        (full[:4], "takes complex k-space of 6 x 60 x 48"),
        ("scan.npy", "takes complex k-space"),
        (full * np.nan, "NaN"),
    ):
        with pytest.raises(nk.KspaceError, match=message):
            unfold(frame)
    stack = scan_of(np.stack([0 * full, scan.kspace]))
    for source, options, message in (
        (scan, {"method": "adaptive"}, "does not iterate"),
        (scan, {"maps": np.ones((2, *SHAPE))}, "this scan needs 6 x 60 x 48"),
        (scan_of(full), {}, "Give an accelerated frame"),
        (stack, {}, "Give an index"),
        (stack, {"index": 2}, "Give an index"),
        (stack, {"index": 0}, "all zeros"),
    ):
        with pytest.raises(nk.KspaceError, match=message):
            nk.prepare_sense(source, **options)
    np.testing.assert_array_equal(nk.prepare_sense(stack, "grf", index=1)(scan), unfold(scan))


def test_a_prepared_operator_refuses_magnitudes_and_frames_of_two_sizes():
    scan = nk.simulate(nk.phantom(size=32, coils=2), acceleration=2, calibration_lines=12).scan
    unfold = nk.prepare_sense(scan, "plain")
    with pytest.raises(nk.KspaceError, match="not float32"):
        unfold(np.abs(scan.kspace))
    with pytest.raises(nk.KspaceError, match="differ in size"):
        unfold([scan.kspace, scan.kspace[:, 1:]])
