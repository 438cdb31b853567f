"""Each factor of the encoding model, by the adjoint identity and against plain formulas."""

import itertools

import numpy as np
import pytest

from napari_kspace.physics.differences import gradient, gradient_adjoint, laplacian_spectrum
from napari_kspace.physics.operators import (
    CoilMaps,
    Fourier,
    SampledFourier,
    Sampling,
    encoding,
)
from napari_kspace.physics.periodic import nearly_periodic_encoding
from napari_kspace.physics.priors import ReweightedPrior
from napari_kspace.physics.solvers import (
    conjugate_gradients,
    likeliest_missing,
    reweighted_least_squares,
)
from tests.support.truth import nrmse

each_grid = pytest.mark.parametrize("grid", [(8, 6), (7, 9), (4, 6, 8), (5, 7, 3)], ids=str)


def noise(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)).astype(np.complex64)


def centred_fft(values, dimensions):
    axes = tuple(range(-dimensions, 0))
    spectrum = np.fft.fftn(np.fft.ifftshift(values, axes), axes=axes, norm="ortho")
    return np.fft.fftshift(spectrum, axes)


def blob(grid, centre, width=2.5):
    axes = np.ix_(*(np.arange(n) - n // 2 - at for n, at in zip(grid, centre, strict=True)))
    return np.exp(-sum(axis**2 for axis in axes) / (2 * width**2)).astype(np.complex64)


@each_grid
def test_every_operator_has_its_adjoint_and_changes_no_argument(rng, grid):
    maps, mask = noise(rng, 2, 3, *grid), rng.random(grid) < 0.5
    for operator, leading in (
        (CoilMaps(maps), (2,)),
        (CoilMaps(maps), (4, 2)),
        (Fourier(len(grid)), (3,)),
        (Sampling(mask), (3,)),
        (SampledFourier(mask, range(-len(grid), 0)), (3,)),
        (encoding(maps, mask), (2,)),
    ):
        x = noise(rng, *leading, *grid)
        y = noise(rng, *operator.forward(x).shape)
        x.flags.writeable = y.flags.writeable = False
        expected = np.vdot(y, operator.forward(x))
        assert np.vdot(operator.adjoint(y), x) == pytest.approx(expected, rel=1e-4)
        assert nrmse(operator.normal(x), operator.adjoint(operator.forward(x))) < 1e-5


@each_grid
@pytest.mark.parametrize("sets", [1, 2])
def test_the_quick_normal_is_the_plain_product_whichever_axes_the_mask_varies_on(rng, grid, sets):
    maps, x = noise(rng, sets, 3, *grid), noise(rng, sets, *grid)
    for varies in itertools.product((False, True), repeat=len(grid)):
        shape = [size if on else 1 for size, on in zip(grid, varies, strict=True)]
        mask = np.broadcast_to((np.arange(np.prod(shape)) % 3 == 0).reshape(shape), grid)
        plain = Sampling(mask) @ Fourier(len(grid)) @ CoilMaps(maps)
        expected = mask * centred_fft((maps * x[:, None]).sum(0), len(grid))
        assert nrmse(plain.forward(x), expected) < 1e-5
        assert nrmse(encoding(maps, mask).normal(x), plain.adjoint(expected)) < 1e-5


@each_grid
def test_differences_along_two_or_three_axes(rng, grid):
    x, steps = noise(rng, 2, *grid), noise(rng, len(grid), 2, *grid)
    expected = np.stack([np.roll(x, -1, axis) - x for axis in range(-len(grid), 0)])
    np.testing.assert_array_equal(gradient(x, len(grid)), expected)
    assert np.vdot(gradient_adjoint(steps), x) == pytest.approx(np.vdot(steps, expected), rel=1e-4)
    spectrum = np.fft.fftn(x[0]) * laplacian_spectrum(grid)
    assert nrmse(gradient_adjoint(expected)[0], np.fft.ifftn(spectrum)) < 1e-5


@each_grid
@pytest.mark.parametrize("shared", [False, True])
def test_the_prior_is_symmetric_and_knows_its_diagonal(rng, grid, shared):
    x, y = noise(rng, 2, 2, *grid)
    flat = ReweightedPrior.of(0 * x, 1.0, 0.3, 0.2, shared=shared)
    expected = 0.3 * gradient_adjoint(gradient(x, len(grid))) + 0.2 * x
    assert nrmse(flat(x), expected) < 1e-5
    np.testing.assert_allclose(flat.diagonal, 0.6 * len(grid) + 0.2, rtol=1e-5)
    prior = ReweightedPrior.of(x, 1.0, 0.3, 0.2, shared=shared)
    assert np.vdot(y, prior(x)).real == pytest.approx(np.vdot(prior(y), x).real, rel=1e-3)


def test_the_model_and_the_prior_recover_a_volume_from_a_third_of_its_samples(rng):
    truth = np.zeros((1, 12, 14, 13), np.complex64)
    truth[0, 3:9, 4:11, 2:8] = 1
    mask = (rng.random(truth.shape[1:]) < 0.33) | (blob(truth.shape[1:], (0, 0, 0)).real > 0.8)
    model = encoding(np.ones((1, *truth.shape), np.complex64), mask)
    samples = (mask * centred_fft(truth, 3)).astype(np.complex64)
    start = model.adjoint(samples)
    found = reweighted_least_squares(
        model,
        samples,
        lambda x: ReweightedPrior.of(x, 1e-4, 0.1, 0.1),
        start,
        rounds=15,
        steps=12,
        report=float,
    )
    assert nrmse(found, truth) < 0.05 < 0.25 < nrmse(start, truth)


@pytest.mark.parametrize("by_rows", [False, True])
def test_the_likeliest_missing_samples_are_those_of_a_dense_solver(rng, by_rows):
    weights, missing = rng.uniform(0.1, 5, (4, 10)).astype(np.float32), np.arange(10) % 3 == 1
    images, rows = noise(rng, 1, 4, 10), np.fft.fft(np.eye(10), norm="ortho")[missing]
    found = likeliest_missing(
        SampledFourier(missing, (-1,)),
        images,
        lambda _: lambda x: weights * x,
        rounds=1,
        # A row has three unknowns, so steps of its own end in three.
        steps=3 if by_rows else 30,
        report=float,
        by_rows=by_rows,
    )
    for weight, image, samples in zip(weights, images[0], found[0], strict=True):
        expected = -np.linalg.solve(rows * weight @ rows.conj().T, rows @ (weight * image))
        assert nrmse(samples[missing], expected) < 1e-3
        assert not samples[~missing].any()


def test_a_row_with_nothing_to_solve_stays_zero(rng):
    target = noise(rng, 2, 3, 5) * np.array([1, 0, 1], np.float32)[:, None]
    found = conjugate_gradients(lambda x: 2 * x, target, steps=4, by_rows=True)
    np.testing.assert_allclose(found, target / 2, atol=1e-6)


@pytest.mark.parametrize("grid", [(24, 12), (21, 15), (22, 13)], ids=str)
@pytest.mark.parametrize("sets", [1, 2])
def test_the_periodic_normal_is_the_plain_product(rng, grid, sets):
    maps, images = noise(rng, sets, 3, *grid), noise(rng, sets, *grid)
    ky, kx = np.meshgrid(*(np.arange(n) - n // 2 for n in grid), indexing="ij")
    for lattice in (ky % 3 == 1, ky % 2 == 0, (ky % 2 == 0) & (kx % 2 == 0), (ky + kx) % 3 == 0):
        block, lines = (abs(ky) < 4) & (abs(kx - 1) < 3), abs(ky + 0.5) < 3
        for mask in (lattice, lattice | block, lattice | lines, (lattice | lines) & (ky > -7)):
            plain = Sampling(mask) @ Fourier() @ CoilMaps(maps)
            quick = nearly_periodic_encoding(maps, mask, lattice).normal(images)
            assert nrmse(quick, plain.adjoint(plain.forward(images))) < 1e-5
