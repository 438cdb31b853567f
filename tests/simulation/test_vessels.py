import numpy as np
import pytest

from napari_kspace.simulation.vessels import veins, vessels
from tests.support.truth import ifft


def at(image, x, y):
    half = len(image) // 2
    return image[round(half - y * half), round(half + x * half)]


def test_the_angiogram_is_sparse_and_its_trunk_has_the_stated_intensity():
    image = vessels(phase=0).image()
    assert at(image, 0.015, -0.725) == pytest.approx(1, abs=0.06)
    assert 0.01 < np.mean(image > 0.1) < 0.06


def test_veins_and_nuclei_have_a_negative_phase_in_plain_tissue():
    image = ifft(veins(phase=0).kspace[0])
    assert at(image, 0, 0.6) == pytest.approx(1, abs=0.03)
    assert at(image, 0.17, -0.05) == pytest.approx(0.9 * np.exp(-0.7j), abs=0.03)
    assert at(image, 0, -0.5) == pytest.approx(0.75 * np.exp(-1.3j), abs=0.15)


def test_each_piece_of_a_vein_lies_in_one_slice():
    stack = veins(96, slices=3, coils=2, phase=0)
    assert stack.axes == ("slice", "coil", "phase", "read")
    images = ifft(veins(96, slices=3, phase=0).kspace[:, 0])
    holders = [[at(image, 0, y).imag < -0.3 for image in images] for y in (-0.7, -0.5, -0.33)]
    np.testing.assert_array_equal(holders, np.eye(3, dtype=bool))
