"""Which axis of a square array is phase, where only its artifacts can tell."""

from dataclasses import replace

import numpy as np
import pytest

import napari_kspace as nk
from tests.support.faults import scanned
from tests.support.motion import error_left, shifted
from tests.support.truth import head, head_kspace, nrmse, scan_of

SHAPE = (96, 96)


def read(tmp_path, kspace):
    np.save(path := tmp_path / "scan.npy", kspace)
    return nk.read(path)


@pytest.mark.parametrize("is_swapped", [False, True])
def test_ghosts_show_the_phase_axis(tmp_path, is_swapped):
    kspace = scanned(moved=np.arange(96) % 16 == 3, image=head(SHAPE))
    scan = read(tmp_path, kspace.mT if is_swapped else kspace)
    assert not scan.is_doubtful
    assert nrmse(scan.kspace, kspace) < 1e-6


def test_an_open_guess_is_doubtful_and_correct_tries_both(tmp_path):
    still = head_kspace(SHAPE, 2, noise=0.02)
    moved = shifted(still, 0, 1.5 * np.sin(np.arange(96) / 3))
    scan = read(tmp_path, moved.mT)
    assert (scan.is_doubtful, scan.geometry.read_first) == (True, False)
    nk.write(tmp_path / "scan.kspace.h5", scan)
    result = nk.correct(nk.read(tmp_path / "scan.kspace.h5"))
    assert "phase and read were exchanged" in " ".join(result.report["notes"])
    assert error_left(replace(result, source=scan_of(moved)), still) < 0.5
