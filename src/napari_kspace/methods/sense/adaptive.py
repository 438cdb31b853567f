"""SENSE for any Cartesian mask, with a Gaussian prior whose variances are local.

Minimises ``|E x - y|^2 / s + a sum(|D x|^2 / (v + s)) + b sum(|x|^2 / (u + s))`` by conjugate
gradients, where s is the noise's variance. The local powers v of the differences and u of the
pixels are estimated again from each answer. The maps carry the image's smooth phase, so x is nearly
real wherever the phase is smooth; its two parts get variances of their own, which exploits that
without assuming it. Where tissue may overlap, x has a second image for ESPIRiT's second maps.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_kspace.engine.method import CorrectedPlane, Method, Plane, Tick
from napari_kspace.engine.options import option
from napari_kspace.methods.sense.calibration import prepare
from napari_kspace.methods.sense.direct import System
from napari_kspace.methods.sense.folding import Folding
from napari_kspace.methods.sense.margins import without_margins
from napari_kspace.methods.sense.options import CoilOptions
from napari_kspace.methods.sense.pattern import acceleration, has_gaps
from napari_kspace.methods.sense.plans import plan
from napari_kspace.methods.sense.problem import NOTHING_SKIPPED, Problem
from napari_kspace.physics.arrays import Array, ComplexArray
from napari_kspace.physics.coils.compression import column_compression, mix_columns
from napari_kspace.physics.coils.grids import regridded
from napari_kspace.physics.fourier import to_image, to_kspace
from napari_kspace.physics.operators import CoilMaps, encoding
from napari_kspace.physics.periodic import nearly_periodic_encoding
from napari_kspace.physics.priors import ReweightedPrior
from napari_kspace.physics.solvers import (
    conjugate_gradients,
    inner,
    reweighted_least_squares,
)

_STEPS_PER_ROUND = 6  # fewer renew the prior sooner, from an image that has converged less
# A higher acceleration converges more slowly. The range bounds the time.
_ROUNDS_PER_ACCELERATION, _ROUNDS = 1.6, (3, 16)
_SETTLED = 0.01  # of the noise's variance. A round that changes less is the last.
# The objective's a and b: more remove more noise and aliasing, and more faint texture.
_EDGE_WEIGHT, _PIXEL_WEIGHT = 0.4, 0.6
_MISFIT_WEIGHT = 1.25  # on the residual's variance: more smooths more where the maps fit poorly
_LEAST_FREEDOM = 0.3  # of the residual's samples, since the count of unknowns is only rough
_FEW_COILS = 4  # one column sees about as many sensitivities, so compressing them gains nothing
_LOST_ENERGY = 3e-4  # far below the 1 / g^2 by which folded pixels are told apart


@dataclass(frozen=True, kw_only=True)
class AdaptiveOptions(CoilOptions):
    """What `adaptive` takes."""

    smoothing: float = option(
        1.0,
        "The strength of the prior, relative to the one that follows from the noise.",
        limits=(0, 100),
    )
    rounds: int | None = option(
        None,
        "How often the prior is estimated. By default, more often for a higher acceleration.",
        limits=(1, 200),
        advanced=True,
    )


def correct(plane: Plane, options: AdaptiveOptions, tick: Tick) -> CorrectedPlane:
    if not has_gaps(plane.mask):
        return CorrectedPlane.unchanged(plane, NOTHING_SKIPPED)
    return without_margins(_unfold, plane, options, tick)


def _unfold(plane: Plane, options: AdaptiveOptions, tick: Tick) -> CorrectedPlane:
    problem = Problem.of(plane, options, tick)
    coils = problem.coils
    sets = [coils.maps(problem.shape), coils.overlap_maps(problem.shape)]
    maps = np.stack([part for part in sets if part is not None])
    # An estimated support is not imposed: the prior empties the background without cutting.
    if options.maps is not None or (options.support is not None and options.support.any()):
        maps *= coils.support(problem.shape)
    images, rounds = _solve(problem, maps, options, tick)
    g_factor = None
    if problem.lattice is not None:
        system = System(Folding(problem.lattice, problem.shape), coils)
        g_factor = regridded(system.plain_g_factor(), plane.mask.shape)
    return problem.corrected(CoilMaps(maps).forward(images), g_factor, {"rounds": rounds})


def _solve(
    problem: Problem, maps: ComplexArray, options: AdaptiveOptions, tick: Tick
) -> tuple[ComplexArray, int]:
    """Return (set, phase, read) images for (set, coil, phase, read) maps, and the rounds taken."""
    needed = round(_ROUNDS_PER_ACCELERATION * acceleration(problem.plane.mask))
    smoothing, rounds = options.smoothing, 0
    start = _start(problem, maps)
    maps, samples = _in_fewer_coils(problem, maps)
    if problem.lattice is None:
        model = encoding(maps, problem.mask)
    else:
        model = nearly_periodic_encoding(maps, problem.mask, problem.lattice.mask(problem.shape))
    data_weight = float(problem.mask.mean())
    unknowns: float | None = None

    def prior_of(images: Array) -> ReweightedPrior:
        nonlocal unknowns, rounds
        noise, rounds = problem.noise, rounds + 1
        if unknowns is not None:
            residual = (model.forward(images) - samples)[:, problem.mask]
            noise = max(noise, _misfit(residual, unknowns))
        prior = ReweightedPrior.of(
            images, noise, smoothing * _EDGE_WEIGHT, smoothing * _PIXEL_WEIGHT
        )
        # The effective number of unknowns: each counts by the data's share of its precision.
        unknowns = float(np.sum(data_weight / (data_weight + prior.diagonal[0]))) / 2
        return prior

    images = reweighted_least_squares(
        model,
        samples,
        prior_of,
        start,
        rounds=options.rounds or int(np.clip(needed, *_ROUNDS)),
        steps=_STEPS_PER_ROUND,
        report=tick,
        data_weight=data_weight,
        settled=0.0 if options.rounds else _SETTLED * problem.noise,
    )
    return images, rounds


def _start(problem: Problem, maps: ComplexArray) -> Array:
    """Return an image with little aliasing. A prior estimated from aliasing would preserve it."""
    if problem.coils.block is None:
        model = encoding(maps, problem.mask)
        target = model.adjoint(problem.samples)
        return conjugate_gradients(model.normal, target, steps=2 * _STEPS_PER_ROUND)
    filled = np.where(problem.mask, problem.samples, problem.fitted_calibration()[1])
    return CoilMaps(maps).adjoint(to_image(filled))


def _in_fewer_coils(problem: Problem, maps: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """Return the maps and the samples in each column's own virtual coils, if lines are whole."""
    lines, coils = problem.mask.any(axis=1), maps.shape[1]
    if coils <= _FEW_COILS or not problem.mask[lines].all():
        return maps, problem.samples
    inside = np.hstack(list(maps * problem.coils.support(problem.shape)))
    matrices = column_compression(inside, _LOST_ENERGY)
    hybrid = mix_columns(matrices, to_image(problem.samples[:, lines], (-1,)))
    samples = np.zeros((len(hybrid), *problem.shape), np.complex64)
    samples[:, lines] = to_kspace(hybrid, (-1,))
    return mix_columns(matrices, maps), samples


def _misfit(residual: Array, unknowns: float) -> float:
    """Return the variance that the residual implies. Errors of the maps raise it above noise."""
    freedom = max(residual.size - unknowns, _LEAST_FREEDOM * residual.size)
    return _MISFIT_WEIGHT * inner(residual, residual) / freedom


METHOD = Method(
    name="adaptive",
    title="Adaptive prior",
    summary="A prior that adapts to the image's edges and phase. Takes any Cartesian mask.",
    options=AdaptiveOptions,
    correct=correct,
    plan=partial(plan, "adaptive", correct),
    prepare=prepare,
)
