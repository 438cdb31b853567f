import gzip
import io
import subprocess
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
from numpy.testing import assert_allclose

import napari_kspace as nk
from napari_kspace.core.scan import single_plane
from napari_kspace.io import loaded
from napari_kspace.io.summary import facts
from tests.support.files import (
    dicom_image,
    enhanced_dicom,
    images,
    mosaic_dicom,
    write_dicom_series,
)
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


def test_a_derived_series_needs_its_sources_headers(series, tmp_path):
    scan = nk.read(series)
    (series / "IM0").unlink()
    with pytest.raises(nk.KspaceError, match="changed or gone"):
        nk.write(tmp_path / "out.dcm", scan)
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


def sample(name):
    path = Path(nibabel.__file__).parent / f"nicom/tests/data/{name}.dcm.gz"
    return gzip.decompress(path.read_bytes())


def with_private(dataset, group, creator, *element):
    dataset.private_block(group, creator, create=True).add_new(*element)
    return dataset


@pytest.mark.parametrize(
    "tags",
    [
        lambda time: {"TemporalPositionIdentifier": time + 1},
        lambda time: {"AcquisitionTime": f"10000{time}.5"},
        lambda time: {"TriggerTime": 40 * time},
        lambda time: {"DiffusionBValue": [500, 0, 1000][time]},
    ],
)
def test_volumes_are_not_mixed_when_instance_numbers_do_not_follow_time(tmp_path, tags):
    datasets = [
        dicom_image(STACK[time], 4 * place, InstanceNumber=number, **tags(time))
        for place, numbers in enumerate([(1, 2, 3), (6, 4, 5)])
        for time, number in enumerate(numbers)
    ]
    scan = nk.read(write_dicom_series(tmp_path / "a", datasets))
    assert nrmse(shown(scan), np.stack([STACK, STACK], axis=1)) < 1e-6


def test_enhanced_frames_follow_their_temporal_index(tmp_path):
    dataset = enhanced_dicom(STACK[[2, 0, 1]], [0, 0, 0])
    for groups, time in zip(dataset.PerFrameFunctionalGroupsSequence, (3, 1, 2), strict=True):
        groups.FrameContentSequence = [pydicom.Dataset()]
        groups.FrameContentSequence[0].TemporalPositionIndex = time
    dataset.save_as(tmp_path / "a.dcm", enforce_file_format=True)
    assert nrmse(nk.read(tmp_path / "a.dcm").image(), 2 * STACK + 5) < 1e-6


def test_ge_marks_its_components_in_a_private_tag(tmp_path):
    datasets = [
        with_private(
            dicom_image(image, Manufacturer="GE MEDICAL"), 0x43, "GEMS_PARM_01", 0x2F, "SS", kind
        )
        for kind, image in enumerate(STACK)
    ]
    scan = nk.read(write_dicom_series(tmp_path / "a", datasets))
    assert nrmse(shown(scan), STACK[0]) < 1e-6
    assert "1 phase images; 2: series 4, 1 real" in scan.notes[0]


def test_phase_is_saved_with_its_sign(tmp_path):
    tags = {"ImageType": ["ORIGINAL", "PRIMARY", "P"], "RescaleSlope": 2, "RescaleIntercept": -900}
    scan = nk.read(write_dicom_series(tmp_path / "a", [dicom_image(STACK[0], **tags)]))
    saved = pydicom.dcmread(nk.write(tmp_path / "b.dcm", scan))
    assert_allclose(pydicom.pixels.apply_rescale(saved.pixel_array, saved), 2 * STACK[0] - 900)


@pytest.mark.parametrize("is_compressed", [False, True])
def test_a_tiny_file_that_claims_millions_of_frames_is_refused(tmp_path, is_compressed):
    dataset = dicom_image(STACK[0])
    if is_compressed:
        dataset.compress(pydicom.uid.RLELossless)
    dataset.NumberOfFrames = 16_000_000
    with pytest.raises(nk.KspaceError, match="cut short"):
        nk.read(write_dicom_series(tmp_path / "a", [dataset]))


@pytest.mark.parametrize("vendor", ["MOSAIC", "VFRAME"])
def test_a_mosaic_is_cut_into_slices_and_put_together_again(tmp_path, vendor):
    volumes = images(10).reshape(2, 5, 24, 32)
    datasets = [
        mosaic_dicom(volume, vendor, InstanceNumber=at) for at, volume in enumerate(volumes)
    ]
    scan = nk.read(write_dicom_series(tmp_path / "a", datasets))
    assert nrmse(shown(scan), volumes) < 1e-6
    assert scan.geometry.voxel_size == (4, 1.5, 2)
    result = nk.unring(scan, "tv", zoom=2, iterations=1)
    again = nk.read(nk.write(tmp_path / "b.dcm", result))
    assert nrmse(again.image(), result.image) < 0.01
    assert_allclose(again.geometry.position, scan.geometry.position)


@pytest.mark.filterwarnings("ignore")
def test_a_real_mosaic_lies_where_nibabel_puts_it(tmp_path):
    from nibabel.nicom.dicomwrappers import wrapper_from_file

    (tmp_path / "a.dcm").write_bytes(sample("siemens_dwi_0"))
    theirs = wrapper_from_file(tmp_path / "a.dcm")
    dataset = theirs.dcm_data
    dataset.PixelData = np.arange(dataset.Rows * dataset.Columns).astype("<u2").tobytes()
    dataset.save_as(tmp_path / "a.dcm")
    ours = nibabel.load(nk.write(tmp_path / "a.nii", nk.read(tmp_path / "a.dcm")))
    assert nrmse(ours.get_fdata(), theirs.get_data().swapaxes(0, 1)) < 1e-5
    assert_allclose(
        np.diag([-1, -1, 1, 1]) @ ours.affine, theirs.affine[:, [1, 0, 2, 3]], atol=0.01
    )


def test_a_derived_enhanced_file_gains_no_errors(program, tmp_path):
    dataset = pydicom.dcmread(io.BytesIO(sample("philips_mprage")))
    dataset.PerFrameFunctionalGroupsSequence = dataset.PerFrameFunctionalGroupsSequence[:3]
    dataset.NumberOfFrames, dataset.Rows, dataset.Columns = STACK.shape
    dataset.PixelData = STACK.astype("<u2").tobytes()
    dataset.save_as(tmp_path / "a.dcm")
    nk.write(tmp_path / "b.dcm", nk.read(tmp_path / "a.dcm"))
    before, after = (
        subprocess.run([program("dciodvfy"), tmp_path / name], capture_output=True).stderr
        for name in ("a.dcm", "b.dcm")
    )
    assert b"EnhancedMRImage" in after
    assert after.count(b"Error") <= before.count(b"Error")


@pytest.mark.parametrize(
    "change", [{}, {"InPlanePhaseEncodingDirection": "COL"}, {"PixelSpacing": [2, 2]}]
)
def test_images_that_differ_in_phase_direction_or_pixel_size_are_noted(tmp_path, change):
    datasets = [dicom_image(STACK[0]), dicom_image(STACK[1], 4, **change)]
    scan = nk.read(write_dicom_series(tmp_path / "a", datasets))
    assert any("differ in phase direction" in note for note in scan.notes) == bool(change)


@pytest.mark.parametrize("cause", ["intercept", "signed pixels"])
def test_one_negative_image_in_a_large_series_keeps_its_sign(tmp_path, monkeypatch, cause):
    monkeypatch.setattr(loaded, "LARGEST_EAGER_BYTES", 0)
    datasets = [dicom_image(STACK[0], 4 * at) for at in range(20)]
    expected = STACK[0].astype("<i2") - 100
    if cause == "intercept":
        datasets[7].RescaleSlope, datasets[7].RescaleIntercept = 1, -100
    else:
        datasets[7].PixelRepresentation, datasets[7].PixelData = 1, expected.tobytes()
    scan = nk.read(write_dicom_series(tmp_path / "series", datasets))
    assert expected.min() < 0
    assert_allclose(np.load(nk.write(tmp_path / "out.npy", scan))[7], expected, atol=1e-3)
