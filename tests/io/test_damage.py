"""Whatever happens to a file, reading it gives a scan or a KspaceError."""

import faulthandler
import os
import re
import sys
from pathlib import Path

import h5py
import hdf5storage
import ismrmrd
import numpy as np
import pytest
import scipy.io

import napari_kspace as nk
from tests.support import epi, files, vendor_files
from tests.support.files import KSPACE
from tests.support.truth import scan_of

ROUNDS = int(os.environ.get("NAPARI_KSPACE_DAMAGE_ROUNDS", 40))


def saved(name, save):
    def write(folder):
        save(folder / name)
        return folder / name

    return write


def ours(name):
    return saved(name, lambda path: nk.write(path, scan_of(KSPACE[None])))


def plain_hdf5(path):
    with h5py.File(path, "w") as file:
        file["exam/data"], file["exam/note"] = KSPACE, "text"


def mrd_images(path):
    with ismrmrd.Dataset(str(path)) as dataset:
        for number, image in enumerate(files.images(2)):
            dataset.append_image("series", ismrmrd.Image.from_array(image, slice=number))


def bruker(name):
    blocks = list(np.round(1000 * KSPACE).swapaxes(0, 1))
    return lambda folder: files.write_bruker(folder / "7", blocks) / name


def agilent(name):
    return lambda folder: vendor_files.write_agilent(folder / "a.fid", KSPACE) / name


def pulseq(folder):
    return vendor_files.pulseq_gradient_echo().write(folder / "a.dat").with_suffix(".seq")


def philips(folder):
    return vendor_files.write_philips(folder / "a.list", vendor_files.philips_lines())


def multiband(path):
    """Two frames, each the mean of two averages, after a single-band reference."""
    blocks = [
        block
        for at in range(2)
        for block in epi.train(
            KSPACE, range(8, 16), flags=["SLICE_ACCEL_REFSCAN"], Sli=at, height=at
        )
    ]
    for frame, average in np.ndindex(2, 2):
        blocks += epi.train((-1) ** average * KSPACE, mm=9, Rep=frame, Ave=average)
    files.write_twix(path, blocks, settings=f"{epi.RAMPS}sSliceAcceleration.lMultiBandFactor = 2")


def dicom(dataset):
    return saved("a.dcm", lambda path: dataset.save_as(path, enforce_file_format=True))


STRUCT = {"exam": {"k": KSPACE, "name": "text", "cells": [1.0, "a"]}}
KINDS = {
    **{
        name: ours(f"a.{name}")
        for name in ("npy", "cfl", "kspace.h5", "tif", "mrd", "mif", "mif.gz")
    },
    "hdr": lambda folder: ours("a.cfl")(folder).with_suffix(".hdr"),
    "npz": saved("a.npz", lambda path: np.savez_compressed(path, k=KSPACE)),
    "mat": saved("a.mat", lambda path: scipy.io.savemat(path, STRUCT)),
    "packed mat": saved("a.mat", lambda path: scipy.io.savemat(path, STRUCT, do_compression=True)),
    "mat 7.3": saved("a.mat", lambda path: hdf5storage.savemat(str(path), STRUCT)),
    "HDF5": saved("a.h5", plain_hdf5),
    "ISMRMRD": saved("a.h5", lambda path: files.write_mrd(path, files.readouts())),
    "ISMRMRD images": saved("a.h5", mrd_images),
    "fastMRI": saved("a.h5", lambda path: files.write_fastmri(path, KSPACE[None])),
    "twix VD": saved("a.dat", lambda path: files.write_twix(path, files.twix_lines())),
    "twix EPI": saved("a.dat", multiband),
    "twix VB": saved(
        "a.dat", lambda path: files.write_twix(path, files.twix_lines(is_vd=False), is_vd=False)
    ),
    **{name: bruker(name) for name in ("fid", "acqp", "method")},
    **{f"Agilent {name}": agilent(name) for name in ("fid", "procpar")},
    "GE": saved("a.7", lambda path: vendor_files.write_pfile(path, 300 * KSPACE[:, None, None])),
    "GE 30": saved(
        "a.7",
        lambda path: vendor_files.write_pfile(
            path, 300 * KSPACE[:, None, None], 30.1, centre=(10, 20, 0)
        ),
    ),
    "Philips list": philips,
    "Philips data": lambda folder: philips(folder).with_suffix(".data"),
    "MR Solutions": saved(
        "a.MRD", lambda path: vendor_files.write_smis(path, KSPACE.reshape(2, 1, 1, 1, 24, 1, 32))
    ),
    "Pulseq": pulseq,
    "DICOM": dicom(files.dicom_image(files.images(1)[0])),
    "enhanced DICOM": dicom(files.enhanced_dicom(files.images(2), [0, 4])),
    **{kind: dicom(files.mosaic_dicom(files.images(5), kind)) for kind in ("MOSAIC", "VFRAME")},
    "PAR": files.copy_parrec,
    "REC": lambda folder: files.copy_parrec(folder).with_suffix(".REC"),
    "nii": saved("a.nii", lambda path: files.write_nifti(path, files.images(2))),
    "nii.gz": saved("a.nii.gz", lambda path: files.write_nifti(path, files.images(2))),
}


def damaged(content, rng):
    spoilt = bytearray(content)
    for _ in range(rng.integers(1, 6)):
        # Headers are mostly near the start.
        at, count = int(len(content) * rng.random() ** 2), int(rng.choice([1, 1, 4, 64]))
        filler = [rng.bytes(count), bytes(count), b"\xff" * count][rng.integers(3)]
        spoilt[at : at + count] = filler[: len(content) - at]
    return spoilt


@pytest.fixture(autouse=True)
def _a_hang_ends_the_run():
    faulthandler.dump_traceback_later(60 + ROUNDS / 10, exit=True, file=sys.__stderr__)
    yield
    faulthandler.cancel_dump_traceback_later()


@pytest.fixture(autouse=True)
def _memory_is_capped():
    """No damaged file of a few kB may take 512 MB. Under the cap, that is a MemoryError."""
    if sys.platform != "linux":
        yield
        return
    import resource

    limits = resource.getrlimit(resource.RLIMIT_DATA)
    used = 1024 * int(re.search(r"VmData:\s*(\d+)", Path("/proc/self/status").read_text())[1])
    resource.setrlimit(resource.RLIMIT_DATA, (used + 2**29, limits[1]))
    yield
    resource.setrlimit(resource.RLIMIT_DATA, limits)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", KINDS)
def test_a_cut_or_corrupted_file_gives_a_scan_or_our_error(tmp_path, rng, kind):
    path = KINDS[kind](tmp_path)
    content, whole = path.read_bytes(), nk.read(path).image()
    for is_cut in rng.random(ROUNDS) < 0.25:
        path.write_bytes(content[: rng.integers(len(content))] if is_cut else damaged(content, rng))
        try:
            image = nk.read(path).image()
        except nk.KspaceError as error:
            assert "memory" not in str(error)  # noqa: PT017
            continue
        assert np.isfinite(image).all()
        if is_cut:  # only what nothing needs may be missing
            np.testing.assert_allclose(image, whole, atol=1e-4 * whole.max())


@pytest.mark.parametrize(
    ("name", "content", "converter"),
    [
        ("P12345.7", b"\0\1" * 99, "ge_to_ismrmrd"),
        ("raw_001.lab", b"\0\1" * 99, "philips_to_ismrmrd"),
        ("raw_001.data", b"\0\1" * 99, r"raw_001\.list is missing"),
        ("2dseq", b"\0\1" * 99, "Open the scan's folder"),
        ("a.bin", b"yardl\1\0\0\0", "MRD version 2"),
        ("a.MRD", b"\x80\0\0\0" * 99, "MR Solutions"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, name, content, converter):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(nk.KspaceError, match=converter):
        nk.read(tmp_path / name)


@pytest.mark.parametrize("kind", ["ISMRMRD", "fastMRI"])
def test_a_zeroed_heap_is_refused_before_hdf5_loops_on_it(tmp_path, kind):
    path = KINDS[kind](tmp_path)
    content = path.read_bytes()
    at = content.rindex(b"GCOL") + 16
    path.write_bytes(content[:at] + bytes(16) + content[at + 16 :])
    with pytest.raises(nk.KspaceError, match="variable-length data are damaged"):
        nk.read(path)


def test_a_tiny_file_that_claims_millions_of_images_is_refused(tmp_path):
    mrd_images(tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        for name in ("header", "data"):
            file[f"dataset/series/{name}"].resize(16_000_000, axis=0)
    with pytest.raises(nk.KspaceError, match="cut short"):
        nk.read(tmp_path / "a.h5")


def test_a_damaged_type_of_text_is_refused_before_hdf5_crashes_on_it(tmp_path):
    path = KINDS["ISMRMRD"](tmp_path)
    path.write_bytes(path.read_bytes().replace(b"\x19\x01\0\0\x10\0", b"\x19\x0f\0\0\x10\0", 1))
    with pytest.raises(nk.KspaceError, match="XML header is damaged"):
        nk.read(path)


def test_a_ge_archive_is_named(tmp_path):
    plain_hdf5(tmp_path / "ScanArchive_1.h5")
    with pytest.raises(nk.KspaceError, match="GE ScanArchive"):
        nk.read(tmp_path / "ScanArchive_1.h5")
