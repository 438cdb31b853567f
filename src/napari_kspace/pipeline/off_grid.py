"""`diagnose` and `correct` for a scan with a trajectory, all of whose terms go in one step."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from napari_kspace.core.provenance import Step
from napari_kspace.core.result import Result
from napari_kspace.core.scan import stack_shape
from napari_kspace.engine.method import CorrectedPlane, Plane, Sweep, SweepPlan, Tick
from napari_kspace.methods.off_grid import OFF_GRID, fitted
from napari_kspace.model.catalogue import OFF_GRID_STARTS
from napari_kspace.model.measured import can_be_fitted
from napari_kspace.physics.arrays import Shape
from napari_kspace.pipeline.chain import Chain
from napari_kspace.pipeline.examination import spread, summed_up
from napari_kspace.pipeline.findings import ARTIFACTS, Finding
from napari_kspace.pipeline.outcomes import entries, outcomes_of_step
from napari_kspace.pipeline.plan import Plan

_PROBES = 3  # planes of a larger stack, which are searched for everything
_IN_ANY_PLANE = "corrupted_lines"  # the others spoil all planes alike
_NO_LINES = "It is no artifact of radial, spiral or PROPELLER scans."


def examine(chain: Chain, names: Collection[str] = OFF_GRID_STARTS) -> list[Finding]:
    sweep = Sweep("slice", fitted.FittedOptions(**_switches(names)), _look)
    sweep = replace(sweep, indices=tuple(spread(chain.scan, _PROBES)))
    method = replace(fitted.METHOD, plan=lambda scan, options, check: SweepPlan(scan, (sweep,)))
    return _findings(chain.attempt(replace(OFF_GRID, methods=(method,)), chain.scan))


def treat(plan: Plan, chain: Chain) -> list[Finding]:
    if plan.stop_before not in (None, "truncation"):
        return []
    asked = ARTIFACTS.keys() - {"truncation"} if plan.artifacts is None else plan.artifacts
    names = [name for name in OFF_GRID_STARTS if name in asked]
    if plan.artifacts is None and np.prod(stack_shape(chain.scan)) > _PROBES:
        names = [_IN_ANY_PLANE, *(finding.artifact for finding in examine(chain))]
    findings = _reconstruct(names, plan.tuned, chain) if names else []
    for name, artifact in ARTIFACTS.items():
        step = plan.tuned.get(name, artifact.step)
        if name not in asked:
            chain.skip(artifact.function, "It was not asked for.", name, quietly=True)
        elif name == "truncation" and step and not plan.stop_before:
            chain.keep(result := chain.attempt_step(step, chain.scan), name)
            chain.outcomes += entries(name, outcomes_of_step(name, result, None), chain.scan)
        elif name not in (finding.artifact for finding in findings):
            reason = artifact.absent if name in OFF_GRID_STARTS else _NO_LINES
            chain.skip(artifact.function, reason, name, quietly=True)
    return findings


def _reconstruct(names: Collection[str], tuned: Mapping[str, Step], chain: Chain) -> list[Finding]:
    options: dict[str, Any] = {}
    for step in tuned.values():
        if (step.function, step.method) == (OFF_GRID.function, OFF_GRID.default):
            options |= step.options
    result = chain.attempt(OFF_GRID, chain.scan, values=options | _switches(names))
    if result.report["changed"] or fitted.NOTHING_FOUND not in result.report["notes"]:
        chain.keep(result)
    for finding in (findings := _findings(result)):
        told = np.array(result.report["metrics"][finding.artifact], object)
        outcomes = {index: str(told[index]) for index in finding.slices}
        chain.outcomes += entries(finding.artifact, outcomes, chain.scan)
    return findings


def _switches(names: Collection[str]) -> dict[str, Any]:
    return {name: name in names for name in OFF_GRID_STARTS}


def _look(plane: Plane, options: fitted.FittedOptions, tick: Tick) -> CorrectedPlane:
    if not can_be_fitted(plane):
        return CorrectedPlane.unchanged(plane, fitted.UNFITTED)
    metrics = {"evidence": fitted.evidence(fitted.examined(plane, options, tick))}
    return CorrectedPlane(plane.kspace, plane.mask, metrics, changed=False)


def _findings(result: Result) -> list[Finding]:
    scan, findings = result.source, []
    stack = stack_shape(scan)
    table = np.array(result.report["metrics"].get("evidence", np.full(stack, None)), object)
    seen: dict[Shape, Any] = {
        index: table[index] for index in np.ndindex(stack) if table[index] is not None
    }
    for name in ARTIFACTS:
        texts = {index: own.get(name) for index, own in seen.items()}
        if finding := summed_up(name, texts, scan):
            findings.append(replace(finding, function=OFF_GRID.function))
    return findings
