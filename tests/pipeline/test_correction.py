import json
import threading

import numpy as np
import pytest

import napari_kspace as nk
from tests.support.truth import head_kspace, nrmse, scan_of


def flawed(coils=1, **artifacts):
    truth = nk.phantom("abdomen", size=96, coils=coils, phase=1)
    return nk.simulate(truth, noise=0.02, **artifacts)


def names(findings):
    return [finding.artifact for finding in findings]


@pytest.mark.parametrize(
    ("artifact", "options", "evidence"),
    [
        ("acceleration", {"coils": 6, "acceleration": 3}, "One line in 3"),
        ("partial_fourier", {"partial_fourier": 0.625}, "phase"),
        ("truncation", {"truncation": 48}, "48 x 48"),
        ("ghosts", {"ghosts": "gaussian low-pass", "ghost_offsets": (-30, 30)}, "-30, +30"),
        ("rigid_motion", {"translation": (3, 2), "motion": "periodic"}, "periodically"),
    ],
)
def test_each_artifact_is_found_alone_with_its_evidence(artifact, options, evidence):
    first, *others = nk.diagnose(flawed(**options).scan)
    assert (first.artifact, evidence in first.evidence) == (artifact, True)
    assert set(names(others)) <= {"truncation"}  # a phantom's sharp edges do ring


def test_mixed_artifacts_are_corrected_in_order_with_rising_progress():
    simulated, seen = flawed(coils=6, acceleration=2, partial_fourier=0.75, truncation=80), []
    result = nk.correct(simulated.scan, progress=seen.append)
    order = ["sense", "partial_fourier", "unring"]
    report = json.loads(json.dumps(result.report))
    assert [step.function for step in result.scan.history] == ["simulate", *order]
    assert [step["function"] for step in report["steps"]] == order
    assert {"refocus", "deghost", "repair"} < {entry["function"] for entry in report["skipped"]}
    truth = simulated.source.image()
    assert nrmse(result.image, truth) < 0.7 * nrmse(simulated.image, truth)
    assert (seen == sorted(seen), seen[-1]) == (True, 1)


def test_a_clean_scan_comes_back_and_ringing_removal_is_only_offered():
    scan = scan_of(head_kspace())
    result = nk.correct(scan)
    assert nk.diagnose(scan) == ()
    assert result.scan is scan
    assert "on request" in result.report["skipped"][-1]["reason"]
    assert nk.correct(scan, artifacts="truncation").scan.history[0].function == "unring"


def test_what_cannot_be_unfolded_is_left_alone_and_explained():
    scan = flawed(acceleration=2, truncation=64).scan
    assert "cannot be corrected" in nk.diagnose(scan)[0].evidence
    result = nk.correct(scan)
    assert result.scan is scan
    assert "coil" in result.report["notes"][1]


def test_a_finding_in_a_stack_says_where_it_is():
    stack = np.stack([head_kspace((32, 32), 1)] * 20)
    stack[10:, :, :12] = 0
    (finding,) = nk.diagnose(scan_of(stack))
    assert finding.evidence.startswith("In 4 of 8 slices examined. At slice 1")


def test_mistakes_and_cancelling_raise():
    scan, cancel = scan_of(head_kspace()), threading.Event()
    cancel.set()
    for function in (nk.correct, nk.diagnose):
        with pytest.raises(nk.CancelledError):
            function(scan, cancel=cancel)
        with pytest.raises(nk.KspaceError, match="takes a Scan"):
            function(scan.kspace)
    with pytest.raises(nk.KspaceError, match="'blur' is no artifact"):
        nk.correct(scan, artifacts=["ghosts", "blur"])


@pytest.mark.parametrize("name", ["gre.dat", "se_t1_sag_data.mat", "bruker_flash"])
def test_no_motion_is_found_in_a_still_real_scan(scans, name):
    assert not {"ghosts", "rigid_motion"} & set(names(nk.diagnose(nk.read(scans / name))))


def test_findings_are_announced_as_they_come_and_those_of_the_mask_first():
    truth = nk.phantom("abdomen", size=64, coils=6, phase=1)
    kspace = np.array(nk.simulate(truth, acceleration=2, noise=0.02).scan.kspace)
    kspace[:, 10, 50] += 10
    scan = nk.Scan.from_array(kspace, truth.axes)
    heard = []
    findings = nk.diagnose(scan, on_finding=heard.append)
    assert [finding.artifact for finding in heard[:2]] == ["acceleration", "spikes"]
    assert [finding.artifact for finding in findings[:2]] == ["spikes", "acceleration"]
    assert set(heard) == set(findings)
