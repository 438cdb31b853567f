"""What `correct` says is left, and the harm that it must not do."""

from dataclasses import replace

import numpy as np
import pytest

import napari_kspace as nk
from napari_kspace.cli.main import main
from napari_kspace.core.provenance import Step
from napari_kspace.pipeline.correction import correct_as_planned
from napari_kspace.pipeline.plan import Plan
from tests.support.faults import LINES, SHAPE, interference, scanned, spikes, zipper
from tests.support.truth import head, head_kspace, positions, scan_of

MOTION = {"refocus", "deghost"}


def functions(result):
    return [step["function"] for step in result.report["steps"]]


def test_each_outcome_names_its_slices():
    stack = np.stack([scanned(1) + interference(1)] * 3)
    stack[[0, 2]] += spikes(1)
    report = nk.correct(scan_of(stack), artifacts="spikes,interference").report
    assert [(o["artifact"], o["outcome"], o["slices"]) for o in report["outcomes"]] == [
        ("interference", "found but not corrected", [[0], [1], [2]]),
        ("spikes", "removed", [[0], [2]]),
    ]
    assert report["notes"][:2] == [
        "Broad interference: found but not corrected on all slices.",
        "Spikes: removed on slices 0, 2.",
    ]
    assert "Found nothing" not in " ".join(report["notes"])


def test_a_spike_is_found_on_a_slice_that_nothing_else_examines():
    stack = np.stack([head_kspace((24, 24), 1)] * 30)
    stack[0, 0, 3, 5] = 9
    assert nk.diagnose(scan_of(stack))[0].slices == ((0,),)


def test_two_repairs_keep_their_extras_and_replay(tmp_path):
    scan = scan_of(scanned() + spikes(4) + zipper(4))
    assert [finding.artifact for finding in nk.diagnose(scan)][:2] == ["spikes", "zipper"]
    result = nk.correct(scan, artifacts="zipper,spikes")
    assert [result.extras[f"{name}_replaced"].sum() for name in ("repair", "repair_2")] == [2, 0]
    replayed = nk.correct(scan, recipe=nk.save_recipe(tmp_path / "recipe.json", result))
    assert np.array_equal(replayed.scan.kspace, result.scan.kspace)


def test_a_plan_runs_tuned_steps_and_can_stop_early():
    scan, tuned = scan_of(scanned(1) + spikes(1)), Step("unring", "window", {})
    plan = Plan(artifacts=("spikes", "truncation"), tuned={"truncation": tuned})
    whole, part = (
        correct_as_planned(scan, replace(plan, stop_before=stop), None, None, None).scan
        for stop in (None, "truncation")
    )
    assert [step.method for step in whole.history] == ["refill", "window"]
    assert part.history == whole.history[:1]


def test_lines_that_disagree_for_no_known_reason_are_not_called_clean(rng):
    gains = 1 + 0.4 * rng.normal(size=(4, SHAPE[0], 1))  # each receiver's own, on each line
    report = nk.correct(scan_of(scanned() * gains)).report
    assert "Unexplained disagreement: found but not corrected." in report["notes"]


def test_three_bad_lines_are_no_n2_ghost():
    kspace = np.array(nk.phantom("abdomen", size=128, coils=4, noise=0.05, phase=1, rng=0).kspace)
    kspace[:, 50:53] *= np.exp(2j)
    report = nk.correct(scan_of(kspace), artifacts="nyquist_ghost,corrupted_lines").report
    assert [entry["artifact"] for entry in report["outcomes"]] == ["corrupted_lines"]


def test_a_doubtful_scan_gets_no_motion_step_and_says_so():
    jerked = nk.simulate(nk.phantom("abdomen", size=64), translation=(3, 2)).scan
    trusted, doubted = (
        nk.correct(replace(jerked, is_doubtful=doubt), artifacts="rigid_motion")
        for doubt in (False, True)
    )
    assert (functions(trusted), functions(doubted)) == (["refocus"], [])
    assert "may have moved" in trusted.report["notes"][-1]
    assert "misread" in doubted.report["notes"][0]
    assert "rigid_motion" not in {f.artifact for f in nk.diagnose(doubted.source)}


@pytest.mark.parametrize("factor", [2, 3])
def test_the_noise_of_an_unfolded_scan_is_no_ghost(factor):
    mask = ((LINES % factor == 0) | (abs(LINES - 48) < 10))[:, None]
    report = nk.correct(scan_of(scanned(8, noise=0.1) * mask)).report
    assert [entry["artifact"] for entry in report["outcomes"]] == ["acceleration"]


def test_a_published_method_runs_but_warns_when_the_evidence_is_against_it():
    still = scanned()
    modulated = still * (1 + 0.4 * np.cos(1.1 * LINES))[:, None]
    half = positions(SHAPE)[0] < 0.2  # leaves part of the head outside
    harmed = nk.deghost(scan_of(still), "hedley", half & (head(SHAPE) > 0)).report
    helped = nk.deghost(scan_of(modulated), "hedley").report
    assert (harmed["changed"], harmed["notes"][0][:8]) == (True, "Warning:")
    assert (helped["changed"], helped["notes"]) == (True, [])


def test_motion_steps_refuse_a_3d_scan_whose_slices_fold():
    kspace = np.stack([head_kspace()] * 8, axis=1)
    kspace[:, 1::2] = 0
    for function in (nk.deghost, nk.refocus):
        with pytest.raises(nk.KspaceError, match="sense first"):
            function(nk.Scan.from_array(kspace, "coil,partition,phase,read"))


def test_the_batch_page_says_what_is_left(tmp_path):
    source = tmp_path / "noisy.kspace.h5"
    nk.write(source, scan_of(scanned(1) + interference(1) + spikes(1)))
    assert main(["correct", str(source), "-o", str(tmp_path / "out")]) == 0
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "In 1, an artifact was found but not corrected." in page
    assert page.count("Spikes: removed.") == 1
    assert '"outcome left">Broad interference: found but not corrected.' in page


def test_real_interference_is_named_and_not_taken_for_motion(scans):
    result = nk.correct(nk.read(scans / "low_field_interference.mat"))
    assert result.report["notes"][0] == "Broad interference: reduced on all slices."
    assert not MOTION & set(functions(result))
