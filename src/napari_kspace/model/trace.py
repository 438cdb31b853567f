"""A trace of rigid motion, as a result shows it."""

from typing import Any

import numpy as np

from napari_kspace.engine.method import CorrectedPlane, Plane
from napari_kspace.model.measured import measured_lines
from napari_kspace.physics.arrays import Array
from napari_kspace.physics.motion import line_times, shift_factors


def trace_of(plane: Plane, shifts: Array) -> Array:
    """Turn the (2, line) shifts of the measured lines into a trace with a row for every line."""
    trace = np.zeros((plane.mask.shape[0], 3))
    trace[plane.mask.any(axis=1), :2] = shifts.T
    return trace


def line_places(plane: Plane, shots: Array | None = None) -> Array:
    """Return each line's place in the acquisition, or -1 if it was not measured."""
    measured, times = measured_lines(plane), line_times(plane.mask, plane.acquisition_order)
    shots = plane.shots if shots is None else shots
    if shots is not None and plane.acquisition_order is None:
        times = times + len(times) * shots
    places = np.full(len(times), -1)
    places[measured] = np.argsort(np.argsort(times[measured], kind="stable"))
    return places


def line_extras(plane: Plane, trace: Array, shots: Array | None = None) -> dict[str, Array]:
    """Return the extras of a trace, with no phase errors and no rejected lines."""
    times = line_places(plane, shots)
    nothing = np.zeros(len(times))
    return {
        "trace": trace,
        "motion": trace,
        "time": times,
        "phase_error": nothing,
        "rejected": nothing > 0,
    }


def shifted_back(plane: Plane, trace: Array, **details: Any) -> CorrectedPlane:
    kspace = plane.kspace * shift_factors(-trace, plane.mask.shape)
    return CorrectedPlane(kspace, plane.mask, extras=line_extras(plane, trace), **details)


def in_words(motion: str, poses: Array) -> str:
    """Describe (line, 2 or 3) poses, to follow "moved"."""
    kind = {"shots": "between shots", "jerks": "in jerks", "periodic": "periodically"}
    down, across, *turn = np.ptp(poses, axis=0)
    turned = f", and turned through {turn[0]:.1f} degrees" if turn else ""
    return (
        f"{kind.get(motion, 'slowly')}, over {down:.1f} pixels along the phase axis and "
        f"{across:.1f} along the readout{turned}"
    )
