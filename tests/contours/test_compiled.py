from itertools import product

import numpy as np
import pytest
from scipy import ndimage

from napari_kspace.contours import compiled, curves
from napari_kspace.contours.snake import _response


def wobbly_circle(rng, count):
    return 16 + 16j + rng.uniform(8, 20, count) * np.exp(2j * np.pi * np.arange(count) / count)


@pytest.mark.parametrize(("count", "alpha", "beta"), [(30, 0.5, 1), (9, 100, 100), (12, 0, 0)])
def test_a_step_solves_the_pentadiagonal_system(rng, count, alpha, beta):
    points, field = wobbly_circle(rng, count), rng.random((32, 32), np.float32)
    chords = np.roll(points, -1) - np.roll(points, 1)
    normals = -1j * chords / abs(chords)
    inner, middle, outer = (
        ndimage.map_coordinates(field, [at.real, at.imag], float, order=1, mode="grid-constant")
        for at in (points - 2 * normals, points, points + 2 * normals)
    )
    bend = 2 * middle - inner - outer
    force = normals * bend / (abs(bend) + 0.15 * abs(inner - outer) + 1e-4)
    eye = np.eye(count)
    second = 2 * eye - np.roll(eye, 1, 0) - np.roll(eye, -1, 0)
    expected = np.linalg.solve(eye + alpha * second + beta * second @ second, points + force)

    moved, _ = compiled.step(points, field, 1, 2.0, True, _response(alpha, beta))

    np.testing.assert_allclose(moved, expected, atol=0.01)


def test_resampling_agrees_with_the_plain_one(rng):
    for _ in range(10):
        points = wobbly_circle(rng, 12)
        clipped = np.column_stack([points.real, points.imag]).clip(-0.5, (30, 25))
        even, area = compiled.resample(points, 3.0, 30 + 25j)
        np.testing.assert_allclose(even, curves.resample(clipped, 3) @ [1, 1j], atol=1e-6)
        assert area == pytest.approx(curves.signed_area(clipped))


def test_the_best_cycle_is_that_of_a_full_search(rng):
    gain = rng.random((6, 4))

    def merit(path):
        return gain[range(6), path].sum() - 0.03 * np.sum((path - np.roll(path, 1)) ** 2)

    best = max(map(np.array, product(range(4), repeat=6)), key=merit)
    np.testing.assert_array_equal(compiled.best_cycle(gain, 0.03), best)
