import numpy as np
import pydicom
import pytest
from numpy.testing import assert_allclose

import napari_kspace as nk
from napari_kspace.core.scan import single_plane
from napari_kspace.io import loaded
from napari_kspace.io.summary import facts
from tests.support.files import dicom_image, enhanced_dicom, images, write_dicom_series
from tests.support.truth import nrmse

STACK = images(3)


def shown(scan):
    return scan.geometry.in_source_order(scan.image())


@pytest.fixture
def series(tmp_path):
    rescale = {"RescaleSlope": 2, "RescaleIntercept": 5}
    datasets = [dicom_image(STACK[at], 4 * at, **rescale) for at in (1, 2, 0)]
    return write_dicom_series(tmp_path / "série", datasets)


def test_a_series_is_sorted_rescaled_and_knows_its_phase_axis(series):
    (series / "notes.txt").write_text("not DICOM")
    (series / "copy").write_bytes((series / "IM0").read_bytes())
    scan = nk.read(series)
    assert nrmse(shown(scan), 2 * STACK + 5) < 1e-6
    assert (scan.kspace.shape, scan.has_phase) == ((3, 1, 32, 24), False)
    assert scan.geometry.voxel_size == (4, 1.5, 2)
    assert "Secret" not in str(facts(scan))
    assert nk.read(series, axes="phase,read").kspace.shape == (3, 1, 24, 32)
    assert nrmse(shown(nk.read(series / "IM0")), 2 * STACK[1] + 5) < 1e-6


def test_echoes_and_repetitions_become_axes(tmp_path):
    datasets = [
        dicom_image(
            STACK[at] * (1 + echo + 2 * time), at, EchoTime=5 + echo, InstanceNumber=time + 1
        )
        for time, echo, at in list(np.ndindex(2, 2, 3))[::-1]
    ]
    scan = nk.read(write_dicom_series(tmp_path / "a", datasets))
    assert scan.leading_axes == ("repetition", "echo", "slice")
    assert nrmse(shown(scan), np.multiply.outer([[1, 2], [3, 4]], STACK)) < 1e-6
    (tmp_path / "a/IM3").unlink()
    with pytest.raises(nk.KspaceError, match="incomplete"):
        nk.read(tmp_path / "a")


def test_other_series_and_phase_images_are_measurements(tmp_path):
    datasets = [
        dicom_image(STACK[0]),
        dicom_image(STACK[1], ImageType=["ORIGINAL", "PRIMARY", "P"]),
        dicom_image(STACK[2], SeriesInstanceUID="1.2.9", SeriesNumber=9),
    ]
    folder = write_dicom_series(tmp_path / "a", datasets)
    assert "1: series 4, 1 phase images" in nk.read(folder).notes[0]
    for number in range(3):
        assert nrmse(shown(nk.read(folder, measurement=number)), STACK[number]) < 1e-6


def test_a_missing_slice_is_noted(tmp_path):
    datasets = [dicom_image(STACK[0], height) for height in (0, 3, 6, 12)]
    assert "unevenly spaced" in nk.read(write_dicom_series(tmp_path / "a", datasets)).notes[0]


def test_compressed_and_bare_files_are_read(tmp_path):
    packed = dicom_image(STACK[0])
    packed.compress(pydicom.uid.RLELossless)
    packed.save_as(tmp_path / "packed.DCM", enforce_file_format=True)
    bare = dicom_image(STACK[0])
    del bare.file_meta
    bare.save_as(tmp_path / "bare", implicit_vr=True, little_endian=True)
    for name in ("packed.DCM", "bare"):
        assert nrmse(shown(nk.read(tmp_path / name)), STACK[0]) < 1e-6


def test_a_cut_file_and_a_mosaic_are_explained(series):
    (series / "IM1").write_bytes((series / "IM1").read_bytes()[:-100])
    with pytest.raises(nk.KspaceError, match=r"100 of [\d,]+ bytes are missing"):
        nk.read(series)
    write_dicom_series(series, [dicom_image(STACK[0], ImageType=["ORIGINAL", "PRIMARY", "MOSAIC"])])
    with pytest.raises(nk.KspaceError, match="dcm2niix"):
        nk.read(series / "IM0")


def test_a_derived_series_has_new_identifiers_and_lies_over_its_source(series, tmp_path):
    result = nk.unring(nk.read(series), "tv", zoom=2, iterations=3)
    written = [
        pydicom.dcmread(file) for file in sorted(nk.write(tmp_path / "out.dcm", result).iterdir())
    ]
    sources = [pydicom.dcmread(series / f"IM{at}") for at in (2, 0, 1)]
    assert len({dataset.SOPInstanceUID for dataset in written + sources}) == 6
    assert len({dataset.SeriesInstanceUID for dataset in written + sources}) == 2
    for ours, source, image in zip(written, sources, shown(result.scan), strict=True):
        assert list(ours.ImageType[:2]) == ["DERIVED", "SECONDARY"]
        assert ours.SourceImageSequence[0].ReferencedSOPInstanceUID == source.SOPInstanceUID
        assert ours.PatientName == "Secret^Name"
        assert_allclose(pydicom.pixels.apply_rescale(ours.pixel_array, ours), image, atol=1.01)
        assert_allclose(ours.PixelSpacing, [1, 0.75])
        assert_allclose(ours.ImagePositionPatient, source.ImagePositionPatient)


def test_an_enhanced_file_is_read_and_written_in_its_own_frame_order(tmp_path):
    enhanced_dicom(STACK[::-1], [8, 4, 0]).save_as(tmp_path / "a.dcm", enforce_file_format=True)
    scan = nk.read(tmp_path / "a.dcm")
    assert nrmse(scan.image(), 2 * STACK + 5) < 1e-6
    assert scan.geometry.voxel_size == (4, 2, 1.5)
    written = pydicom.dcmread(nk.write(tmp_path / "b.dcm", scan))
    scale = written.PerFrameFunctionalGroupsSequence[0].PixelValueTransformationSequence[0]
    assert_allclose(written.pixel_array * scale.RescaleSlope, 2 * STACK[::-1] + 5, atol=1.01)


def test_dicom_is_written_only_with_its_sources_headers(series, tmp_path):
    scan = nk.read(series)
    (series / "IM0").unlink()
    with pytest.raises(nk.KspaceError, match="changed or gone"):
        nk.write(tmp_path / "out.dcm", scan)
    with pytest.raises(nk.KspaceError, match="read from DICOM"):
        nk.write(tmp_path / "out.dcm", nk.phantom(size=16))
    assert list(tmp_path.iterdir()) == [series]


def test_slices_that_share_an_identifier_are_all_read(tmp_path):
    datasets = [dicom_image(STACK[at], 4 * at, SOPInstanceUID="1.2.3.4") for at in range(3)]
    assert nrmse(shown(nk.read(write_dicom_series(tmp_path / "a", datasets))), STACK) < 1e-6


@pytest.mark.parametrize(
    ("attributes", "cause"),
    [
        ({"ImageType": ["ORIGINAL", "PRIMARY", "MOSAIC"]}, "mosaic"),
        ({"PhotometricInterpretation": "PALETTE COLOR"}, "colour"),
    ],
)
def test_a_series_that_cannot_be_read_does_not_bar_the_others(series, attributes, cause):
    other = dicom_image(STACK[0], SeriesInstanceUID="1.2.9", SeriesNumber=9, **attributes)
    write_dicom_series(series / "other", [other])
    scan = nk.read(series)
    assert nrmse(shown(scan), 2 * STACK + 5) < 1e-6
    assert "series 9" in scan.notes[0]
    assert cause in scan.notes[0]


def test_a_large_series_watches_its_files_and_not_its_folder(series, monkeypatch):
    monkeypatch.setattr(loaded, "LARGEST_EAGER_BYTES", 0)
    scan = nk.read(series)
    assert nrmse(np.load(nk.write(series / "out.npy", scan)), 2 * STACK + 5) < 1e-6
    dicom_image(STACK[0]).save_as(series / "IM0", enforce_file_format=True)
    with pytest.raises(nk.KspaceError, match="changed or gone"):
        scan.kspace[1]


def test_one_slice_of_a_series_is_not_saved_as_dicom(series, tmp_path):
    with pytest.raises(nk.KspaceError, match="whole series"):
        nk.write(tmp_path / "out.dcm", single_plane(nk.read(series), (1,)))


@pytest.mark.parametrize("kind", ["", "_bigendian", "_implicit", "_RLE", "_padded"])
def test_a_real_image_has_the_values_that_pydicom_reads(kind):
    path = pydicom.data.get_testdata_file(f"MR_small{kind}.dcm", download=False)
    truth = pydicom.dcmread(pydicom.data.get_testdata_file("MR_small.dcm", download=False))
    assert nrmse(shown(nk.read(path)), truth.pixel_array.astype(float)) < 1e-6
