import numpy as np
import pytest

import napari_kspace as nk
from tests.support.motion import shifted
from tests.support.truth import complex_noise, nrmse, scan_of


@pytest.mark.parametrize("options", [{"size": 128}, {"size": 95, "coils": 4}])
def test_whole_pixel_read_shifts_are_found(options, rng):
    truth = nk.phantom("simple", **options).kspace
    across = rng.integers(-6, 7, options["size"])
    across[options["size"] // 2] = 0
    result = nk.refocus(scan_of(shifted(truth, 0, across)), "edges")
    np.testing.assert_array_equal(result.extras["trace"][:, 1], across)
    assert nrmse(result.scan.kspace, truth) < 1e-6


def test_a_still_object_is_left_alone():
    assert not nk.refocus(nk.phantom("simple", size=64), "edges").report["changed"]


def test_a_scan_with_no_edges_is_refused(rng):
    with pytest.raises(nk.KspaceError, match="empty space"):
        nk.refocus(scan_of(complex_noise(rng, (32, 32))), "edges")
