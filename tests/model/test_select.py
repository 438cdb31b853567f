"""Selection by prediction: mixed artifacts are told apart, and their look-alikes are left."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import napari_kspace as nk
from napari_kspace.engine.method import CorrectedPlane
from napari_kspace.engine.planes import scaled_plane
from napari_kspace.methods.modelled import without
from napari_kspace.model.guard import harm
from napari_kspace.model.select import Model, Selection, select
from napari_kspace.model.term import Term
from napari_kspace.physics.solvers import no_report
from tests.support import faults, turning
from tests.support.truth import coil_maps, complex_noise, fft, head, ifft, positions, scan_of

SHAPE, LINES = faults.SHAPE, faults.LINES
Y, X = positions(SHAPE)


def plane_of(kspace):
    return scaled_plane(scan_of(kspace), ())


@dataclass(frozen=True, eq=False)
class LineGains(Term):
    """The example of the manual's architecture page."""

    artifact = "line_gains"
    gains: np.ndarray

    def describe(self, plane):
        return "The receiver's gain changed from line to line."

    def applied(self, encoding, block, kept):
        return encoding.times(self.gains[block.rows, None])

    def removed(self, plane, others, tick):
        return CorrectedPlane(np.complex64(plane.kspace / self.gains[:, None]), plane.mask)


def test_a_new_term_is_kept_only_where_it_predicts_and_the_best_proposal_wins():
    right, wrong = (1 + 0.3 * np.cos(rate * LINES) for rate in (1.1, 0.7))
    starts = {"line_gains": lambda plane, tick: map(LineGains, (wrong, np.sqrt(right), right))}
    still, spoiled = (
        select(Model(plane_of(faults.scanned() * gains[:, None]), no_report), starts).selection
        for gains in (right**0, right)
    )
    assert still.terms == ()
    assert [term.gains is right for term in spoiled.terms] == [True]


@pytest.mark.parametrize(
    ("gains", "problem"),
    [
        (np.where(LINES == 3, np.nan, 1), "not finite"),
        (np.full(len(LINES), 0.01), "gains energy"),
        (1 + 0.3 * np.cos(LINES), "predicts hidden samples worse"),
    ],
)
@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_removal_that_harms_is_dropped_and_named(gains, problem):
    plane = plane_of(faults.scanned())
    answer = without(plane, Selection((LineGains(gains),)), ["line_gains"], no_report)
    assert (answer.changed, answer.kspace is plane.kspace) == (False, True)
    assert answer.metrics == {"line_gains": "found but not corrected"}
    assert problem in answer.notes[0]
    assert harm(plane, plane.kspace, no_report) is None


def _vials():
    places = [(y, x) for y in (-0.6, -0.2, 0.2, 0.6) for x in (-0.5, 0, 0.5)]
    return sum((1 if y == -0.2 else 0.3) * (np.hypot(Y - y, X - x) < 0.13) for y, x in places)


def _wrapped():
    tall = head((2 * SHAPE[0] - 30, SHAPE[1])) * coil_maps((2 * SHAPE[0] - 30, SHAPE[1]), 6)
    return fft(np.pad(tall, ((0, 0), (0, 30), (0, 0))).reshape(6, 2, *SHAPE).sum(axis=1))


LOOK_ALIKES = {
    "rack of vials": lambda: faults.scanned(6, image=_vials()),
    "rack of vials, one coil": lambda: faults.scanned(1, image=_vials()),
    "point at the centre": lambda: faults.scanned(image=head(SHAPE) + 9 * (np.hypot(Y, X) == 0)),
    "wrapped": lambda: _wrapped() + faults.scanned(6, image=0 * Y),
    "cut on all sides": lambda: fft(ifft(faults.scanned(8))[:, 18:-18, 16:-16]),
    "filtered": lambda: faults.scanned() * np.outer(*map(np.hamming, SHAPE)),
    "echo train": lambda: faults.scanned() * 0.85 ** (abs(LINES - 48) // 6)[:, None],
    "dead coil": lambda: faults.scanned(6) * (np.arange(6) != 2)[:, None, None],
    "empty": lambda: faults.scanned(image=0 * Y),
}


@pytest.mark.parametrize("name", LOOK_ALIKES)
def test_a_still_object_that_resembles_an_artifact_is_left(name):
    steps = nk.correct(scan_of(LOOK_ALIKES[name]())).report["steps"]
    assert {step["function"] for step in steps} <= {"unring"}


def test_a_copy_in_one_coil_is_only_suspected_and_deghost_removes_it_when_asked():
    still = faults.scanned(1, image=head(SHAPE) * (abs(Y) < 0.4))
    scan = scan_of(still * (1 + 0.3 * np.exp(-2j * np.pi * 31 * (LINES - 48) / 96))[:, None])
    report = nk.correct(scan).report
    assert "deghost" not in [step["function"] for step in report["steps"]]
    assert report["findings"][0]["function"] == ""
    assert "a ghost or a second object" in report["findings"][0]["evidence"]
    assert faults.share_left(nk.deghost(scan), still) < 0.2


def test_motion_and_faults_together_are_each_named(rng):
    shots = turning.LINE % 4
    kspace = turning.scanned(turning.POSES[shots])
    kspace[:, 12, 50] += 5 * complex_noise(rng, 6)
    scan = nk.Scan.from_array(kspace, "coil,phase,read", shots=shots)
    found = {finding.artifact for finding in nk.diagnose(scan)} - {"truncation"}
    assert found == {"spikes", "rigid_motion"}


def test_a_numerical_failure_costs_only_its_own_slice():
    from napari_kspace.engine.runner import run
    from napari_kspace.methods.repair import REPAIR

    def fragile(plane, options, tick):
        if plane.index == (1,):
            raise np.linalg.LinAlgError
        return CorrectedPlane(2 * plane.kspace, plane.mask)

    method = replace(REPAIR.methods[0], correct=fragile)
    scan = scan_of(np.stack([faults.scanned(1)] * 3))
    result = run(replace(REPAIR, methods=(method,)), scan, "refill", {}, workers=1)
    ratios = np.linalg.norm(result.scan.kspace, axis=(2, 3)) / np.linalg.norm(scan.kspace[0])
    assert ratios.ravel() == pytest.approx([2, 1, 2], rel=1e-4)
    assert "Slice 1" in (note := result.report["notes"][0]) or "slice 1" in note
    assert "numerical failure" in note
