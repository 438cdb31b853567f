"""Carries out a method's plan: its sweeps over slices, and over a 3D scan's readout."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.lazy import LazyStack, Stack
from napari_kspace.core.scan import Scan, stack_shape
from napari_kspace.core.volume import filtered_volume, is_lazy, narrowed, turned, turned_back
from napari_kspace.engine.collector import Collector, Summary, repeated
from napari_kspace.engine.images import correct_images
from napari_kspace.engine.job import NO_SIGNAL, Job
from napari_kspace.engine.method import Sweep, SweepPlan
from napari_kspace.engine.plane_loop import correct_planes
from napari_kspace.engine.scan_options import narrowed_options, turned_options
from napari_kspace.physics.arrays import read_only

# Samples. Turning a volume and its results there and back would hold three more copies of it.
_MOST_TURNED_IN_MEMORY = 2**23


@dataclass
class Account:
    """What the sweeps found, arranged by the scan's own leading axes."""

    changed: bool = False
    extras: dict[str, Stack] = field(default_factory=dict)
    metrics: dict[str, Any] = field(default_factory=dict)
    chosen: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    idle_notes: list[str] = field(default_factory=list)
    """Those of sweeps that changed nothing, which count only if none did."""


def carry_out(job: Job, plan: SweepPlan, column: int | None = None) -> tuple[Scan, Account]:
    """Return the corrected scan, or only its plane at the readout position `column`."""
    scan, account = plan.scan, Account()
    spill = is_lazy(scan)
    job.monitor.expect(len(plan.every_sweep))
    if plan.on_images is not None:
        corrected, account.changed = correct_images(job, scan, plan.on_images, spill=spill), True
    elif plan.split is None:
        corrected = _run_sweeps(job, scan, plan.sweeps, account, column, spill)
    else:
        part = filtered_volume(scan, plan.split.share, job.monitor.check, spill=spill)
        rest = replace(scan, kspace=_summed(scan.kspace, part, -1, spill))
        corrected = _run_sweeps(job, rest, plan.sweeps, account, column, spill)
        other = _run_sweeps(
            job, replace(scan, kspace=part), plan.split.sweeps, account, column, spill
        )
        corrected = replace(corrected, kspace=_summed(corrected.kspace, other.kspace, 1, spill))
    account.chosen |= {
        name: repeated(value, stack_shape(scan)) for name, value in plan.chosen.items()
    }
    if account.changed and plan.extras is not None:
        account.extras |= plan.extras(corrected)
    notes = account.notes if account.changed else account.idle_notes
    account.notes = list(dict.fromkeys([*notes, *plan.notes]))
    return corrected, account


def _run_sweeps(
    job: Job,
    scan: Scan,
    sweeps: tuple[Sweep, ...],
    account: Account,
    column: int | None,
    spill: bool,
) -> Scan:
    size, check, has_stray_samples = scan.kspace.shape[-1], job.monitor.check, False
    for sweep in (sweep for sweep in sweeps if sweep.across == "slice"):
        scan, collected = correct_planes(job, scan, sweep, spill=spill)
        if collected.is_empty and sweep.indices:
            continue
        _note(account, collected, collected.summary())
        # Slices that are corrected one by one put signal into partitions that were not measured.
        has_stray_samples |= collected.changed and scan.volume_mask is not None
    if column is not None:
        place = np.array([_finer_position(column, size, scan.kspace.shape[-1])])
        for name, images in account.extras.items():
            if images.shape[-2:] == scan.kspace.shape[-2:]:
                account.extras[name] = images[..., place[0] : place[0] + 1]
        scan, spill = narrowed(scan, place), False
        sweeps = tuple(
            replace(sweep, options=narrowed_options(sweep.options, np.array([column]), size))
            for sweep in sweeps
        )
    across_readout = [sweep for sweep in sweeps if sweep.across == "read"]
    if not (across_readout or has_stray_samples):
        return scan
    uses_disk = spill or math.prod(scan.kspace.shape) > _MOST_TURNED_IN_MEMORY
    planes = unchanged = turned(scan, check, spill=uses_disk)
    for sweep in across_readout:
        own = replace(sweep, options=turned_options(sweep.options, scan))
        planes, collected = correct_planes(job, planes, own, spill=uses_disk)
        summary = collected.summary_of_volumes(scan, check)
        extras = {name: _loaded(images, spill) for name, images in summary.extras.items()}
        _note(account, collected, replace(summary, extras=extras))
    if planes is unchanged and not has_stray_samples:
        return scan
    upright = turned_back(planes, scan, check, spill=uses_disk)
    return replace(upright, kspace=_loaded(upright.kspace, spill))


def _loaded(values: Stack, may_be_lazy: bool) -> Stack:
    return values if may_be_lazy else read_only(np.asarray(values))


def _finer_position(position: int, size: int, finer: int) -> int:
    """Return the same place on a grid that `zoom` has refined."""
    return (position - size // 2) * (finer // size) + finer // 2


def _note(account: Account, collected: Collector, summary: Summary) -> None:
    if collected.is_empty:
        raise KspaceError(NO_SIGNAL)
    account.changed |= collected.changed
    account.extras = summary.extras | account.extras
    account.metrics |= summary.metrics
    account.chosen = summary.chosen | account.chosen
    (account.notes if collected.changed else account.idle_notes).extend(summary.notes)


def _summed(first: Stack, second: Stack, sign: int, spill: bool) -> Stack:
    total = LazyStack(
        first.shape[:-3], first.shape[-3:], first.dtype, lambda at: first[at] + sign * second[at]
    )
    return total if spill else np.asarray(total)
