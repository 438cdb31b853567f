"""Undoes a given trace: Yang (1998), equations 2.2 to 2.4.

Shifts are phase ramps. For a rotation, each coil's image x minimises ``|F(angles) x - y|^2 +
prior(x)``, so the coils are taken to turn with the object.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.sampling import SamplingPattern
from napari_kspace.core.trace import full_trace
from napari_kspace.engine.method import CorrectedPlane, Method, Plane, Tick
from napari_kspace.engine.options import option
from napari_kspace.methods.rigid.options import TraceOptions
from napari_kspace.methods.rigid.outcome import still
from napari_kspace.model.trace import shifted_back
from napari_kspace.physics.arrays import Array, ComplexArray
from napari_kspace.physics.fourier import to_kspace
from napari_kspace.physics.motion import line_times, seen_frequencies
from napari_kspace.physics.priors import ReweightedPrior
from napari_kspace.physics.regrid import OffGridTransform
from napari_kspace.physics.solvers import conjugate_gradients, reweighted_least_squares

_ROUNDS = 3  # of reweighting, which share the iterations
# The prior's greatest weight, against 1 for a sample, and the squared difference that halves it.
# More of either fills the wedges between turned lines more smoothly, and blurs faint edges.
_SMOOTHING, _EDGE = 0.05, 1e-3
_FINAL_STEPS = 4  # without the prior. More would amplify noise into the wedges.


@dataclass(frozen=True, kw_only=True)
class KnownOptions(TraceOptions):
    """What `known` takes."""

    order: Literal["lines", "time"] = option(
        "lines", "Whether the trace's rows follow the lines of k-space, or their acquisition."
    )
    iterations: int = option(
        45, "Conjugate-gradient steps that undo rotation.", limits=(3, 1000), advanced=True
    )


def known(plane: Plane, options: KnownOptions, tick: Tick) -> CorrectedPlane:
    if options.trace is None:
        raise KspaceError("known needs a trace of the motion. Give one, or use autofocus.")
    rows = _in_line_order(options.trace, plane) if options.order == "time" else options.trace
    trace = full_trace(rows, plane.mask)
    if not trace.any():
        return still(plane, "The trace holds no motion.")
    answer = shifted_back(plane, trace)
    if not trace[:, 2].any():
        return answer
    if SamplingPattern.of(plane.mask).is_undersampled:
        raise KspaceError(
            "Undoing rotation needs a scan that is not undersampled. Unfold it first."
        )
    kspace = _regrid(answer.kspace, plane, trace[:, 2], options.iterations, tick)
    return replace(answer, kspace=kspace)


def _in_line_order(trace: Array, plane: Plane) -> Array:
    order = plane.acquisition_order
    if order is None:
        raise KspaceError("This scan does not record when its lines were taken. Use order 'lines'.")
    if len(trace) != len(order):
        raise KspaceError(
            f"The trace has {len(trace)} rows, and the scan took {len(order)} lines. "
            "Give one row for each."
        )
    return np.asarray(trace[line_times(plane.mask, order)])


def _regrid(
    kspace: ComplexArray, plane: Plane, degrees: Array, steps: int, tick: Tick
) -> ComplexArray:
    """Fit an image to the turned lines. An edge-preserving prior fills the wedges between them."""
    rows, columns = shape = plane.mask.shape
    down, across = seen_frequencies(degrees, shape, plane.aspect)
    usable = plane.mask & (np.abs(down) <= rows / 2) & (np.abs(across) <= columns / 2)
    transform = OffGridTransform(shape, down[usable], across[usable])
    samples = kspace[:, usable]
    images = reweighted_least_squares(
        transform,
        samples,
        _prior,
        np.zeros_like(kspace),
        rounds=_ROUNDS,
        steps=steps // _ROUNDS,
        report=tick,
    )
    # Steps without the prior give the measured samples back their noise and fine detail.
    images = conjugate_gradients(
        transform.normal, transform.adjoint(samples), steps=_FINAL_STEPS, start=images
    )
    return to_kspace(images) * plane.mask


def _prior(images: Array) -> ReweightedPrior:
    # Until there is an image, no edge is known, and all are smoothed a little.
    weight = _SMOOTHING if images.any() else _SMOOTHING / 10
    return ReweightedPrior.of(images, _EDGE, weight, shared=True)


METHOD = Method(
    name="known",
    title="Known trace",
    summary="Undoes a given trace of shifts and rotations.",
    options=KnownOptions,
    correct=known,
)
