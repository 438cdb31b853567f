"""Proposes the model of shifts that removes most blur for its parameters.

    evidence = blur removed - threshold - penalty * (number of parameters)

A free correction, with a phase and a read shift for every line, is found first. Each model is
fitted to that, and then refined by sharpness.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_kspace.engine.method import Tick
from napari_kspace.model.starts.sharpness.blur import blur_of
from napari_kspace.model.starts.sharpness.descent import descend, grow
from napari_kspace.model.starts.sharpness.lines import Lines
from napari_kspace.model.starts.shifts.drift import fit_drift, with_drift
from napari_kspace.model.starts.shifts.jerks import fit_jerks
from napari_kspace.model.starts.shifts.periodic import fit_periodic
from napari_kspace.physics.arrays import Array

PARAMETER_PENALTY = 5.0
"""A parameter fitted to noise removes about 1 / pixels of blur. It must remove this multiple."""

# Any model reshapes a still object a little, however low the noise, and free phases the most.
_THRESHOLD, _FREE_THRESHOLD = 0.003, 0.03
_NEARLY_ALL = 0.9  # of the free fit's gain: a model that reaches it spares the time of the others
_LEFT_OVER = 0.01  # blur that a free fit removes beyond a model, which drift may explain
_CHANCE_SHARE = 0.6  # of the penalty for each line: what a free fit may gain by chance
_FINAL_STEPS = 60  # of L-BFGS on the free correction, which has two unknowns for each line
# Each with the progress after it.
_MODELS = (("periodic", fit_periodic, 0.6), ("jerks", fit_jerks, 0.75), ("drift", fit_drift, 0.85))
_STRONG_PHASE = 0.18  # of blur. A weaker smooth phase is ignored, since modelling it takes longer.
_TINY = 0.5  # pixels: motion below this needs more evidence
# Lines from the centre. One error of phase takes several times the shift on the inner ones, and
# real shifts are alike on both, so the limit of the ratio lies between.
_INNER, _OUTER, _SHIFT_RATIO = (1, 4), (8, 16), 2.5


class ShiftFit(NamedTuple):
    """The shifts of one model."""

    model: str
    shifts: Array
    """(2, line): pixels along the phase and read axes."""
    gain: float
    """The blur that undoing it removes."""
    evidence: float
    """The gain, less what its parameters could have gained on a still scan."""


def search_shifts(lines: Lines, model: str | None, tick: Tick) -> ShiftFit:
    """Return the motion of one model, or of the one with the most evidence."""
    lines = with_phase_model(lines)
    penalty = PARAMETER_PENALTY / lines.pixels
    still = blur_of(lines, np.zeros((2, lines.offsets.size)))

    def gain_of(correction: Array) -> float:
        # Moving the whole image by part of a pixel hides some ringing, which is no gain.
        moved = blur_of(lines, lines.undoing(-lines.registration(correction)))
        return min(still, moved) - blur_of(lines, correction)

    grown = grow(lines, lambda done: tick(0.5 * done))
    free = lines.registered(grown)
    free_gain, found = gain_of(grown), list[ShiftFit]()
    for name, fit_model, done in _MODELS:
        explained = any(m.evidence > max(_NEARLY_ALL * free_gain, _FREE_THRESHOLD) for m in found)
        if model in (None, name) and not explained:
            shifts, parameters = fit_model(lines, free, penalty, tick)
            gain = gain_of(lines.undoing(shifts))
            evidence = gain - _threshold(lines, shifts) - penalty * parameters
            found.append(ShiftFit(name, _anchored(lines, shifts, name), gain, evidence))
        tick(done)
    best = max(found, key=lambda motion: motion.evidence, default=None)
    if best and best.model != "drift" and best.evidence > 0 and free_gain - best.gain > _LEFT_OVER:
        shifts, parameters = with_drift(lines, best.shifts, tick)
        gain = gain_of(lines.undoing(shifts))
        evidence = best.evidence + gain - best.gain - _THRESHOLD - penalty * parameters
        found.append(ShiftFit(best.model, _anchored(lines, shifts, best.model), gain, evidence))
    threshold = _FREE_THRESHOLD + penalty * lines.offsets.size
    best_evidence = max([0, *(motion.evidence for motion in found)])
    # Once a model has shown motion, the free fit need only beat it by more than chance would.
    gain_to_beat = max((m.gain for m in found if m.evidence > 0), default=np.inf) + _LEFT_OVER
    gain_to_beat += _CHANCE_SHARE * penalty * lines.offsets.size
    is_promising = free_gain - threshold / 2 > best_evidence or free_gain > gain_to_beat
    if model == "free" or (not model and is_promising):
        correction = _best_free(lines, grown, penalty, tick)
        gain, shifts = gain_of(correction), _unwrapped(lines, lines.registered(correction))
        if gain > gain_to_beat:
            return ShiftFit("free", shifts, gain, max(gain - threshold, best_evidence))
        found.append(ShiftFit("free", shifts, gain, gain - threshold))
    return max(found, key=lambda motion: motion.evidence)


def with_phase_model(lines: Lines) -> Lines:
    """Leave the image's smooth phase out of the blur, if it is a large part of that."""
    modelled, none = replace(lines, strong_phase=True), np.zeros((2, lines.offsets.size))
    return modelled if blur_of(lines, none) - blur_of(modelled, none) > _STRONG_PHASE else lines


def _threshold(lines: Lines, shifts: Array) -> float:
    """Ask more of a tiny motion: a scanner's own imperfections look like one."""
    spread = np.trace(np.cov(shifts, aweights=np.sqrt(lines.reliability), bias=True))
    return float(_THRESHOLD + _FREE_THRESHOLD * np.exp(-spread / _TINY**2))


def _best_free(lines: Lines, free: Array, penalty: float, tick: Tick) -> Array:
    """Try again without read shifts, which faults of the scanner do not have.

    The noise filter is taken off, since here each weak line must be placed by itself.
    """
    raw = lines.unfiltered()
    phases = grow(raw, lambda done: tick(0.85 + 0.1 * done), shifts=False)
    gain_of_shifts = blur_of(lines, phases) - blur_of(lines, free)
    with_shifts = gain_of_shifts > _FREE_THRESHOLD + penalty * lines.offsets.size
    return descend(raw, free if with_shifts else phases, _FINAL_STEPS, tick, with_shifts)


def _anchored(lines: Lines, shifts: Array, model: str) -> Array:
    """Fix the place of the whole image, which blur does not depend on."""
    if model == "jerks":
        return np.asarray(shifts - shifts[:, [lines.centre]])
    return np.asarray(shifts + lines.registration(lines.undoing(shifts)))


def _unwrapped(lines: Lines, correction: Array) -> Array:
    """Turn phases into the shifts that lie nearest to those of their neighbours in time."""
    shifts = correction * [[0], [1]]
    outward = np.argsort(np.abs(lines.offsets), kind="stable")
    for count, line in enumerate(outward):
        if slope := lines.phase_slope[line]:
            known = outward[:count]
            gaps = np.abs(lines.times[known] - lines.times[line])
            expected = shifts[0, known[np.argmin(gaps)]] if count else 0.0
            rest = np.angle(np.exp(1j * (correction[0, line] - expected * slope)))
            shifts[0, line] = expected + rest / slope
    return np.asarray(shifts)


def are_phase_errors(lines: Lines, motion: ShiftFit) -> bool:
    """Whether the shifts along the phase axis only imitate the scanner's errors of phase.

    A real shift hardly changes the phase of central lines, so an error there needs a huge one.
    """
    distance = np.abs(lines.offsets)
    inner, outer = (
        motion.shifts[0, (distance >= a) & (distance <= b)] for a, b in (_INNER, _OUTER)
    )
    return (
        motion.model == "free"
        and inner.size * outer.size > 0
        and inner.std() > _SHIFT_RATIO * outer.std()
    )
