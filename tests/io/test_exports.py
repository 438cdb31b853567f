"""Results that other programs go on from."""

import json
import subprocess
from dataclasses import fields, replace
from pathlib import Path

import h5py
import ismrmrd
import nibabel
import numpy as np
import pydicom
import pytest
from lxml import etree
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import napari_kspace as nk
from napari_kspace.core.geometry import Geometry
from napari_kspace.core.readouts import line_times
from tests.support import files
from tests.support.files import KSPACE, PARTITIONS, SLICES
from tests.support.truth import (
    coil_maps,
    complex_noise,
    fft,
    head,
    ifft,
    nrmse,
    positions,
    rss,
    scan_of,
)

AXES = {"read_dir": (0, 1, 0), "phase_dir": (0, 0, -1), "slice_dir": (-1, 0, 0)}
PROTOCOL = {"sequence": "a<&\\é", "field_strength_t": 3.0, "repetition_time_ms": 30.0}
PROTOCOL |= {"echo_times_ms": (4.0, 9.5), "inversion_time_ms": 900.0, "flip_angle_deg": 12.0}
PROTOCOL |= {"bandwidth_hz_per_pixel": 250.0, "echo_train_length": 1}
GAINS = np.array([[1, 2, 3], [4, 5, 6]])


@pytest.fixture(scope="module")
def echoes(tmp_path_factory):
    """Two echoes of three sagittal slices, oversampled along read, in reverse order."""
    made = [
        files.readout(
            GAINS[echo, at] * KSPACE[:, line], line, slice=at, contrast=echo,
            position=(-6 * at, 1, 2), acquisition_time_stamp=4 * (23 - line) + at, **AXES,
        )
        for line in range(23, -1, -1) for at in range(3) for echo in range(2)
    ]  # fmt: skip
    header = files.mrd_header(recon=(16, 24, 1), shown=(160, 240, 5))
    path = files.write_mrd(tmp_path_factory.mktemp("raw") / "a.h5", made, header)
    return replace(nk.read(path), protocol=PROTOCOL)


@pytest.fixture(scope="module")
def slabs(tmp_path_factory):
    """Two slabs, 30 mm apart, of 6 partitions of 2 mm, of which 4 are displayed."""
    made = [
        files.readout(
            (1 + slab) * PARTITIONS[step, :, line], line, slice=slab, kspace_encode_step_2=step,
            position=(-30 * slab, 0, 0), **AXES,
        )
        for slab, step, line in np.ndindex(2, 6, 24)
    ]  # fmt: skip
    header = files.mrd_header((32, 24, 6), (320, 240, 12), (16, 20, 4), (160, 200, 8), (12, 3))
    return nk.read(files.write_mrd(tmp_path_factory.mktemp("raw") / "a.h5", made, header))


def as_others_see_it(path):
    with h5py.File(path, "r+") as file:
        del file["dataset/napari_kspace"]
    return nk.read(path)


def test_ismrmrd_fits_its_schema_and_is_reconstructed_by_its_own_tool(tmp_path, echoes, program):
    path = nk.write(tmp_path / "a.mrd", echoes)
    subprocess.run([program("ismrmrd_recon_cartesian_2d"), path], check=True, capture_output=True)
    with ismrmrd.Dataset(str(path), create_if_needed=False) as dataset:
        header, image = dataset.read_xml_header(), dataset.read_image("cpp", 0).data[0, 0]
    truth = rss(KSPACE)[:, 8:24]
    assert nrmse(image / image.max(), truth / truth.max()) < 1e-5
    schema = Path(program("ismrmrd_recon_cartesian_2d")).parents[1] / "share/ismrmrd/schema"
    etree.XMLSchema(file=str(schema / "ismrmrd.xsd")).assertValid(etree.fromstring(header))


@pytest.mark.parametrize("name", ["echoes", "slabs"])
def test_ismrmrd_says_in_its_own_terms_where_each_line_belongs(tmp_path, request, name):
    scan = request.getfixturevalue(name)
    back = as_others_see_it(nk.write(tmp_path / "a.mrd", scan))
    assert nrmse(back.kspace, scan.kspace) < 1e-6
    assert (back.axes, back.geometry, back.notes) == (scan.axes, scan.geometry, scan.notes)
    assert back.protocol == scan.protocol
    np.testing.assert_equal(line_times(back), line_times(scan))


def test_ismrmrd_marks_short_echoes_and_reference_lines(tmp_path):
    lines = (np.arange(24) % 2 == 0) | (abs(np.arange(24) - 12) < 3)
    embedded = scan_of(KSPACE * lines[:, None] * (np.arange(32) > 7))
    path = nk.write(tmp_path / "a.mrd", embedded)
    with ismrmrd.Dataset(str(path), create_if_needed=False) as dataset:
        flagged = [dataset.read_acquisition(at).is_flag_set(21) for at in range(lines.sum())]
    assert np.flatnonzero(lines)[flagged].tolist() == [10, 11, 12, 13, 14]
    assert_array_equal(as_others_see_it(path).mask, embedded.mask)
    separate = replace(embedded, calibration=KSPACE[:, 8:16])
    assert_array_equal(
        as_others_see_it(nk.write(tmp_path / "b.mrd", separate)).calibration, KSPACE[:, 8:16]
    )


def test_ismrmrd_comes_back_unchanged_whatever_the_scan(tmp_path, rng):
    kspace = complex_noise(rng, (2, 1, 3, 2, 9, 7)) * (rng.random((2, 1, 3, 1, 9, 7)) < 0.5)
    kspace[1, 0, 2] = 0
    scan = nk.Scan.from_array(kspace, "slice,echo,direction,coil,read,phase")
    scan = nk.unring(replace(scan_of(KSPACE), notes=("a",)), "window").scan, scan
    for number, own in enumerate(scan):
        back = nk.read(nk.write(tmp_path / f"{number}.mrd", own))
        for name in {field.name for field in fields(nk.Scan)} - {"origin"}:
            np.testing.assert_equal(getattr(back, name), getattr(own, name))


def singular_points(phase):
    steps = [np.angle(np.exp(1j * np.diff(phase, axis=axis))) for axis in (-2, -1)]
    return abs(np.diff(steps[0], axis=-1) - np.diff(steps[1], axis=-2)) > 1


@pytest.mark.parametrize("seed", range(3))
def test_the_phase_is_smooth_and_gives_the_field_map(tmp_path, seed):
    rng, shape = np.random.default_rng(seed), (63, 80)
    y, x = positions(shape)
    heights = np.linspace(-0.3, 0.3, 4)[:, None, None]
    # Each coil's phase winds around a point within the head, so none can be the reference.
    nulls = rng.uniform(-0.4, 0.4, (8, 1, 1, 1, 2)) @ (1, 1j) + heights / 2
    maps = (
        coil_maps(shape, 8)[:, None]
        * (x + 1j * y - nulls)
        * np.exp(2j * np.pi * rng.random(8))[:, None, None, None]
    )
    field, spot = 1.5 * x * y + y + heights, np.hypot(x + 0.2, y - 0.2) < 0.1
    truth = np.array([head(shape) * np.exp(1j * (echo * field + 0.8 * spot)) for echo in (1, 2)])
    coils = truth[:, None] * maps + 1e-3 * complex_noise(rng, (2, *maps.shape))
    scan = nk.Scan.from_array(coils, "echo,coil,slice,phase,read", "image")
    image = np.load(nk.write(tmp_path / "a.npy", scan, content="complex"))
    inside = ndimage.binary_erosion(head(shape) > 0, np.ones((3, 3)))
    assert nrmse(abs(image), scan.image()) < 1e-6
    assert not singular_points(np.angle(image))[..., inside[1:, 1:]].any()
    assert abs(np.angle(image[1] * image[0].conj() * np.exp(-1j * field)))[:, inside].max() < 0.05
    offset = image[0] * truth[0].conj()
    for axis in (1, 2):  # no trace of the spot's edge, or of any coil's null
        steps = np.angle(offset * np.roll(offset, 1, axis).conj())
        assert abs(steps[:, inside]).max() < 0.3
    assert abs(np.angle(offset[1:] * offset[:-1].conj()))[:, inside].max() < 0.3


@pytest.mark.parametrize("ending", ["nii.gz", "cfl", "mat", "npy", "mif"])
def test_a_single_coil_keeps_its_own_phase_in_every_format(tmp_path, ending):
    truth = ifft(KSPACE[:1] * np.array([1, 1j])[:, None, None])
    scan = nk.Scan.from_array(truth, "slice,phase,read", "image")
    stated = (
        {"domain": "image", "axes": "slice,phase,read", "centred": True} if ending == "npy" else {}
    )
    for content, expected in (("complex", truth), ("phase", np.angle(truth))):
        back = nk.read(nk.write(tmp_path / f"{content}.{ending}", scan, content=content), **stated)
        assert nrmse(ifft(back.kspace)[:, 0], expected) < 1e-3


def test_nifti_gets_a_bids_sidecar_and_spares_another_json_file(tmp_path, echoes):
    path = nk.write(tmp_path / "a.nii", echoes, content="phase")
    entries = json.loads((tmp_path / "a.json").read_text())
    expected = {"EchoTime": [0.004, 0.0095], "RepetitionTime": 0.03, "MagneticFieldStrength": 3}
    assert entries | expected | {"Units": "rad", "PhaseEncodingAxis": "j"} == entries
    assert nk.read(path).protocol == PROTOCOL
    (tmp_path / "a.json").write_text("my recipe")
    with pytest.warns(UserWarning, match="not our sidecar"):
        nk.write(path, echoes, overwrite=True)
    assert (tmp_path / "a.json").read_text() == "my recipe"


@pytest.mark.parametrize("name", ["echoes", "array"])
def test_a_new_dicom_series_is_valid_anonymous_and_in_place(tmp_path, echoes, program, name):
    scan = echoes if name == "echoes" else scan_of(1e-9 * np.array([KSPACE, 2 * KSPACE]))
    path = nk.write(tmp_path / "a.dcm", scan, crop=True)
    last = max(path.iterdir())
    said = subprocess.run([program("dciodvfy"), last], capture_output=True, text=True).stderr
    assert "MRImage" in said
    assert "Error" not in said
    dataset, back = pydicom.dcmread(last), nk.read(path)
    assert (dataset.ImageType[0], dataset.PatientName, dataset.PatientID) == ("DERIVED", "", "")
    assert "for research" in dataset.SeriesDescription
    assert nrmse(back.image(), scan.image()[..., 8:24] if name == "echoes" else scan.image()) < 1e-4
    assert back.geometry.orientation == scan.geometry.orientation
    if name == "echoes":
        assert dataset.ImagePositionPatient == [-12, 1 - 80, 2 + 120]
        assert back.protocol == PROTOCOL | {"sequence": "a<&__"}


def test_each_slab_is_saved_in_its_place_and_cropped_along_all_axes(tmp_path, slabs):
    nk.write(tmp_path / "a.nii", slabs, crop=True)
    for slab, name in enumerate(("a.nii", "a_slab2.nii")):
        image = nibabel.load(tmp_path / name)
        assert nrmse(image.get_fdata().T, (1 + slab) * rss(SLICES)[1:5, 2:22, 8:24]) < 1e-5
        assert_allclose(image.affine @ (8, 10, 2, 1), (30 * slab, 0, 0, 1), atol=1e-4)
    series = sorted(nk.write(tmp_path / "a.dcm", slabs, crop=True).iterdir())
    places = [pydicom.dcmread(file).ImagePositionPatient[0] for file in series]
    assert places == [4, 2, 0, -2, -26, -28, -30, -32]


@pytest.mark.parametrize("ending", ["kspace.h5", "mrd", "cfl"])
def test_cropped_kspace_is_that_of_the_cropped_coil_images(tmp_path, slabs, ending):
    back = nk.read(nk.write(tmp_path / f"a.{ending}", slabs, content="kspace", crop=True))
    truth = fft(ifft(SLICES)[1:5, :, 2:22, 8:24])
    assert nrmse(np.moveaxis(back.kspace, back.axes.index("slab"), 0), [truth, 2 * truth]) < 1e-5
    assert back.mask.all()


def test_cropping_leaves_skipped_lines_skipped(tmp_path):
    mask = (np.arange(24) % 2 == 0)[:, None] & (np.arange(32) >= 8)
    geometry = Geometry(voxel_size=(1, 1, 1), displayed_fov=(20, 16))
    scan = replace(scan_of(KSPACE * mask), geometry=geometry, calibration=KSPACE[:, 8:16])
    back = nk.read(nk.write(tmp_path / "a.kspace.h5", scan, crop=True))
    assert_array_equal(back.mask[0], mask[:, ::2])
    assert nrmse(back.kspace, fft(ifft(KSPACE * mask)[..., 8:24]) * mask[:, ::2]) < 1e-5
    assert nrmse(back.calibration[:, 8:16], fft(ifft(KSPACE)[..., 8:24])[:, 8:16]) < 1e-5
