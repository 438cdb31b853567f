import ismrmrd
import numpy as np
import pytest

import napari_kspace as nk
from tests.support.files import (
    KSPACE,
    mrd_header,
    readout,
    readouts,
    twix_line,
    write_mrd,
    write_twix,
)
from tests.support.motion import shifted
from tests.support.truth import fft, ifft

SHIFTS = np.random.default_rng(0).uniform(-2, 2, (2, 24)) * (np.arange(24) != 12)
MOVED = shifted(KSPACE, *SHIFTS)
AXES = {"read_dir": (1, 0, 0), "phase_dir": (0, 1, 0), "slice_dir": (0, 0, 1)}


def along_read(line):
    return shifted(KSPACE, 0, SHIFTS[1, line])[:, 12]


def along_phase(line):
    """It spans the readout's field of view, as that of a turned readout gradient does."""
    profile = ifft(shifted(KSPACE, SHIFTS[0, line], 0)[:, :, 16], (-1,))
    return fft(np.pad(profile, ((0, 0), (4, 4))), (-1,))


@pytest.mark.parametrize("echoes_lead", [True, False])
def test_ismrmrd_navigators_go_to_their_lines_and_directions(tmp_path, echoes_lead):
    flags, made = [ismrmrd.ACQ_IS_NAVIGATION_DATA], []
    for line in range(24):
        echoes = [
            readout(along_read(line), 0, flags, **AXES),
            readout(along_phase(line)[:, ::-1], 0, flags, read_dir=(0, -1, 0)),
            readout(np.ones((2, 32)), 0, flags, read_dir=(0, 0, 1)),
        ]
        image = [readout(MOVED[:, line], line, **AXES)]
        made += echoes + image if echoes_lead else image + echoes
    scan = nk.read(write_mrd(tmp_path / "scan.h5", made, mrd_header()))
    assert np.allclose(scan.kspace, MOVED, atol=1e-5)
    assert np.abs(nk.refocus(scan, "navigator").extras["trace"][:, :2] - SHIFTS.T).max() < 0.1


def test_twix_phase_stabilisation_echoes_are_navigators(tmp_path):
    made = []
    for line in range(24):
        made += [
            twix_line(MOVED[:, line], line),
            twix_line(along_read(line), 12, ["PHASESTABSCAN"]),
        ]
    trace = nk.refocus(nk.read(write_twix(tmp_path / "scan.dat", made)), "navigator").extras[
        "trace"
    ]
    assert np.abs(trace[:, 1] - SHIFTS[1]).max() < 0.05
    assert not trace[:, 0].any()


def test_references_before_the_scan_are_no_navigators(tmp_path):
    made = [readout(along_read(12), 0, [ismrmrd.ACQ_IS_PHASECORR_DATA]) for _ in range(8)]
    made += [readout(KSPACE[:, line], line) for line in range(24)]
    assert nk.read(write_mrd(tmp_path / "scan.h5", made)).navigators is None


@pytest.mark.parametrize("flags", [(23, 28), (23, 26), (24, 28)])
def test_feedback_navigators_follow_no_motion(tmp_path, flags):
    pairs = [(readout(KSPACE[:, 12], 12, flags), line) for line in readouts()]
    scan = nk.read(write_mrd(tmp_path / "a.h5", [own for pair in pairs for own in pair]))
    assert (scan.navigators, scan.breathing) == (None, None)
