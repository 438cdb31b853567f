import io
import pickle

import numpy as np
import pytest

import napari_kspace as nk
from tests.support.truth import head_kspace


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


CASES = {
    "empty": (b"", "empty"),
    "cut short": (npy(head_kspace())[:-1000], "1,000 of 98,432 bytes are missing"),
    "NaN": (npy(np.where(np.eye(48, 64), np.nan, head_kspace()[0])), "48 of 3072 values are NaN"),
    "zeros": (npy(np.zeros((32, 32), complex)), "all zeros"),
    "one-dimensional": (npy(np.arange(100.0)), "one-dimensional"),
    "pickle": (pickle.dumps(Trap()), "pickle"),
    "pickled array": (npy(np.array([Trap(), Trap()])), "pickle"),
    "text": (b"time,signal\n1,2\n", "text, not MRI data"),
    "picture": (b"\x89PNG\r\n\x1a\n" + bytes(99), "PNG picture"),
    "table": (npy(np.arange(300.0).reshape(100, 3)), "table"),
    "noise": (npy(np.random.default_rng(0).random((64, 64))), "does not look like MRI"),
    "mask": (npy(np.eye(32, dtype=bool)), "mask"),
    "magnitude of k-space": (npy(np.abs(head_kspace()[0])), "magnitude of k-space"),
}


@pytest.mark.parametrize("case", CASES)
def test_a_bad_file_is_named_with_its_cause(tmp_path, case):
    content, cause = CASES[case]
    (tmp_path / "bad.npy").write_bytes(content)
    with pytest.raises(nk.KspaceError, match=rf"^bad\.npy: .*{cause}"):
        nk.read(tmp_path / "bad.npy")


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        (None, r"k\.hdr is missing"),
        ("# Dimensions\n64 48 1 5\n", "24,576 of 122,880 bytes are missing"),
        ("# Dimensions\n64 48 1 3\n", "describes 73,728"),
        ("# Dimensions\n64,48,1,4\n", "not a BART header"),
        ("# Dimensions\n999999 999999 999\n", "limit"),
        ("# Dimensions\n64 48 1 4\n# napari-kspace\nversion=99\n", "Upgrade"),
    ],
)
def test_a_bart_header_that_does_not_fit_is_refused(tmp_path, header, cause):
    head_kspace().tofile(tmp_path / "k.cfl")
    if header:
        (tmp_path / "k.hdr").write_text(header)
    with pytest.raises(nk.KspaceError, match=cause):
        nk.read(tmp_path / "k.cfl")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(nk.KspaceError, match=r"gone\.npy: There is no such file"):
        nk.read(tmp_path / "gone.npy")
