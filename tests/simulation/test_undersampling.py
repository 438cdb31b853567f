import numpy as np
import pytest

import napari_kspace as nk
from napari_kspace.simulation.undersampling import undersampling_mask


@pytest.mark.parametrize(
    ("size", "central", "offset", "expected"),
    [(12, 0, 0, [-6, -3, 0, 3]), (11, 0, 1, [-5, -2, 1, 4]), (11, 3, -1, [-4, -1, 0, 1, 2, 5])],
)
def test_the_lattice_and_the_band_are_counted_from_the_centre(size, central, offset, expected):
    mask = undersampling_mask((size, 5), 3, central, offset)
    assert (np.flatnonzero(mask.all(axis=1)) - size // 2).tolist() == expected
    assert mask.sum() == 5 * len(expected)


@pytest.mark.parametrize(("factor", "central"), [(0, 4), (13, 4), (2, -1)])
def test_impossible_patterns_are_refused(factor, central):
    with pytest.raises(nk.KspaceError, match="must be"):
        undersampling_mask((12, 5), factor, central)
