"""Shorter scans made from full ones, to try an acceleration or a partial-Fourier fraction."""

import threading
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from napari.layers import Image

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.result import Result
from napari_kspace.core.scan import Scan, plane_mask, stack_shape
from napari_kspace.core.volume import is_aliased_in_3d
from napari_kspace.engine.runner import Progress
from napari_kspace.methods.partial_fourier.sides import find_cuts
from napari_kspace.methods.sense.calibration import check_coils
from napari_kspace.methods.sense.pattern import has_gaps
from napari_kspace.plugin.layers import RESULT_KEY
from napari_kspace.plugin.sources import attached_scan
from napari_kspace.simulation.artifacts import ARTIFACTS, simulate

_CUT_OPTIONS = {"phase": "partial_fourier", "read": "partial_echo"}
_full_scans: WeakKeyDictionary[Scan, Scan] = WeakKeyDictionary()


def undersampled(
    scan: Scan, factor: int, central_lines: int, progress: Progress, cancel: threading.Event
) -> Scan:
    check_coils(scan)
    masks = (plane_mask(scan, index) for index in np.ndindex(stack_shape(scan)))
    if is_aliased_in_3d(scan) or any(mask.any() and has_gaps(mask) for mask in masks):
        raise KspaceError("This scan is accelerated already. Choose a fully sampled one.")
    settings: dict[str, Any] = {"acceleration": factor, "calibration_lines": central_lines}
    result = simulate(scan, progress=progress, cancel=cancel, **settings)
    if not result.report["changed"]:
        raise KspaceError("The central lines cover the whole scan. Keep fewer of them.")
    return result.scan


def cut(
    scan: Scan,
    fraction: float,
    axes: tuple[str, ...],
    progress: Progress,
    cancel: threading.Event,
) -> Scan:
    """Drop one side, and remember the full scan as the truth."""
    if not scan.has_phase:
        raise KspaceError("A magnitude image has no phase to test with. Cut a complex scan.")
    measured = scan.mask.any(axis=tuple(range(scan.mask.ndim - 2)))
    for found in find_cuts(np.broadcast_to(measured, scan.kspace.shape[-2:])):
        if found.name in axes:
            raise KspaceError(f"This scan already lacks a side: it has {found}. Cut a full scan.")
    settings: dict[str, Any] = {_CUT_OPTIONS[axis]: fraction for axis in axes}
    shorter = simulate(scan, progress=progress, cancel=cancel, **settings).scan
    _full_scans[shorter] = scan
    return shorter


def full_scan_of(layer: Image) -> Scan | None:
    """Return the truth behind a layer that was cut or simulated."""
    scan, result = attached_scan(layer), layer.metadata.get(RESULT_KEY)
    if isinstance(result, Result) and result.scan is scan:
        return result.source if result.report.get("function") == ARTIFACTS.function else None
    return None if scan is None else _full_scans.get(scan)
