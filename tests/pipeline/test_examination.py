"""Which slices of a stack are examined, and what they borrow from each other."""

import numpy as np
import pytest

import napari_kspace as nk
from tests.support import faults
from tests.support.sense import lines
from tests.support.truth import head_kspace
from tests.support.turning import LINE, POSES, scanned

AXES = "slice,coil,phase,read"


def found_in(kspace, name, axes=AXES, **given):
    findings = nk.diagnose(nk.Scan.from_array(kspace, axes, **given))
    return next(finding for finding in findings if finding.artifact == name)


def test_the_one_slice_with_bad_lines_is_named():
    planes = [*[faults.scanned()] * 3, faults.scanned(moved=abs(faults.LINES - 54) <= 1)]
    assert found_in(np.stack(planes), "corrupted_lines").slices == ((3,),)


@pytest.mark.parametrize(
    ("count", "filled"), [(3, [1, 2]), (6, [0, 5]), (20, [0])], ids=["first", "middle", "most"]
)
def test_empty_slices_are_not_examined(count, filled):
    kspace, mask = np.zeros((count, 2, 32, 32), complex), abs(np.arange(32) - 15.5)[:, None] < 10
    kspace[filled] = head_kspace((32, 32), 2)
    finding = found_in(kspace, "truncation", mask=mask)
    assert finding.slices == tuple((at,) for at in filled)


def test_frames_borrow_the_calibration_of_the_first():
    shots = LINE // 2 % 4
    masks = np.stack([lines(80, 2), lines(80, 2, 0)])[:, None]
    frames = np.stack([scanned(POSES[0 * shots]), scanned(POSES[shots])]) * masks
    finding = found_in(frames, "rigid_motion", "repetition,coil,phase,read", shots=shots)
    assert finding.slices == ((1,),)
