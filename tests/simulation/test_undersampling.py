import numpy as np
import pytest

import napari_kspace as nk
from napari_kspace.simulation.undersampling import undersampling_mask


@pytest.mark.parametrize(
    ("size", "central", "expected"),
    [(12, 0, [-6, -3, 0, 3]), (11, 3, [-3, -1, 0, 1, 3])],
)
def test_the_lattice_and_the_band_are_counted_from_the_centre(size, central, expected):
    mask = undersampling_mask((size, 5), 3, central)
    assert (np.flatnonzero(mask.all(axis=1)) - size // 2).tolist() == expected
    assert mask.sum() == 5 * len(expected)


def test_an_acceleration_beyond_the_lines_is_refused():
    with pytest.raises(nk.KspaceError, match="must be"):
        undersampling_mask((12, 5), 13, 4)
