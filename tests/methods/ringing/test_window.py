import numpy as np
import pytest
from scipy.signal import get_window

import napari_kspace as nk
from tests.support.ringing import cut
from tests.support.truth import scan_of


@pytest.mark.parametrize(
    ("options", "theirs"),
    [
        ({}, "hann"),
        ({"window": "hamming"}, "hamming"),
        ({"window": "tukey", "taper": 0.25}, ("tukey", 0.25)),
    ],
)
def test_the_window_spans_the_measured_block(options, theirs):
    scan = scan_of(cut(np.ones((41, 64)), (16, 32)))
    expected = np.zeros((41, 64))
    expected[12:28, 16:48] = np.outer(get_window(theirs, 16), get_window(theirs, 32))
    result = nk.unring(scan, "window", **options).scan
    assert result.kspace[0] == pytest.approx(expected, abs=1e-6)
    assert np.array_equal(result.mask, scan.mask)
