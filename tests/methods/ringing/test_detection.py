"""Finding truncation, and the matrix of an interpolated image."""

import numpy as np
import pytest
from scipy import ndimage

import napari_kspace as nk
from napari_kspace.engine.planes import scaled_plane
from napari_kspace.methods.ringing.detection import OFFERED, detect
from tests.support.ringing import cut, discs, scanned
from tests.support.truth import complex_noise, head, head_kspace, rss, scan_of

REAL = ["brain_slice.npz", "se_t1_sag_data.mat", "grid_phantom.npy"]


def evidence(scan):
    return detect(scaled_plane(scan, ()), lambda _: None)


def image_scan(image):
    return nk.Scan.from_array(np.round(4000 * image / image.max()).astype(np.int16), domain="image")


def matrix(scan, **options):
    return nk.unring(scan, "window", **options).report["options"]["acquired"]


def test_padding_is_named_with_its_sizes():
    assert "end at 24 x 64 on a grid of 48 x 64" in evidence(scan_of(cut(head_kspace(), (24, 64))))


@pytest.mark.parametrize("name", ["shepp-logan", "abdomen"])
def test_plain_ringing_is_found_until_it_is_removed(name):
    scan = nk.phantom(name, size=128, coils=2, noise=0.003)
    assert "swings up and down" in evidence(scan)
    assert evidence(nk.unring(scan).scan) is None


@pytest.mark.parametrize("lines", [slice(0), slice(14), slice(1, None, 3)])
def test_other_scans_show_no_truncation(lines):
    kspace = head_kspace()
    kspace[:, lines] = 0
    assert evidence(scan_of(kspace)) is None


@pytest.mark.parametrize("file", REAL)
def test_real_scans_are_clean_and_their_interpolation_is_found(scans, file):
    scan = nk.read(scans / file)
    for version in (scan, image_scan(scan.image())):
        assert (evidence(version) or OFFERED).endswith(OFFERED)
        assert "grid" in file or evidence(version) is None
    interpolated = image_scan(rss(cut(np.asarray(scan.kspace), (128, 160))))
    assert matrix(interpolated) == pytest.approx([128, 160], abs=2)


@pytest.mark.parametrize("acquired", [(64, 64), (48, 128), (96, 40)])
@pytest.mark.parametrize("noise", [0, 0.05])
def test_an_interpolated_magnitude_gives_its_matrix_away(acquired, noise, rng):
    kspace, _ = scanned(discs, (128, 128))
    scan = image_scan(rss(cut(kspace + noise * complex_noise(rng, (2, 128, 128)), acquired)))
    assert matrix(scan) == pytest.approx(acquired, abs=2)
    assert "was interpolated" in evidence(scan)


@pytest.mark.parametrize("method", ["window", "subvoxel"])
def test_slices_with_too_few_edges_get_the_matrix_of_their_series(method):
    sharp = rss(cut(scanned(discs, (128, 128))[0][np.newaxis], (64, 64)))
    smooth = ndimage.gaussian_filter(sharp, 3)
    assert matrix(image_scan(smooth)) == [128, 128]
    # The first slice of each volume is smooth, and even steps through 16 volumes meet no other.
    series = nk.Scan.from_array([[smooth, sharp]] * 16, "volume,slice,phase,read", "image")
    report = nk.unring(series, method).report
    ((phase, read),) = np.unique(np.reshape(report["options"]["acquired"], (-1, 2)), axis=0)
    assert [phase, read] == pytest.approx([64, 64], abs=2)
    assert report["notes"] == [f"The image was interpolated from a matrix of {phase} x {read}."]


@pytest.mark.parametrize("seed", range(12))
def test_no_other_image_is_taken_for_interpolated(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(48, 160, 2).tolist()
    box = np.zeros(shape)
    box[10 : rng.integers(14, 40), 8 : rng.integers(12, 40)] = 1
    blurred = ndimage.gaussian_filter(head(shape, seed), rng.uniform(0.5, 3))
    for image in (box, head(shape, seed), blurred, rng.uniform(0, 1, shape)):
        assert matrix(image_scan(image)) == shape


def test_a_few_missing_outer_lines_are_no_padding():
    kspace = head_kspace(noise=0.1)
    assert evidence(scan_of(cut(kspace, (45, 64)))) is None


def test_the_matrix_can_be_given():
    assert matrix(image_scan(head()), acquired="24, 33") == [24, 33]


@pytest.mark.parametrize("acquired", [(24,), (24, 24, 24), (24.5, 24), (64, 48)])
def test_an_impossible_matrix_is_refused(acquired):
    with pytest.raises(nk.KspaceError, match="phase then read, within the grid of 48 x 64"):
        matrix(image_scan(head()), acquired=acquired)


def test_the_ripple_of_a_real_epi_is_reported_and_its_removal_offered(scans):
    (finding,) = nk.diagnose(scan := nk.read(scans / "epi.dat"))
    assert (finding.artifact, finding.function) == ("truncation", "")
    assert nk.correct(scan).scan is scan
