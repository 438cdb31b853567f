"""`correct`: runs what a scan needs, in the right order."""

import os
import threading
from collections.abc import Iterable
from dataclasses import asdict
from itertools import takewhile

from napari_kspace.core.errors import CancelledError, KspaceError
from napari_kspace.core.provenance import Step
from napari_kspace.core.result import Result
from napari_kspace.core.scan import Scan
from napari_kspace.engine.runner import Progress, check_scan
from napari_kspace.methods.modelled import Known
from napari_kspace.model.catalogue import STARTS
from napari_kspace.pipeline import off_grid
from napari_kspace.pipeline.chain import Chain
from napari_kspace.pipeline.examination import (
    BY_AVERAGING,
    DOUBTFUL,
    LOOKS,
    NEED_MEASURED_LINES,
    Examination,
    folds_slices,
    is_misread,
    obstacle,
    with_other_phase_axis,
)
from napari_kspace.pipeline.findings import ARTIFACTS, Finding
from napari_kspace.pipeline.outcomes import entries, left_as_found, outcomes_of_step
from napari_kspace.pipeline.plan import Plan
from napari_kspace.pipeline.recipe import Recipe

_EXCHANGED = "The artifacts fit the other axis as phase, so phase and read were exchanged."
_USUAL_STEPS = 3  # for the progress, which cannot know what will be found


def correct(
    scan: Scan,
    *,
    artifacts: str | Iterable[str] | None = None,
    recipe: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
    workers: int | None = None,
) -> Result:
    """Find a scan's artifacts and correct each with its default method.

    The order is: repair samples, unfold, correct motion, fill partial Fourier, remove ringing. A
    clean scan comes back as it is.

    Parameters
    ----------
    scan
        Complex or magnitude data, from one coil or many.
    artifacts
        Treat these, named as in `Finding`, and look for no others.
    recipe
        A file from `save_recipe`, whose steps are repeated instead.
    progress, cancel, workers
        As for `unring`.

    Returns
    -------
    Result
        Its report also lists the ``findings``, the report of each of the ``steps`` that ran, and
        what was ``skipped``, with the reason. Its ``outcomes`` say on which slices each artifact
        was removed, reduced, or found but not corrected. Each extra's name starts with its step's
        function.

    Examples
    --------
    >>> import napari_kspace as nk
    >>> result = nk.correct(nk.phantom(size=96, measured=48))
    >>> [step["function"] for step in result.report["steps"]]
    ['unring']
    """
    check_scan(scan, "correct")
    return correct_as_planned(scan, Plan.of(recipe, artifacts), progress, cancel, workers)


def correct_as_planned(
    scan: Scan,
    plan: Plan,
    progress: Progress | None,
    cancel: threading.Event | None,
    workers: int | None,
) -> Result:
    if plan.recipe is not None:
        if plan.recipe.read_first not in (None, scan.geometry.read_first) and not scan.has_phase:
            scan = with_other_phase_axis(scan)
        chain = Chain(scan, len(plan.recipe.steps), progress, cancel, workers)
        _replay(plan.recipe, chain)
        chain.average_repeats()
        return chain.result("recipe", findings=[])
    parts = LOOKS + _USUAL_STEPS if plan.artifacts is None else max(len(plan.artifacts), 1)
    chain = Chain(scan, parts, progress, cancel, workers)
    findings = (off_grid.treat if scan.off_grid else _treat)(plan, chain)
    if plan.stop_before is None and (plan.artifacts is None or chain.scan is not scan):
        chain.average_repeats()
    return chain.result("corrected", findings=[_as_json(finding) for finding in findings])


def _replay(recipe: Recipe, chain: Chain) -> None:
    for step in recipe.steps:
        chain.keep(chain.attempt_step(step, chain.scan))


def _as_json(finding: Finding) -> dict[str, object]:
    return asdict(finding) | {"slices": [list(index) for index in finding.slices]}


def _treat(plan: Plan, chain: Chain) -> list[Finding]:
    """Select the model once, and then run a step for each of its terms, and for what is no term."""
    findings: list[Finding] = []
    asked, is_aliased = plan.artifacts, False
    examination = _first_look(asked, chain)
    unmeasured = NEED_MEASURED_LINES if chain.scan.bands and asked is None else ()
    for name in takewhile(lambda name: name != plan.stop_before, ARTIFACTS):
        artifact, found, known = ARTIFACTS[name], None, None
        step = plan.tuned.get(name, artifact.step)
        if asked is not None and name not in asked:
            reason: str | None = "It was not asked for."
        elif name in unmeasured:
            reason = "The lines of separated bands were computed, and not measured."
        else:
            reason = "The scan is still aliased." if is_aliased else obstacle(name, chain.scan)
        if not reason and (asked is None or step is None):
            examination = _brought_up(examination, name, chain)
            found = examination.find(name)
            findings += [found] if found else []
            reason = None if found else artifact.absent
        if found and not found.function and name not in plan.tuned:
            step = None
        elif found and found.evidence.endswith(BY_AVERAGING) and name not in plan.tuned:
            step = Step(artifact.function, "average", {"columns": "noisy"})
        elif found and name in STARTS and name not in plan.tuned:
            known = examination.known_at(name)
        if reason:
            chain.skip(artifact.function, reason, name, quietly=True)
        elif not _run(name, step, found, known, chain):
            is_aliased = is_aliased or name in ("multiband", "acceleration")
    return findings


def _first_look(asked: tuple[str, ...] | None, chain: Chain) -> Examination:
    """Settle the phase axis. An artifact that is asked for is otherwise left to its own step."""
    scan = chain.scan
    if is_misread(scan):
        chain.note(DOUBTFUL)
    examination = Examination(scan, chain, ARTIFACTS if asked is None else asked).on_likelier_axis()
    if examination.scan is not scan:
        chain.start_from(examination.scan)
        chain.note(_EXCHANGED)
    if asked is None:
        return examination
    return Examination(chain.scan, chain, [name for name in asked if not ARTIFACTS[name].step])


def _brought_up(examination: Examination, name: str, chain: Chain) -> Examination:
    """Look again for what the steps so far may have changed or uncovered."""
    order = list(ARTIFACTS)
    if folds_slices(examination.scan) and not folds_slices(chain.scan):
        left_out = NEED_MEASURED_LINES if examination.scan.bands else ()
        names = [later for later in order[order.index(name) :] if later not in left_out]
        return Examination(chain.scan, chain, names)
    if name in ("partial_fourier", "truncation") and chain.scan is not examination.scan:
        return Examination(chain.scan, chain, [name, "truncation"])
    return examination


def _run(
    name: str, step: Step | None, found: Finding | None, known: Known | None, chain: Chain
) -> bool:
    """Record what becomes of an artifact. Return whether its step could run."""
    outcomes, has_run = left_as_found(found), False
    if step is not None:
        try:
            result = chain.attempt_step(step, chain.scan, known)
        except CancelledError:
            raise
        except KspaceError as error:
            chain.skip(step.function, str(error), name)
        else:
            chain.keep(result, name)
            outcomes, has_run = outcomes_of_step(name, result, found), True
    chain.outcomes += entries(name, outcomes, chain.scan)
    if found and step is None:
        chain.note(found.evidence)
    return has_run
