import subprocess
import sys
from dataclasses import fields, replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal
from PIL import Image

import napari_kspace as nk
from napari_kspace.core.geometry import Geometry
from napari_kspace.core.provenance import Step
from napari_kspace.core.readouts import Readouts
from napari_kspace.io import writing
from napari_kspace.io.drawings import Drawing
from napari_kspace.io.reading import saved_drawings
from napari_kspace.io.staging import staging_beside
from napari_kspace.io.writing import write_drawn
from tests.support.files import KSPACE
from tests.support.truth import nrmse, rss, scan_of

STACK = np.stack([KSPACE, 2 * KSPACE, 3 * KSPACE])
GEOMETRY = Geometry(
    voxel_size=(5.0, 2.0, 0.5),
    orientation=((0.0, 0.0, 1.0), (0.0, 1.0, 0.0), (1.0, 0.0, 0.0)),
    position=(1.0, 2.0, 3.0),
    displayed_fov=(48.0, 8.0),
    read_first=True,
)
STEP = Step("deghost", "joint", {"offsets": (-8.5, 8.0), "support": np.eye(24, 32) > 0, "x": None})


def full_result(version):
    """What each version_N.kspace.h5 was written from."""
    kspace = (np.arange(2 * 2 * 4 * 6) * (1 + 2j)).reshape(2, 2, 4, 6)
    source = replace(
        scan_of(kspace),
        geometry=GEOMETRY,
        notes=("Größe <b>",),
        calibration=np.complex64(kspace[:1, :, 1:3]),
        noise_covariance=np.eye(2, dtype=np.complex64),
        acquisition_order=np.array([0, -1, 1, -2]),
        phantom={"size": 6, "measured": None},
        encoding=None,
    )
    if version > 1:
        source = replace(
            source,
            encoding="3d",
            volume_mask=np.arange(2 * 4 * 6).reshape(2, 1, 4, 6) % 5 > 0,
            shots=np.arange(-1, 7, dtype=np.int32).reshape(2, 4),
            breathing=np.array([0.5, np.nan, 2, 3]),
            is_doubtful=True,
        )
    if version > 2:
        order = np.arange(7, dtype=np.int32)
        table = Readouts(
            stack=(), plane=0 * order, line=order % 4 - 2, partition=order // 4 - 1, time=order / 8
        )
        protocol = {"sequence": "<gré>", "echo_times_ms": (2.5, 5.0), "echo_train_length": 3}
        source = replace(source, readouts=table, protocol=protocol, header={"a/b": "1 2"})
    scan = replace(source, kspace=2 * source.kspace, history=(STEP,), has_phase=False)
    extras = {"a/b": np.ones((2, 3), bool), "none": np.zeros((2, 0)), "number": np.arange(2.0)}
    report = {"method": "joint", "metrics": {"G": [1.5, None]}, "notes": ["é"]}
    return nk.Result(scan=scan, source=source, extras=extras, report=report)


@pytest.mark.parametrize("version", [1, 2, 3, None], ids=lambda n: f"version {n or 'now'}")
def test_our_format_restores_a_result_whole(tmp_path, version):
    result, path = (
        full_result(version or 3),
        Path(__file__).with_name(f"version_{version}.kspace.h5"),
    )
    restored = nk.read_result(path if version else nk.write(tmp_path / "a.KSPACE.H5", result))
    assert restored.report == result.report
    np.testing.assert_equal(dict(restored.extras), result.extras)
    for ours, theirs in ((restored.scan, result.scan), (restored.source, result.source)):
        for name in {field.name for field in fields(nk.Scan)} - {"origin"}:
            if isinstance(expected := getattr(theirs, name), np.ndarray):
                assert_array_equal(getattr(ours, name), expected, strict=True)
            elif isinstance(expected, Readouts):
                np.testing.assert_equal(vars(ours.readouts), vars(expected))
            else:
                assert getattr(ours, name) == expected


def test_drawn_layers_come_back_in_their_order(tmp_path):
    shapes = tuple(np.arange(2.0 * n).reshape(n, 2) for n in range(2, 14))
    drawings = [
        Drawing("seeds / é", "shapes", shapes, {"types": ["path"] * 12}),
        Drawing("none yet", "shapes", ()),
        Drawing("marks", "labels", (np.arange(24, dtype=np.uint8).reshape(2, 3, 4),)),
    ]
    path = write_drawn(tmp_path / "a.kspace.h5", scan_of(KSPACE), drawings)
    np.testing.assert_equal([*map(vars, saved_drawings(nk.read(path)))], [*map(vars, drawings)])
    assert saved_drawings(nk.read(Path(__file__).with_name("version_2.kspace.h5"))) == []


def test_a_scan_is_not_a_result_and_a_newer_version_is_refused(tmp_path):
    path = nk.write(tmp_path / "a.kspace.h5", scan_of(KSPACE))
    with pytest.raises(nk.KspaceError, match="not a saved result"):
        nk.read_result(path)
    with h5py.File(path, "r+") as file:
        assert_array_equal(file["scan/kspace"], KSPACE)
        file.attrs["napari_kspace_format"] = 99
    with pytest.raises(nk.KspaceError, match=r"version is 99.*Upgrade"):
        nk.read(path)


def test_scipy_reads_our_mat_file_and_so_do_we(tmp_path):
    path = nk.write(tmp_path / "a.mat", replace(scan_of(STACK), geometry=GEOMETRY))
    variables = scipy.io.loadmat(path)
    assert_array_equal(variables["kspace"], STACK.T)
    assert variables["axes"][0] == "read,phase,coil,slice"
    assert variables["spacing_mm"].tolist() == [[0.5, 2, 1, 5]]
    assert_array_equal(nk.read(path).kspace, STACK)


def test_pillow_reads_our_tiff_and_so_do_we(tmp_path):
    path = nk.write(tmp_path / "a.tif", replace(scan_of(STACK), geometry=GEOMETRY))
    with Image.open(path) as picture:
        picture.seek(2)
        assert nrmse(np.asarray(picture), rss(STACK[2]).T) < 1e-6
        assert (picture.n_frames, picture.info["resolution"]) == (3, (0.5, 2))
    assert nrmse(nk.read(path).image(), rss(STACK).swapaxes(1, 2)) < 1e-5


def test_a_write_that_fails_midway_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(path, export):
        path.write_bytes(b"half")
        raise OSError(28, "No space left on device")

    (tmp_path / "a.nii").write_text("old")
    monkeypatch.setitem(writing.WRITERS, ".nii", writing.Writer(fail))
    with pytest.raises(nk.KspaceError, match="No space left"):
        nk.write(tmp_path / "a.nii", scan_of(KSPACE), overwrite=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_gives_our_error_and_leaves_nothing(tmp_path):
    script = """
import resource, sys
import napari_kspace as nk
scan = nk.phantom(size=64, coils=4)
nk.write(sys.argv[1] + "/first.png", scan).unlink()
for limit in (0, 500, 3000, 8192):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, -1))
    for ending in ("kspace.h5", "nii", "tif", "mat", "cfl", "npy", "png", "mrd", "mif", "dcm"):
        try:
            nk.write(f"{sys.argv[1]}/a.{ending}", scan)
        except nk.KspaceError as error:
            print(error)
"""
    run = subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
    assert run.stdout.count("cannot be written") == 4 * 10
    assert not list(tmp_path.iterdir())


def test_content_that_a_format_cannot_hold_is_refused(tmp_path):
    with pytest.raises(nk.KspaceError, match="cannot hold kspace"):
        nk.write(tmp_path / "a.nii", scan_of(KSPACE), content="kspace")
    with pytest.raises(nk.KspaceError, match="has no phase"):
        nk.write(tmp_path / "a.nii", replace(scan_of(KSPACE), has_phase=False), content="phase")


KILLED = """
import os, signal, sys
from napari_kspace.cli.main import main
from napari_kspace.io import writing

def stop(path, export):
    path.write_bytes(b"half")
    os.kill(os.getpid(), getattr(signal, sys.argv[1]))
    signal.pause()

writing.WRITERS[".nii"] = writing.Writer(stop)
sys.exit(main(["convert", "a.npy", "-o", "b.nii"]))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize(("name", "status", "left"), [("SIGTERM", 143, 0), ("SIGKILL", -9, 1)])
def test_a_stopped_write_is_tidied_at_once_or_by_the_next(tmp_path, name, status, left):
    np.save(tmp_path / "a.npy", KSPACE)
    run = subprocess.run([sys.executable, "-c", KILLED, name], cwd=tmp_path, capture_output=True)
    assert (run.returncode, len(list(tmp_path.glob(".*")))) == (status, left)
    with staging_beside(tmp_path / "running") as staging:
        nk.write(tmp_path / "c.npy", scan_of(KSPACE))
        assert list(tmp_path.glob(".*")) == [staging.parent]
