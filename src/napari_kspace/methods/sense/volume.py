"""A 3D scan is unfolded on the (phase, partition) plane at each position of its readout."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.sampling import has_holes
from napari_kspace.core.scan import Scan, is_volume, plane_mask, stack_shape
from napari_kspace.core.volume import (
    Check,
    is_lazy,
    slice_axis,
    true_mask,
    turned,
    turned_masks,
)
from napari_kspace.engine.method import Correct, CorrectedPlane, Plane, Sweep, SweepPlan, Tick
from napari_kspace.methods.sense.calibration import background_covariance, check_coils
from napari_kspace.methods.sense.options import CalibrationOptions, CoilOptions
from napari_kspace.methods.sense.pattern import has_gaps
from napari_kspace.physics.arrays import Array, BoolArray


def plan(
    correct: Correct[Any], scan: Scan, options: CalibrationOptions, check: Check
) -> SweepPlan | None:
    """Leave a scan to its slices only if all of its partitions have the same lines."""
    if scan.volume_mask is None or not is_volume(scan):
        return None
    check_coils(scan)
    _check_readout(scan)
    if not any(map(has_gaps, turned_masks(scan))):
        return None
    if not isinstance(options, CoilOptions):
        return SweepPlan(scan, (Sweep("read", options, correct),))
    if (support := options.support) is not None:
        # A slice on which nothing is drawn is not known to be empty.
        is_drawn = support.any(axis=(-2, -1), keepdims=True)
        options = replace(options, support=support | ~is_drawn if support.any() else None)
    if options.background is not None and options.background.any():
        correct = partial(_with_noise, correct, _noise(scan, options.background, check))
    return SweepPlan(scan, (Sweep("read", replace(options, background=None), correct),))


def _with_noise(
    correct: Correct[Any], noise: Array, plane: Plane, options: CoilOptions, tick: Tick
) -> CorrectedPlane:
    scaled = np.asarray(noise / plane.scale**2, np.complex64)
    answer = correct(replace(plane, noise_covariance=scaled), options, tick)
    return replace(answer, metrics={**answer.metrics, "noise_from": "background"})


def _check_readout(scan: Scan) -> None:
    mask = true_mask(scan)
    if has_holes(mask.reshape(-1, mask.shape[-1])):
        raise KspaceError(
            "This 3D scan has gaps within its readouts, which a scanner measures whole. Its axes "
            "are probably misnamed: open it again, and call the fully sampled one read."
        )


def _noise(scan: Scan, background: BoolArray, check: Check) -> Array:
    """Pool the background of all readout positions, of which one alone may hold little."""
    planes = turned(replace(scan, calibration=None), check, spill=is_lazy(scan))
    regions = np.broadcast_to(background, (*stack_shape(scan), *background.shape[-2:]))
    regions = regions.swapaxes(slice_axis(scan), -1)
    places = map(tuple, np.argwhere(regions.any(axis=(-2, -1))).tolist())
    return background_covariance(
        (planes.kspace[at], plane_mask(planes, at), regions[at]) for at in places
    )
