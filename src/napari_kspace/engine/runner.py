"""Applies a method to a scan: checks its options, carries out its plan, and reports."""

import threading
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.off_grid import OffGrid
from napari_kspace.core.provenance import Step
from napari_kspace.core.result import Result
from napari_kspace.core.scan import Scan
from napari_kspace.engine.job import Job
from napari_kspace.engine.method import Family, Sweep, SweepPlan
from napari_kspace.engine.monitor import Progress as Progress
from napari_kspace.engine.options import described
from napari_kspace.engine.scan_options import fitted_options
from napari_kspace.engine.sweeps import Account, carry_out
from napari_kspace.engine.threads import single_threaded_blas


def run(
    family: Family,
    scan: Scan,
    method_name: str,
    values: Mapping[str, object],
    *,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
    workers: int | None = None,
) -> Result:
    """Correct a whole scan. A lazy scan gives a lazy result, kept on disk."""
    started = time.perf_counter()
    check_scan(scan, family.function)
    job = Job.of(family, method_name, progress, cancel, workers)
    given = job.method.checked_options(values)
    with single_threaded_blas():
        corrected, account = carry_out(job, planned(job, scan, given))
    return result_of(job, scan, given, corrected, account, started)


def check_scan(scan: object, function: str) -> None:
    if not isinstance(scan, Scan):
        way = "result.scan" if isinstance(scan, Result) else "read(path) or Scan.from_array(array)"
        raise KspaceError(f"{function} takes a Scan, not {type(scan).__name__}. Use {way}.")


def check_sampling(family: Family, scan: Scan) -> None:
    if scan.off_grid and family.off_grid == "refused":
        raise KspaceError(
            f"{family.function} works on the lines of a Cartesian scan, and gridding has mixed "
            "this scan's readouts. Use reconstruct, which fits them where they lie."
        )
    if not scan.off_grid and family.off_grid == "samples":
        raise KspaceError(
            f"{family.function} needs a radial, spiral or PROPELLER scan, and this one has no "
            "trajectory. Use correct."
        )


def planned(job: Job, scan: Scan, given: Any) -> SweepPlan:
    check_sampling(job.family, scan)
    options, plan = fitted_options(given, scan), job.method.plan
    own = None if plan is None else plan(scan, options, job.monitor.check)
    return own or SweepPlan(scan, (Sweep("slice", options),))


def result_of(
    job: Job, source: Scan, given: Any, corrected: Scan, account: Account, started: float
) -> Result:
    step = Step(job.family.function, job.method.name, dict(vars(given)))
    scan = replace(corrected, history=(*source.history, step)) if account.changed else source
    if account.changed and job.method.finish is not None:
        scan = job.method.finish(scan, given)
    if (samples := account.extras.pop("samples", None)) is not None and account.changed:
        own = source.off_grid
        if own is None or "points" in account.extras:
            own = OffGrid(
                samples=samples,
                points=np.asarray(account.extras.pop("points")),
                gridded=scan.kspace,
            )
        scan = replace(scan, off_grid=replace(own, samples=samples, gridded=scan.kspace))
    if "navigators" in account.extras:
        scan = replace(scan, navigators=account.extras.pop("navigators"))
    if account.changed and job.family.extras is not None:
        account.extras |= job.family.extras(source, scan)
    return Result(
        scan=scan,
        source=source,
        extras=account.extras,
        report={
            "function": step.function,
            "method": step.method,
            "options": described(step.options) | account.chosen,
            "changed": account.changed,
            "metrics": account.metrics,
            "seconds": time.perf_counter() - started,
            "notes": account.notes,
        },
    )
