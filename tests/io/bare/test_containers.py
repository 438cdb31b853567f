import subprocess

import h5py
import hdf5storage
import numpy as np
import pytest
import scipy.io

import napari_kspace as nk
from tests.support.truth import head_kspace, nrmse, rss, scan_of

KSPACE = head_kspace()


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        for name, value in variables.items():
            file[f"exam/{name}"] = value


def save_version_73(path, variables):
    hdf5storage.savemat(str(path), variables, appendmat=False, store_python_metadata=False)


def save_npz(path, variables):
    with path.open("wb") as file:
        np.savez_compressed(file, **variables)


def save_version_5(path, variables):
    scipy.io.savemat(path, variables, appendmat=False, do_compression=True)


SAVERS = [save_npz, save_version_5, save_version_73, save_hdf5]


@pytest.mark.parametrize("save", SAVERS)
def test_the_scan_is_found_among_other_variables_whatever_the_extension(tmp_path, save):
    path = tmp_path / "größe.BIN"
    maps = np.ones((8, 48, 64), complex)
    save(path, {"mask": np.ones((48, 64)), "maps": maps, "data": KSPACE, "comment": "a string"})
    path.chmod(0o444)
    scan = nk.read(path)
    np.testing.assert_array_equal(scan.kspace, KSPACE)
    assert "Guessed the variable" in scan.notes[0]
    with pytest.raises(nk.KspaceError, match=r"no variable 'nope'. Choose from: \S*data"):
        nk.read(path, variable="nope")


@pytest.mark.parametrize("save", SAVERS)
def test_parts_in_two_variables_are_joined(tmp_path, save):
    save(tmp_path / "scan", {"k_real": KSPACE.real, "k_imag": KSPACE.imag})
    np.testing.assert_array_equal(nk.read(tmp_path / "scan").kspace, KSPACE)


@pytest.mark.parametrize("save", [save_version_5, save_version_73])
def test_an_array_inside_a_struct_is_found(tmp_path, save):
    save(tmp_path / "scan.mat", {"exam": {"first": KSPACE, "second": KSPACE[:2], "te": 5.0}})
    np.testing.assert_array_equal(nk.read(tmp_path / "scan.mat").kspace, KSPACE)
    chosen = nk.read(tmp_path / "scan.mat", variable="exam.second", axes="coil,phase,read")
    np.testing.assert_array_equal(chosen.kspace, KSPACE[:2])


@pytest.fixture
def bart(program, tmp_path):
    def run(command):
        subprocess.run([program("bart"), *command.split()], cwd=tmp_path, check=True)

    return run


def samples(path, shape):
    return np.fromfile(path, np.complex64).reshape(shape)


@pytest.mark.parametrize("name", ["k", "k.cfl", "k.hdr"])
def test_barts_kspace_gives_barts_image(bart, tmp_path, name):
    for command in ("phantom -x 64 -k -s 4 full", "resize -c 1 48 full k", "fft -iu 3 k coils"):
        bart(command)
    bart("rss 8 coils image")
    expected = samples(tmp_path / "image.cfl", (48, 64)).real
    assert nrmse(nk.read(tmp_path / name).image(), expected) < 1e-5


def test_a_bart_plane_on_axes_1_and_2_is_found(bart, tmp_path):
    for command in ("phantom -x 48 -k -s 4 k", "transpose 0 2 k turned"):
        bart(command)
    turned, plain = (nk.read(tmp_path / name) for name in ("turned", "k"))
    assert turned.kspace.shape == (4, 48, 48)
    assert nrmse(turned.image().T, plain.image()) < 1e-5


def test_bart_reconstructs_what_we_write(bart, tmp_path):
    kspace = np.stack([KSPACE, 2 * KSPACE[:, ::-1]])
    nk.write(tmp_path / "k.cfl", scan_of(kspace))
    for command in ("fft -iu 3 k coils", "rss 8 coils image"):
        bart(command)
    assert nrmse(samples(tmp_path / "image.cfl", (2, 48, 64)), rss(kspace)) < 1e-5
    np.testing.assert_array_equal(nk.read(tmp_path / "k.cfl").kspace, kspace)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_header_saved_on_windows_is_read(tmp_path, encoding):
    KSPACE.tofile(tmp_path / "k.cfl")
    text = "# Command\r\nphantom 7\r\n\r\n# Dimensions \r\n64\t48 1 4 \r\n"
    (tmp_path / "k.hdr").write_bytes(text.encode(encoding))
    np.testing.assert_array_equal(nk.read(tmp_path / "k.cfl").kspace, KSPACE)
