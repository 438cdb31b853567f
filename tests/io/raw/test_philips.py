import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import napari_kspace as nk
from napari_kspace.io.formats import distinct_scans
from tests.support.files import KSPACE, PARTITIONS, SLICES
from tests.support.truth import complex_noise, fft, ifft, nrmse
from tests.support.vendor_files import philips_lines, write_philips


def test_either_file_gives_slices_dynamics_averages_and_noise(tmp_path, rng):
    noise = np.array([[1], [3]]) * complex_noise(rng, (2, 4000))
    vectors = [("NOI", noise, {}), *philips_lines(0 * KSPACE + 9, range(3))]
    vectors[1:] = [("REJ", *rest) for _, *rest in vectors[1:]]
    for dyn, loca, aver in np.ndindex(2, 3, 2):
        gain = 1 + loca + 3 * dyn + (aver - 0.5)
        vectors += philips_lines(gain * KSPACE, range(23, -1, -1), dyn=dyn, loca=loca, aver=aver)
    paths = [write_philips(tmp_path / "a.list", vectors), tmp_path / "a.data"]
    for scan in map(nk.read, paths):
        assert scan.leading_axes == ("repetition", "slice")
        assert nrmse(scan.kspace, np.multiply.outer([[1, 2, 3], [4, 5, 6]], KSPACE)) < 1e-6
        assert_allclose(scan.noise_covariance, np.diag([0.5, 4.5]), atol=0.2)
        assert "Secret" not in repr(scan.header)
    assert len(distinct_scans(paths)) == 1


def test_the_image_ranges_turn_an_echo_and_centre_the_image(tmp_path):
    moved = fft(np.roll(ifft(KSPACE), 12, axis=1))[..., 1:]
    vectors = philips_lines(moved) + philips_lines(moved[..., ::-1], echo=1)
    settings = [(0, "kx_range", "-15 15"), (0, "Y_range", "-24 -1"), (1, "X_range", "16 -15")]
    scan = nk.read(write_philips(tmp_path / "a.list", vectors, settings))
    assert nrmse(scan.kspace, [KSPACE * (np.arange(32) > 0)] * 2) < 1e-5


def test_sense_lines_go_on_the_full_grid_with_their_trains(tmp_path):
    trains = np.arange(-6, 6).reshape(3, 4).T.ravel().tolist()
    vectors = [
        ("STD", KSPACE[:, 12 + 2 * ky], {"ky": ky, "rf": n % 3}) for n, ky in enumerate(trains)
    ]
    scan = nk.read(
        write_philips(tmp_path / "a.list", vectors, [(0, "Y-direction SENSE factor", 2)])
    )
    assert_array_equal(scan.kspace, KSPACE * (np.arange(24) % 2 == 0)[:, None])
    assert_array_equal(scan.shots[::2], np.arange(12) % 4)


def test_partitions_become_slices(tmp_path):
    vectors = [line for at in range(6) for line in philips_lines(PARTITIONS[at], kz=at - 3)]
    settings = [(0, "Z-resolution", 4), (0, "kz_oversample_factor", 1.5)]
    scan = nk.read(write_philips(tmp_path / "a.list", vectors, settings))
    assert nrmse(scan.kspace, SLICES) < 1e-6
    assert scan.geometry.displayed_depth == 4


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (" ky kz n.a.", " kx ky kz", "spectra"),
        ("  STD", "  PHX", "no image lines"),
        ("-16 15", "-16 19", "do not fit the kx_range"),
        ("-16 15", "-16,15", "kx_range in its .list is damaged"),
        ("  256     0\n", "  256     8\n", "overlap"),
        ("  256     0\n", "  256 99999\n", "cut short"),
    ],
)
def test_what_cannot_be_read_is_explained(tmp_path, old, new, cause):
    path = write_philips(tmp_path / "a.list", philips_lines())
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(nk.KspaceError, match=cause):
        nk.read(path)


def test_epi_is_refused(tmp_path):
    with pytest.raises(nk.KspaceError, match="EPI"):
        nk.read(write_philips(tmp_path / "a.list", philips_lines(grad=1)))


def test_real_bipolar_echoes_face_the_same_way_and_the_noise_scan_fits_them(scans):
    scan = nk.read(scans / "philips/raw_000.data")
    first, second = scan.image()
    same, mirrored = (
        np.corrcoef(first.ravel(), second[:, ::step].ravel())[0, 1] for step in (1, -1)
    )
    assert same > 0.9 > 0.8 > mirrored
    air = np.median(abs(ifft(scan.kspace[0])[..., 80:140]) ** 2, axis=(1, 2))
    air /= np.log(2) * scan.mask.mean()
    assert_allclose(air, scan.noise_covariance.diagonal().real, rtol=0.25)
