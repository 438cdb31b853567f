"""The one loop over a scan's planes, in threads or worker processes."""

import math
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy

from napari_kspace.core.axes import PLANE_AXES
from napari_kspace.core.sampling import between_ends
from napari_kspace.core.scan import (
    Scan,
    stack_shape,
)
from napari_kspace.core.timing import NO_SHOT, on_grid
from napari_kspace.core.volume import TURNED_AXES, filled_volume_mask
from napari_kspace.engine.collector import Collector
from napari_kspace.engine.job import Job
from napari_kspace.engine.method import Correct, CorrectedPlane, Plane, Sweep, Tick
from napari_kspace.engine.planes import scaled, unscaled, with_samples
from napari_kspace.engine.scan_options import options_of_plane
from napari_kspace.engine.workers import MOST_PROCESSES, in_processes
from napari_kspace.physics.arrays import BoolArray, Shape

# A smaller transform is over before a second thread has woken.
_LEAST_SHARED_SAMPLES = 2**18
_FAILED = "A numerical failure stopped {}, so the slice was left as it was."


def correct_planes(job: Job, scan: Scan, sweep: Sweep, *, spill: bool) -> tuple[Scan, Collector]:
    """Apply a sweep to every plane. The scan itself comes back if none changed."""
    stack, monitor, use_processes = stack_shape(scan), job.monitor, job.family.needs_processes
    indices = list(sweep.indices or np.ndindex(stack))
    if scan.kspace.shape[-3] > 1 and scan.encoding == "2d":
        # A slice's frames follow each other, so that what they share is calibrated once.
        indices.sort(key=lambda index: index[::-1])
    threads = min(job.cores, len(indices), MOST_PROCESSES if use_processes else job.cores)
    # With fewer planes than cores, the spare ones go to the transforms.
    is_large = math.prod(scan.kspace.shape[-3:]) >= _LEAST_SHARED_SAMPLES
    transform_threads = job.cores // threads if is_large else 1
    collected = Collector(scan, spill)
    prepared, options, own = scan, sweep.options, sweep.correct or job.method.correct
    axes = TURNED_AXES if sweep.across == "read" else PLANE_AXES

    failed: list[Shape] = []

    def work(correct: Correct[Any], index: Shape) -> None:
        tick = partial(monitor.tick, index)
        tick(0.0)
        with scipy.fft.set_workers(transform_threads):
            kspace = scan.kspace[index]
            if (plane := scaled(prepared, index, kspace, axes)) is not None:
                mask = plane.mask
                if scan.off_grid and job.family.off_grid == "samples":
                    plane = with_samples(plane, scan.off_grid)
                answer = _attempt(correct, plane, options_of_plane(options, stack, index), tick)
                if answer is None:
                    failed.append(index)
                    answer = CorrectedPlane.unchanged(plane, _FAILED.format(job.method.name))
                if plane.trajectory and not answer.changed:
                    answer = replace(answer, mask=mask, images={"samples": plane.kspace})
                collected.add(index, unscaled(answer, plane, kspace), plane.scale)
        tick(1.0)

    monitor.begin_sweep(len(indices))
    if job.method.prepare is not None:
        prepared, options = job.method.prepare(scan, options, lambda _: monitor.check())
    is_shared = use_processes and threads > 1
    with in_processes(own, len(indices), threads) if is_shared else nullcontext(own) as correct:
        job.in_threads(partial(work, correct), indices, threads)
    if failed and sweep.indices is None and not collected.can_keep(len(failed)):
        raise job.divergence()
    return _corrected_scan(scan, collected) if collected.changed else scan, collected


def _attempt(
    correct: Correct[Any], plane: Plane, options: Any, tick: Tick
) -> CorrectedPlane | None:
    """Return None for a numerical failure, which must not cost the other planes their result."""
    try:
        answer = correct(plane, options, tick)
    except (np.linalg.LinAlgError, FloatingPointError):
        return None
    return None if answer.changed and not np.isfinite(answer.kspace).all() else answer


def _corrected_scan(scan: Scan, collected: Collector) -> Scan:
    kspace, mask = collected.kspace(), collected.mask()
    phase, read = np.divide(kspace.shape[-2:], scan.kspace.shape[-2:]).tolist()
    if kspace.shape[-3] != scan.kspace.shape[-3]:
        scan = replace(scan, calibration=None, noise_covariance=None)
    return replace(
        scan,
        kspace=kspace,
        mask=mask,
        volume_mask=filled_volume_mask(scan, mask),
        geometry=scan.geometry.refined(phase, read),
        shots=on_grid(scan.shots, kspace.shape[-2], NO_SHOT),
        breathing=on_grid(scan.breathing, kspace.shape[-2], math.nan),
        acquired_lines=on_grid(_acquired_lines(scan, mask), kspace.shape[-2], False),
    )


def _acquired_lines(scan: Scan, mask: BoolArray) -> BoolArray | None:
    """Remember the measured lines when gaps between them are first filled."""
    if scan.acquired_lines is not None or scan.mask.shape[-2:] != mask.shape[-2:]:
        return scan.acquired_lines
    old, new = (np.asarray(flags.any(axis=-1)) for flags in (scan.mask, mask))
    if not (between_ends(old) & ~old & new).any():
        return None
    return np.asarray(old.reshape(-1) if old.size == old.shape[-1] else old[..., 0, :])
