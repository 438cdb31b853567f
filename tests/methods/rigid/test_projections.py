import numpy as np
import pytest

import napari_kspace as nk
from tests.support.motion import error_left, shifted, wave
from tests.support.truth import positions, scan_of


def figure_2_2(name):
    truth = nk.phantom(name).kspace
    return truth, scan_of(shifted(truth, wave(256, 0.05 * 128, 8), 0))


@pytest.mark.parametrize(("name", "limit"), [("simple", 0.4), ("abdomen", 0.2)])
def test_figure_2_2_is_reduced_with_the_automatic_outline(name, limit):
    truth, scan = figure_2_2(name)
    result = nk.refocus(scan, "projections")
    assert error_left(result, truth) < limit
    np.testing.assert_allclose(np.abs(result.scan.kspace), np.abs(scan.kspace), rtol=1e-3)


@pytest.mark.parametrize(("linear_phase", "limit"), [(True, 0.15), (False, 0.4)])
def test_figure_2_2_is_reduced_with_a_given_support(linear_phase, limit):
    truth, scan = figure_2_2("simple")
    y, x = positions((256, 256))
    support = np.hypot(y / 0.415, x / 0.545) < 1
    result = nk.refocus(scan, "projections", support=support, linear_phase=linear_phase)
    assert error_left(result, truth) < limit
    np.testing.assert_array_equal(result.extras["support"], support)


@pytest.mark.parametrize("value", [True, False])
def test_a_support_must_divide_the_image(value):
    with pytest.raises(nk.KspaceError, match="both object and background"):
        nk.refocus(nk.phantom(size=32), "projections", support=np.full((32, 32), value))
