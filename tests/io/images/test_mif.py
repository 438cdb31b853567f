import subprocess

import nibabel
import numpy as np
import pytest
from numpy.testing import assert_allclose

import napari_kspace as nk
from tests.support.files import AFFINE, images
from tests.support.truth import nrmse

SERIES = images(6).reshape(2, 3, 24, 32)


@pytest.fixture
def run(program, tmp_path, monkeypatch):
    """Run one of MRtrix's commands, beside a sagittal series a.nii."""
    monkeypatch.chdir(tmp_path)
    nibabel.Nifti1Image(np.float32(SERIES.T), AFFINE[[2, 0, 1, 3]]).to_filename("a.nii")

    def command(line):
        name, *words = line.split()
        done = subprocess.run([program(name), "-quiet", *words], check=True, capture_output=True)
        return done.stdout.decode()

    return command


def canonical(path):
    image = nibabel.as_closest_canonical(nibabel.load(path))
    return image.get_fdata(), image.affine


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("b.mif", ""),
        ("b.mif", "-strides -4,2,3,1 -datatype int16be -scaling 2,0.5"),
        ("b.mif.gz", "-datatype float64"),
    ],
)
def test_mrtrix_finds_every_voxel_entry_and_stride_where_it_put_them(run, name, options):
    run(f"mrconvert a.nii {name} {options} -set_property EchoTime 0.08")
    scan = nk.read(name)
    assert scan.protocol == {"echo_times_ms": (80,)}
    out = nk.write(name.replace("b", "c"), scan)
    for query in ("-strides", "-property EchoTime", "-size"):
        assert run(f"mrinfo {out} {query}") == run(f"mrinfo {name} {query}")
    run(f"mrconvert {out} c.nii")
    for path in ("c.nii", nk.write("d.nii", scan)):
        for ours, theirs in zip(canonical(path), canonical("a.nii"), strict=True):
            assert_allclose(ours, theirs, atol=1e-2)


def test_another_format_is_saved_in_its_place(run):
    nk.write("b.mif", nk.read("a.nii"))
    run("mrconvert b.mif b.nii")
    for ours, theirs in zip(canonical("b.nii"), canonical("a.nii"), strict=True):
        assert_allclose(ours, theirs, atol=1e-2)


def test_the_stated_slice_axis_and_the_widest_options_give_what_mrdegibbs_gives(run):
    run("mrconvert a.nii b.mif -strides 1,2,3,4 -set_property SliceEncodingDirection i")
    run("mrdegibbs b.mif theirs.mif -nshifts 128 -maxW 23")
    scan = nk.read("b.mif")
    ours = nk.unring(scan, "subvoxel", shifts=128, farthest=23).image
    theirs = nk.read("theirs.mif").image()
    assert nrmse(ours - scan.image(), theirs - scan.image()) < 0.02
