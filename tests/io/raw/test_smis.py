import numpy as np
import pytest
from numpy.testing import assert_array_equal

import napari_kspace as nk
from tests.support.files import KSPACE, PARTITIONS, SLICES
from tests.support.truth import nrmse
from tests.support.vendor_files import write_smis

COUNTS = np.round(300 * KSPACE)
COILS = ":NO_RECEIVERS no_receivers, 2"


@pytest.mark.parametrize("word", ["<i2", "<i4", "<f4", "<f8"])
def test_experiments_echoes_and_slices_become_axes(tmp_path, word):
    gains = np.arange(1, 13).reshape(2, 2, 3)
    blocks = np.einsum("res,clx->creslx", gains, COUNTS)[..., None, :]
    scan = nk.read(write_smis(tmp_path / "a.MRD", blocks, word, COILS))
    assert scan.leading_axes == ("repetition", "echo", "slice")
    assert_array_equal(scan.kspace, np.multiply.outer(gains, COUNTS))
    assert (scan.geometry.voxel_size, scan.notes) == ((1.5, 2, 2), ())
    assert scan.protocol == {
        "sequence": "flash",
        "repetition_time_ms": 50,
        "bandwidth_hz_per_pixel": 1250,
    }


def test_blocks_that_are_not_known_to_be_coils_stay_apart(tmp_path):
    scan = nk.read(write_smis(tmp_path / "a", COUNTS.reshape(2, 1, 1, 1, 24, 1, 32)))
    assert_array_equal(scan.kspace, COUNTS[:, None])
    assert "2 data blocks" in scan.notes[0]


def test_a_centric_order_is_undone_and_echo_trains_are_doubtful(tmp_path):
    def read(lines, partitions):
        blocks = PARTITIONS[partitions][:, :, lines].transpose(1, 2, 0, 3)[:, None, None, None]
        return nk.read(write_smis(tmp_path / "a.MRD", blocks, more=COILS))

    lines, partitions = (sorted(range(n), key=lambda at: abs(at - n // 2 + 0.1)) for n in (24, 6))
    for scan in (read(lines, range(6)), read(range(24), partitions), read(range(24), range(6))):
        assert (nrmse(scan.kspace, SLICES) < 1e-6, scan.is_doubtful) == (True, False)
    assert read(np.arange(24).reshape(3, 8).T.ravel(), range(6)).is_doubtful
