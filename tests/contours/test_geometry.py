import numpy as np
import pytest
from scipy.interpolate import BSpline
from skimage.draw import polygon2mask

import napari_kspace as nk
from napari_kspace.contours import curves, regions
from tests.support.ghosts import dice


def circle(radius, count=90):
    angles = np.arange(count) * 2 * np.pi / count
    return 32 + radius * np.column_stack([np.sin(angles), np.cos(angles)])


def star(rng):
    return 32 + (circle(1, 14) - 32) * rng.uniform(6, 45, (14, 1))


def test_resampling_is_even_all_the_way_round():
    square = np.array([(0, 0), (0, 1), (0, 10), (10, 10), (10, 0)], float)
    points = curves.resample(square, 2.01)
    assert np.linalg.norm(points - np.roll(points, 1, 0), axis=1) == pytest.approx([2] * 20)


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("distance", [3, -4])
def test_ballooning_changes_a_circles_radius_whichever_way_it_runs(direction, distance):
    points = curves.balloon(circle(20)[::direction], distance)
    assert np.linalg.norm(points - 32, axis=1) == pytest.approx(20 + distance)


def test_ballooning_a_concave_contour_leaves_no_loops(rng):
    for _ in range(10):
        assert not curves.crosses_itself(curves.balloon(curves.resample(star(rng), 2), 5))


def test_the_b_spline_is_scipys(rng):
    points = star(rng)
    spline = BSpline(np.arange(-3, 18), np.vstack([points[-1:], points, points[:2]]), 3)
    np.testing.assert_allclose(curves.b_spline(points), spline(np.arange(56) / 4), atol=1e-9)


def test_filling_agrees_with_scikit_image_also_beyond_the_border(rng):
    for _ in range(20):
        points = star(rng)
        np.testing.assert_array_equal(
            regions.fill(points, (61, 70)), polygon2mask((61, 70), points)
        )


def test_a_region_survives_the_trip_through_its_contours():
    region = regions.fill(circle(15), (64, 64))
    region[:6, 50:] = True
    large, small = regions.contours_of(region)
    assert dice(regions.fill(large, region.shape) | regions.fill(small, region.shape), region) == 1
    assert regions.region_of(circle(15), (64, 64), 3).sum() == pytest.approx(np.pi * 18**2, 0.02)


def test_ghost_regions_wrap_around():
    support = np.zeros((10, 1), bool)
    support[4:8] = True
    labels = regions.label_regions(support, (3.2, -4))
    assert labels[:, 0].tolist() == [2, 2, 2, 2, 1, 1, 1, 3, 2, 2]
    np.testing.assert_array_equal(regions.support_of(labels), support)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (np.zeros((0, 2)), "fewer than 3"),
        ([(0, 0), (5, 5), (5, 5)], "fewer than 3"),
        ([(0, 0), (5, 5), (9, 9)], "encloses nothing"),
        ([(0, 0), (9, 9), (0, 9), (9, 0)], "crosses itself"),
        ([(0, 0), (9, np.nan), (0, 9)], "finite"),
        ([1, 2, 3], "finite"),
    ],
)
def test_what_is_no_outline_is_explained(points, message):
    with pytest.raises(nk.KspaceError, match=message):
        curves.checked_contour(points)
