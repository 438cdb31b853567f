import json
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.image import imread

import napari_kspace as nk
from napari_kspace.cli.main import main
from napari_kspace.methods import FAMILIES
from tests.support.files import dicom_image, images, write_dicom_series
from tests.support.truth import head_kspace, nrmse, scan_of


@pytest.fixture(autouse=True)
def _folder_with_a_scan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    np.save("head.npy", head_kspace())


def test_info_says_what_was_read_and_guessed(capsys):
    assert main(["info", "head.npy"]) == 0
    assert "Guessed the axes coil,phase,read" in capsys.readouterr().out
    assert main(["info", "--json", "head.npy", "--axes", "slice,phase,read"]) == 0
    assert json.loads(capsys.readouterr().out)["shape"] == [4, 1, 48, 64]


def test_a_command_gives_what_its_function_gives():
    assert (
        main(
            [
                "unring",
                "head.npy",
                "--method",
                "tv",
                "--zoom",
                "2",
                "--iterations",
                "5",
                "-o",
                "out.npy",
            ]
        )
        == 0
    )
    expected = nk.unring(scan_of(head_kspace()), "tv", zoom=2, iterations=5).image
    assert nrmse(np.load("out.npy"), expected) < 1e-6


def test_one_bad_file_does_not_stop_the_rest(tmp_path, capsys):
    (tmp_path / "bad.npy").touch()
    assert main(["convert", "bad.npy", "head.npy", "-o", "out", "--format", "cfl"]) == 1
    np.testing.assert_array_equal(nk.read("out/head.cfl").kspace, head_kspace())
    assert "bad.npy" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("unring gone.npy -o out.npy", "no such file"),
        ("unring head.npy -o head.npy --overwrite", "is an input"),
        ("unring head.npy -o out.npy --zoom 99", "from 1 to 8"),
        ("unring head.npy -o out.npy --zoo 2", "unrecognized"),
        ("unring head.npy", "required"),
        ("unrnig head.npy", "try 'unring'"),
        ("convert head.npy head.npy -o out", "--format"),
        ("convert head.npy a/HEAD.npy -o out --format npy", "would both be written"),
        ("correct head.npy -o out.h5", "names no format"),
        ("info ~no-such-user.npy", "no such file"),
        ("head.npy", "no display"),
    ],
)
def test_an_error_is_one_line_and_writes_nothing(tmp_path, capsys, command, cause):
    try:
        status = main(command.split())
    except SystemExit as stop:
        status = stop.code
    (line,) = capsys.readouterr().err.splitlines()
    assert status in (1, 2)
    assert cause in line
    assert [path.name for path in tmp_path.iterdir()] == ["head.npy"]


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.function)
def test_help_lists_every_option(family, capsys):
    with pytest.raises(SystemExit):
        main([family.function.replace("_", "-"), "--help"])
    text = capsys.readouterr().out
    for method in family.methods:
        for option in method.declared_options:
            assert f"--{option.name.replace('_', '-')}" in text


def test_with_no_display_the_demo_writes_a_picture_and_replaces_none(tmp_path, capsys):
    (tmp_path / "napari-kspace-demo.png").write_text("mine")
    assert main(["demo"]) == 0
    written = tmp_path / "napari-kspace-demo-2.png"
    assert str(written) in capsys.readouterr().out
    assert imread(written).std() > 0.2
    assert (tmp_path / "napari-kspace-demo.png").read_text() == "mine"


def test_help_and_import_load_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "napari_kspace", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "napari_kspace.methods" in loaded
    heavy = {"napari", "qtpy", "numba", "h5py", "matplotlib", "dask", "skimage", "pydicom"}
    assert not loaded & {*heavy, "scipy.fft", "scipy.ndimage", "scipy.linalg", "scipy.optimize"}


def test_a_simulation_of_a_phantom_is_saved_as_kspace():
    words = "simulate --phantom simple --size 32 --coils 2 --translation -3,1 -o out.npy"
    assert main(words.split()) == 0
    expected = nk.simulate(nk.phantom("simple", size=32, coils=2), translation=(-3, 1))
    np.testing.assert_array_equal(np.load("out.npy"), expected.scan.kspace)
    assert main(["simulate", "-o", "other.npy"]) == 1


def test_each_failure_of_several_names_its_file(capsys):
    for name in ("a.npy", "b.npy"):
        np.save(name, head_kspace()[0])
    assert main(["sense", "a.npy", "b.npy", "-o", "out", "--format", "npy"]) == 1
    first, second = capsys.readouterr().err.splitlines()
    assert "a.npy: SENSE needs" in first
    assert "b.npy: SENSE needs" in second


def test_the_current_folder_lends_its_name_and_a_tilde_is_home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    monkeypatch.chdir(write_dicom_series(tmp_path / "knee", [dicom_image(images(1)[0])]))
    assert main(["convert", ".", "--output=~/out", "--format", "npy"]) == 0
    assert nrmse(np.load(tmp_path / "out/knee.npy"), images(1)[0]) < 1e-6


@pytest.mark.parametrize("command", ["convert", "correct --artifacts partial_fourier"])
def test_a_path_that_the_system_refuses_does_not_stop_the_rest(command, capsys):
    assert main([*command.split(), "x" * 300, "head.npy", "-o", "out", "--format", "npy"]) == 1
    assert "cannot be opened" in capsys.readouterr().err
    assert np.load("out/head.npy").shape[-2:] == (48, 64)
