import numpy as np
import pytest
from matplotlib.image import imread

import napari_kspace as nk
from tests.support.truth import head_kspace, nrmse, rss, scan_of

KSPACE = head_kspace()


def test_an_array_keeps_the_in_plane_order_of_its_source(tmp_path):
    scan = nk.Scan.from_array(KSPACE.T, "read,phase,coil")
    nk.write(tmp_path / "k.npy", scan)
    np.testing.assert_array_equal(np.load(tmp_path / "k.npy"), KSPACE.swapaxes(1, 2))
    nk.write(tmp_path / "image.npy", scan, content="image")
    assert nrmse(np.load(tmp_path / "image.npy"), rss(KSPACE).T) < 1e-5


def test_a_result_is_saved_as_its_image_or_as_a_comparison(tmp_path):
    result = nk.unring(nk.phantom(size=64, measured=24), "tv")
    np.testing.assert_array_equal(np.load(nk.write(tmp_path / "out.npy", result)), result.image)
    picture = imread(nk.write(tmp_path / "out.png", result))[..., :3]
    before, after, difference = np.array_split(picture, 3, axis=1)
    assert np.ptp(difference, axis=-1).max() > 0.5
    assert np.ptp(before, axis=-1).max() == 0
    assert (before < 0.3).mean() == pytest.approx((after < 0.3).mean(), abs=0.05)
    assert (before < 0.3).mean() > 0.4


def test_nothing_is_replaced_unasked_and_an_input_never(tmp_path):
    path = nk.write(tmp_path / "k.npy", scan_of(KSPACE))
    with pytest.raises(nk.KspaceError, match="exists"):
        nk.write(path, scan_of(2 * KSPACE))
    with pytest.raises(nk.KspaceError, match="is an input"):
        nk.write(path, nk.read(path), content="image", overwrite=True)
    np.testing.assert_array_equal(np.load(path), KSPACE)
    nk.write(path, scan_of(2 * KSPACE), overwrite=True)
    np.testing.assert_array_equal(np.load(path), 2 * KSPACE)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(("name", "cause"), [("k.xyz", "no format"), ("no/k.npy", "not exist")])
def test_a_bad_target_is_explained(tmp_path, name, cause):
    with pytest.raises(nk.KspaceError, match=cause):
        nk.write(tmp_path / name, scan_of(KSPACE))
