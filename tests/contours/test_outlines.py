import numpy as np
import pytest

import napari_kspace as nk
from napari_kspace.contours.outline import automatic_support
from napari_kspace.contours.regions import region_of
from napari_kspace.contours.snake import SnakeOptions, snake
from napari_kspace.contours.stacks import carry_over
from napari_kspace.simulation.ghosts import DTF_NAMES, transfer_function
from tests.support.ghosts import abdomen, body, dice, rough_seed, with_ghosts
from tests.support.truth import complex_noise, positions, rss


def ghosted_image(name):
    dtf = transfer_function(name, (256, 256))
    return rss(with_ghosts(abdomen(), {-80: dtf, 80: dtf}))


def disc(radius, row=0.0, column=0.0, shape=(75, 96)):
    y, x = positions(shape)
    return np.hypot(y - row, x - column) < radius


@pytest.mark.parametrize("name", DTF_NAMES)
def test_rough_seeds_and_no_seed_find_the_outline_under_every_dtf(rng, name):
    image = ghosted_image(name)
    for direction in (1, -1, 1):
        contour = snake(image, rough_seed(rng)[::direction])
        assert dice(region_of(contour, image.shape), body()) > 0.99
    assert dice(automatic_support(image, 0), body()) > 0.975


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_thesis_force_also_finds_a_dark_object_at_any_scale(rng, scale):
    contour = snake(scale * (1 - 0.5 * body()), rough_seed(rng), SnakeOptions(edges="any"))
    assert dice(region_of(contour, (256, 256)), body()) > 0.99


def test_a_weak_and_broken_edge_is_bridged(rng):
    y, x = positions((128, 128))
    inside = np.hypot(y / 0.5, x / 0.7) < 1
    ghosts = 0.4 * np.roll(inside, 40, 0) + 0.4 * np.roll(inside, -40, 0)
    image = inside * (1 - 0.3 * (y > 0.3)) + ghosts
    image[(np.abs(x) < 0.08) & (np.abs(y + 0.5) < 0.15)] = 0.9
    image = np.abs(image + 0.08 * complex_noise(rng, image.shape))
    assert dice(automatic_support(image, 0), inside) > 0.97


def test_separate_hollow_and_concave_parts_are_all_kept(rng):
    truth = disc(0.35, -0.5, -0.4) | disc(0.25, 0.5, -0.4) | disc(0.4, 0, 0.5) & ~disc(0.3, 0, 0.8)
    image = np.abs(truth * ~disc(0.15, -0.5, -0.4) + 0.03 * complex_noise(rng, truth.shape))
    support = automatic_support(image)
    assert support[truth].all()
    assert not support[37, 28]
    assert not support[37, 88]


def test_an_empty_image_has_no_object_and_a_snake_in_it_says_so():
    assert not automatic_support(np.zeros((20, 30))).any()
    with pytest.raises(nk.KspaceError, match="found no edge"):
        snake(np.zeros((64, 64)), [(28, 28), (28, 36), (36, 32)])


def test_an_outline_follows_a_growing_object_and_steps_over_an_empty_slice():
    truth = np.array([disc(radius) for radius in (0.4, 0.47, 0.54, 0.61, 0, 0.6)])
    given = np.zeros_like(truth)
    given[1] = disc(0.5)
    carried = carry_over(given, lambda at: truth[at] * 1.0, lambda _: None, inflation=0)
    np.testing.assert_array_equal(carried[1], given[1])
    assert min(dice(carried[n], truth[n]) for n in (0, 2, 3)) > 0.97
    assert not carried[4].any()
    assert carried[5][truth[5]].all()
