import numpy as np
import pytest

import napari_kspace as nk
from napari_kspace.methods.ringing import hybrid, membrane, plate
from napari_kspace.methods.ringing.annealing import Setting
from napari_kspace.methods.ringing.descent import Descent
from tests.support.ringing import cut, discs, ramp_scan, ripple_along_phase, rms, scanned
from tests.support.truth import coil_maps, complex_noise, fft, nrmse, scan_of

FIRST_ALPHA, SECOND_ALPHA = 0.3, 0.8


def marginal_energy(name, f, observed, weight, sharpness):
    """Equation 13, for each of equations 4, 5 and 9, times sigma squared."""
    first = [np.roll(f, -1, axis) - f for axis in (0, 1)]
    second = [np.roll(f, -1, axis) - 2 * f + np.roll(f, 1, axis) for axis in (0, 1)]
    cross = np.roll(first[0], -1, 1) - first[0]
    terms = {
        "membrane": [(first[0] ** 2, FIRST_ALPHA), (first[1] ** 2, FIRST_ALPHA)],
        "plate": [(second[0] ** 2 + 2 * cross**2 + second[1] ** 2, SECOND_ALPHA)],
        "hybrid": [(first[0] ** 2, FIRST_ALPHA), (second[1] ** 2, SECOND_ALPHA)],
    }[name]
    prior = sum(np.logaddexp(-sharpness * x, -sharpness * alpha).sum() for x, alpha in terms)
    return np.square(f - observed).sum() / 2 - weight * prior / sharpness


@pytest.mark.parametrize("module", [membrane, plate, hybrid])
@pytest.mark.parametrize("sharpness", [0.125, 3.0, 60.0])
def test_a_step_follows_the_finite_difference_gradient(module, sharpness, rng):
    start, observed = rng.uniform(0, 1, (2, 6, 7))
    setting = Setting((0, 1), 1.0, FIRST_ALPHA, SECOND_ALPHA)
    descent = Descent(observed, start, module.prior(setting, module.METHOD.options()), 0.7)
    descent.advance(sharpness, 1)
    expected = np.zeros_like(start)
    for index in np.ndindex(start.shape):
        nudge = np.zeros_like(start)
        nudge[index] = 1e-6
        above, below = (
            marginal_energy(module.METHOD.name, f, observed, 0.7, sharpness)
            for f in (start + nudge, start - nudge)
        )
        expected[index] = (above - below) / 2e-6
    assert nrmse((start - descent.image) / descent.step_size, expected) < 1e-4


@pytest.mark.parametrize("schedule", ["scaled", "paper"])
@pytest.mark.parametrize("seed", [0, 1])
def test_all_lower_the_ripple_and_hybrid_keeps_the_ramps(schedule, seed):
    kspace, truth, inside = ramp_scan(seed=seed)
    scan, errors = scan_of(kspace), {}
    for name in ("membrane", "plate", "hybrid"):
        image = nk.unring(scan, name, schedule=schedule).image
        assert ripple_along_phase(image, inside) < 0.6 * ripple_along_phase(scan.image(), inside)
        errors[name] = rms((image - truth)[inside])
    assert errors["hybrid"] < 0.5 * errors["membrane"]


@pytest.mark.parametrize("name", ["membrane", "hybrid"])
def test_the_line_processes_lie_on_the_edges(name, rng):
    kspace, truth = scanned(lambda y, x: 0.2 + (abs(y) < 0.49) + 0 * x, (64, 48))
    result = nk.unring(scan_of(kspace + 0.02 * complex_noise(rng, kspace.shape)), name)
    lines, steps = result.extras["line_processes"], abs(np.roll(truth, -1, 0) - truth)
    assert lines[steps > 0.5].min() > 0.9
    assert lines[steps < 0.01].max() < 0.1


@pytest.mark.parametrize("coils", [1, 6])
@pytest.mark.parametrize("matrix", [(128, 128), (64, 128)])
@pytest.mark.parametrize("boxed", [False, True])
def test_sigma_is_that_of_the_complex_noise(coils, matrix, boxed, rng):
    image = np.zeros((128, 128))
    image[:, 50:] = 700
    kspace = fft(image * coil_maps(image.shape, coils))
    kspace = cut(kspace + 20 * complex_noise(rng, kspace.shape), matrix)
    box = np.zeros(image.shape, bool)
    box[:, 5:45] = True
    result = nk.unring(scan_of(kspace), "hybrid", background=box if boxed else None)
    expected = 20 * np.sqrt(matrix[0] / 128 / 2)
    assert result.report["options"]["sigma"] == pytest.approx(expected, rel=0.1)


def test_the_reported_values_repeat_the_run_and_others_change_it():
    scan = scan_of(300 * ramp_scan(64, 32)[0])
    first = nk.unring(scan, "hybrid")
    values = {
        name: first.report["options"][name] for name in ("sigma", "lam", "alpha", "plate_alpha")
    }
    assert nrmse(nk.unring(scan, "hybrid", **values).image, first.image) < 1e-5
    for name in ("alpha", "plate_alpha"):
        dearer = nk.unring(scan, "hybrid", **values | {name: 1e6}).report["metrics"]
        assert dearer["line_fraction"] < first.report["metrics"]["line_fraction"]
    assert nrmse(nk.unring(scan, "hybrid", lam=0.001).image, scan.image()) < 1e-3


@pytest.mark.parametrize(("rows", "message"), [(0, "Make it larger"), (4, "blanked")])
def test_a_useless_background_is_refused(rows, message):
    image = scanned(discs, (40, 40))[1]
    image[:4] = 0
    box = np.broadcast_to(np.arange(40)[:, np.newaxis] < rows, image.shape)
    with pytest.raises(nk.KspaceError, match=message):
        nk.unring(nk.Scan.from_array(image, domain="image"), "membrane", background=box)
