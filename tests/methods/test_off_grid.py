import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import napari_kspace as nk
from napari_kspace.physics.along_paths import PathGrid, PathTransform
from tests.support.spokes import SIZE, coil_images, error, propeller, radial, sampled, spiral
from tests.support.truth import coil_maps, complex_noise, head, nrmse, positions

IMAGES, NOISE = coil_images(), 0.004
Y, X = positions((SIZE, SIZE))


def scan_of(samples, points):
    return nk.Scan.from_samples(samples, points, SIZE)


def found(result):
    return {finding["artifact"] for finding in result.report["findings"]}


def off_resonance(points, cycles, images=IMAGES):
    """Sample by sample, with `cycles` in one readout."""
    times = np.arange(points.shape[1]) / points.shape[1]
    turned = (images * np.exp(-2j * np.pi * cycles * time) for time in times)
    return np.concatenate([sampled(own, points[:, [n]]) for n, own in enumerate(turned)], axis=-1)


def test_the_transform_is_the_plain_sum_and_has_its_adjoint(rng):
    points, cycles = spiral(12), 1.5 * X * Y
    grid = PathGrid.of(points, (SIZE, SIZE), 1)
    fourier = PathTransform((SIZE, SIZE), grid, field=cycles / points.shape[1])
    assert nrmse(fourier.forward(IMAGES), off_resonance(points, cycles)) < 0.01
    fourier = PathTransform((SIZE, SIZE), grid, 0.01, rng.normal(size=(12, 3)), fourier.field)
    samples = complex_noise(rng, (4, *points.shape[:2]))
    both = np.vdot(samples, fourier.forward(IMAGES)), np.vdot(fourier.adjoint(samples), IMAGES)
    assert_allclose(*both, rtol=1e-3)


@pytest.mark.parametrize(
    "points", [radial(), spiral(), propeller()], ids=["radial", "spiral", "blades"]
)
def test_a_scan_that_needs_nothing_keeps_its_gridding(points):
    scan = scan_of(sampled(IMAGES, points, NOISE), points)
    assert nk.correct(scan).scan is scan


@pytest.mark.parametrize("seed", range(2))
def test_streaks_and_delays_are_removed_at_any_scale(seed):
    rng, points = np.random.default_rng(seed), radial(21)
    delays, scale = rng.uniform(0.5, 2, 2) * (1, -1), 10.0 ** rng.uniform(-9, 9)
    samples = sampled(IMAGES, points + np.gradient(points, axis=1) * delays, NOISE, seed)
    result = nk.correct(scan_of(scale * samples, points))
    assert found(result) == {"streaks", "gradient_delays"}
    assert_allclose(result.extras["reconstruct_delays"], [*delays, 0], atol=0.05)
    assert error(result.image / scale, IMAGES) < 0.04
    assert nk.correct(result.scan, artifacts="streaks").scan is result.scan


def test_blades_that_moved_in_still_coils_get_their_poses(rng):
    shifts, turns = rng.integers(-2, 3, (8, 2)), np.zeros(8)
    blades, maps = propeller().reshape(8, 8, -1, 2), coil_maps((SIZE, SIZE), 4)
    moved = (maps * np.roll(head((SIZE, SIZE)), by, (0, 1)) for by in shifts)
    samples = np.concatenate(list(map(sampled, moved, blades, [NOISE] * 8, range(8))), axis=1)
    trace = nk.reconstruct(scan_of(samples, propeller())).extras["trace"][::8]
    true = np.column_stack([shifts, turns])
    assert_allclose(trace - trace[0], true - true[0], atol=0.2)


def test_simulated_turns_between_spokes_are_found():
    still = nk.phantom("abdomen", size=48, coils=4, phase=1)
    made = nk.simulate(still, sampling="golden", rotation=5, translation=(2, 1), noise=0.01)
    trace = nk.reconstruct(made.scan, corrupted_lines=False).extras["trace"] - made.extras["trace"]
    assert np.ptp(made.extras["trace"][:, 2]) >= 5
    assert trace.std(axis=0).max() < 0.2


def test_a_lost_spoke_is_found_and_predicted():
    samples = sampled(IMAGES, radial(), NOISE)
    spoiled = samples.copy()
    spoiled[:, 17] *= 0.1j
    result = nk.reconstruct(scan_of(spoiled, radial()))
    assert np.flatnonzero(result.extras["rejected"]).tolist() == [17]
    assert nrmse(result.scan.off_grid.samples[:, 17], samples[:, 17]) < 0.05


def test_blur_is_removed_blind_and_by_a_field_map():
    points, cycles = spiral(12), 0.8 + 0.5 * X
    noise = NOISE * complex_noise(np.random.default_rng(0), (4, *points.shape[:2]))
    scan = scan_of(off_resonance(points, cycles) + noise, points)
    hertz, before = cycles / points.shape[1] / 10e-6, error(scan.image(), IMAGES)
    assert error(nk.correct(scan, artifacts="off_resonance").image, IMAGES) < 0.6 * before
    assert error(nk.reconstruct(scan, field_map=hertz, dwell=10).image, IMAGES) < 0.4 * before
    with pytest.raises(nk.KspaceError, match="Set dwell"):
        nk.reconstruct(scan, field_map=hertz)


def test_an_object_beyond_the_matrix_is_fitted_too():
    points, images = radial(30), coil_images()
    scan = nk.Scan.from_samples(sampled(images, points, NOISE), points, 18)
    truth = np.linalg.norm(images, axis=0)[7:25, 7:25] * 18 / SIZE
    after = nk.correct(scan, artifacts="streaks").image
    assert nrmse(after, truth) <= nrmse(scan.image(), truth) < 0.1


def test_each_plane_of_a_series_is_treated_for_what_it_has():
    points = radial()
    delayed = sampled(IMAGES, points + np.gradient(points, axis=1), NOISE)
    scan = scan_of([sampled(IMAGES, points, NOISE), delayed], points)
    (finding,) = nk.diagnose(scan, workers=1)
    assert (finding.artifact, finding.slices) == ("gradient_delays", ((1,),))
    result = nk.correct(scan, artifacts=finding.artifact, workers=1)
    assert_array_equal(result.scan.kspace[0], scan.kspace[0])
    assert_allclose(result.scan.off_grid.samples[0], scan.off_grid.samples[0], rtol=1e-5)
    assert error(result.image[1], IMAGES) < 0.05


def test_methods_work_on_the_grid_or_say_why_not():
    scan = scan_of(sampled(IMAGES, radial(), NOISE), radial())
    for method in (nk.sense, nk.refocus, nk.deghost, nk.repair, nk.partial_fourier):
        with pytest.raises(nk.KspaceError, match="Use reconstruct"):
            method(scan)
    assert nk.unring(scan, "subvoxel").image.shape == (SIZE, SIZE)
    with pytest.raises(nk.KspaceError, match="has no trajectory"):
        nk.reconstruct(nk.phantom(size=16))
    with pytest.raises(nk.KspaceError, match="lines of a Cartesian"):
        nk.simulate(nk.phantom(size=16), sampling="spiral", zipper=0.1)


@pytest.mark.parametrize("kind", ["radial", "golden", "spiral", "propeller"])
def test_simulate_samples_the_object_along_its_trajectory(kind):
    still = nk.Scan.from_array(IMAGES, "coil,phase,read", "image")
    scan = nk.simulate(still, sampling=kind, delays=(1, -0.5)).scan
    true = scan.trajectory + np.gradient(scan.trajectory, axis=1) * (1, -0.5)
    assert nrmse(scan.off_grid.samples, sampled(IMAGES, true)) < 0.01
