import nibabel
import numpy as np
import pytest
from numpy.testing import assert_allclose

import napari_kspace as nk
from napari_kspace.io import loaded
from tests.support.files import AFFINE, dicom_image, images, write_dicom_series, write_nifti
from tests.support.truth import nrmse

SERIES = images(6).reshape(2, 3, 24, 32).astype(np.float32)


@pytest.mark.parametrize("phase", [0, 1])
@pytest.mark.parametrize(
    ("name", "kind"), [("a.nii", nibabel.Nifti1Image), ("a.NII.GZ", nibabel.Nifti2Image)]
)
def test_a_series_keeps_its_values_affine_and_phase_axis(tmp_path, name, kind, phase):
    scan = nk.read(write_nifti(tmp_path / name, SERIES, kind, phase))
    assert scan.leading_axes == ("repetition", "slice")
    assert nrmse(scan.image(), SERIES if phase else SERIES.swapaxes(2, 3)) < 1e-6
    written = nibabel.load(nk.write(tmp_path / f"out{name}", scan))
    assert nrmse(written.get_fdata(), SERIES.T) < 1e-6
    assert_allclose(written.affine, AFFINE, atol=1e-4)
    assert written.header.get_dim_info()[1] == phase


def test_scaled_big_endian_integers_are_read(tmp_path):
    image = nibabel.Nifti1Image(SERIES[0].T / 7, AFFINE, nibabel.Nifti1Header(endianness=">"))
    image.set_data_dtype(np.int16)
    image.to_filename(tmp_path / "a.nii")
    scan = nk.read(tmp_path / "a.nii")
    assert nrmse(scan.image(), SERIES[0] / 7) < 1e-4
    assert "Guessed that the phase axis" in scan.notes[0]


def test_a_zoomed_and_a_dicom_scan_get_the_right_affine(tmp_path):
    datasets = [dicom_image(SERIES[0, at], 4 * at) for at in range(3)]
    scan = nk.read(write_dicom_series(tmp_path / "series", datasets))
    result = nk.unring(scan, "tv", zoom=2, iterations=1)
    affine = nibabel.load(nk.write(tmp_path / "a.nii.gz", result)).affine
    # Column 5 and row 3 of the last slice, from DICOM's LPS to NIfTI's RAS.
    assert_allclose(affine @ (10, 6, 2, 1), (8, 30 - 5 * 1.5, 20 - 3 * 2, 1), atol=1e-4)


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_a_cut_file_says_how_much_is_missing(tmp_path, name):
    path = write_nifti(tmp_path / name, SERIES)
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(nk.KspaceError, match=r"cut short: [\d,]+ of 18,784 bytes are missing"):
        nk.read(path)


def test_a_phase_axis_across_the_slices_is_noted(tmp_path):
    scan = nk.read(write_nifti(tmp_path / "a.nii", SERIES[0], phase=2))
    assert "across the slices" in scan.notes[-1]


def test_negative_values_are_noted_in_a_large_series_too(tmp_path, monkeypatch):
    monkeypatch.setattr(loaded, "LARGEST_EAGER_BYTES", 0)
    assert "negative" in nk.read(write_nifti(tmp_path / "a.nii", SERIES - 100)).notes[0]
