"""The one loop over slices: threads, scaling, progress, cancelling and history."""

import os
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
import scipy

from napari_kspace.core.arrays import Array, Shape, read_only
from napari_kspace.core.errors import CancelledError, KspaceError
from napari_kspace.core.fourier import root_sum_of_squares, to_image
from napari_kspace.core.method import CorrectedPlane, Family, Method, Plane, Tick
from napari_kspace.core.options import build
from napari_kspace.core.provenance import Step
from napari_kspace.core.result import Result
from napari_kspace.core.sampling import compact
from napari_kspace.core.scan import Scan, plane_mask, stack_shape

Progress = Callable[[float], object]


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
    """Apply a method to every plane of a scan."""
    started = time.perf_counter()
    _check_scan(scan, family)
    method = family.method(method_name)
    options = build(method.options, values, f"The method {method.name}")
    cores = _checked_workers(workers)
    stack = stack_shape(scan)
    indices = [index for index in np.ndindex(stack) if scan.kspace[index].any()]
    if not indices:
        raise KspaceError("This slice is all zeros, so it holds no signal. Choose another.")
    threads = min(cores, len(indices))
    monitor = _Monitor(len(indices), progress, cancel)
    collected = _Collector(stack)

    def work(index: Shape) -> None:
        tick = partial(monitor.tick, index)
        tick(0.0)
        # With fewer planes than cores, the spare ones go to the transforms.
        with scipy.fft.set_workers(cores // threads):
            collected.add(index, _correct_plane(scan, index, method, options, tick))
        tick(1.0)

    with ThreadPoolExecutor(threads, thread_name_prefix="napari-kspace") as pool:
        try:
            for future in as_completed([pool.submit(work, index) for index in indices]):
                future.result()
        finally:
            # After an error or Ctrl-C, the other planes stop at their next step.
            monitor.abandoned.set()

    return Result(
        scan=_corrected_scan(scan, collected, Step(family.function, method.name, asdict(options))),
        source=scan,
        extras={name: read_only(array) for name, array in collected.extras.items()},
        report={
            "function": family.function,
            "method": method.name,
            "options": asdict(options),
            "metrics": {name: array.tolist() for name, array in collected.metrics.items()},
            "seconds": time.perf_counter() - started,
            "notes": collected.notes(),
        },
    )


class _Monitor:
    """Merges the planes' progress into one rising fraction, and stops them on request."""

    def __init__(
        self, planes: int, progress: Progress | None, cancel: threading.Event | None
    ) -> None:
        self.abandoned = threading.Event()
        self._planes, self._progress, self._cancel = planes, progress, cancel
        self._fractions: dict[Shape, float] = {}
        self._lock = threading.Lock()

    def tick(self, index: Shape, fraction: float) -> None:
        if self.abandoned.is_set() or (self._cancel is not None and self._cancel.is_set()):
            raise CancelledError("Cancelled. Nothing was changed.")
        if self._progress is not None:
            with self._lock:
                self._fractions[index] = max(fraction, self._fractions.get(index, 0.0))
                self._progress(sum(self._fractions.values()) / self._planes)


class _Collector:
    """Stacks the planes' answers as they arrive. Empty planes stay zero, with no metrics."""

    def __init__(self, stack: Shape) -> None:
        self.samples: dict[str, Array] = {}
        self.extras: dict[str, Array] = {}
        self.metrics: dict[str, Array] = {}
        self._stack = stack
        self._notes: dict[Shape, tuple[str, ...]] = {}
        self._lock = threading.Lock()

    def add(self, index: Shape, plane: CorrectedPlane) -> None:
        with self._lock:
            self._put(self.samples, index, {"kspace": plane.kspace, "mask": plane.mask[np.newaxis]})
            self._put(self.extras, index, plane.extras)
            for name, value in plane.metrics.items():
                if name not in self.metrics:
                    self.metrics[name] = np.full(self._stack, None, object)
                self.metrics[name][index] = np.asarray(value).item()
            self._notes[index] = plane.notes

    def notes(self) -> list[str]:
        in_order = (note for index in sorted(self._notes) for note in self._notes[index])
        return list(dict.fromkeys(in_order))

    def _put(self, stacks: dict[str, Array], index: Shape, arrays: Mapping[str, Array]) -> None:
        for name, array in arrays.items():
            if name not in stacks:
                stacks[name] = np.zeros((*self._stack, *array.shape), array.dtype)
            stacks[name][index] = array


def _correct_plane(
    scan: Scan, index: Shape, method: Method[Any], options: object, tick: Tick
) -> CorrectedPlane:
    kspace = scan.kspace[index]
    image = root_sum_of_squares(to_image(kspace))
    # The percentile alone is near zero when the object fills under 1 % of the plane.
    scale = np.float32(max(np.percentile(image, 99), 0.1 * image.max()))
    corrected = method.correct(Plane(kspace / scale, plane_mask(scan, index)), options, tick)
    return replace(corrected, kspace=(corrected.kspace * scale).astype(np.complex64, copy=False))


def _corrected_scan(scan: Scan, collected: _Collector, step: Step) -> Scan:
    kspace = collected.samples["kspace"]
    phase, read = np.divide(kspace.shape[-2:], scan.kspace.shape[-2:]).tolist()
    return replace(
        scan,
        kspace=kspace,
        mask=compact(collected.samples["mask"]),
        geometry=scan.geometry.refined(phase, read),
        history=(*scan.history, step),
    )


def _check_scan(scan: object, family: Family) -> None:
    if not isinstance(scan, Scan):
        way = "result.scan" if isinstance(scan, Result) else "read(path) or Scan.from_array(array)"
        raise KspaceError(f"{family.function} takes a Scan, not {type(scan).__name__}. Use {way}.")


def _checked_workers(workers: int | None) -> int:
    if workers is None:
        if hasattr(os, "sched_getaffinity"):
            return len(os.sched_getaffinity(0))
        return os.cpu_count() or 1
    if not isinstance(workers, int | np.integer) or workers < 1:
        raise KspaceError(f"workers must be a whole number of at least 1, not {workers!r}.")
    return int(workers)
