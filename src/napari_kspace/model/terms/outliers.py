"""Corrupted lines: found from the coils, and refilled where that is better than keeping them.

Refilling has an error of its own. It is measured by hiding good lines of the same pattern, and
refilling those. In each column, a bad line then moves toward its refilled value by the Wiener gain
``1 - error / disagreement``, so slight damage and columns that stayed still are left alone.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from napari_kspace.engine.method import CorrectedPlane, Plane, Tick
from napari_kspace.engine.wording import in_runs
from napari_kspace.model.measured import Measured, as_measured
from napari_kspace.model.starts.bad_lines import line_evidence
from napari_kspace.model.term import Term
from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray
from napari_kspace.physics.background import empties_background
from napari_kspace.physics.consistency import even_parts
from napari_kspace.physics.envelope import echo_of, envelope
from napari_kspace.physics.fourier import power, to_image, to_kspace
from napari_kspace.physics.refill import refilled
from napari_kspace.physics.solvers import Report

_MARGIN = 1.25  # on the held-out error, which is itself uncertain
_SMOOTHING = 1 / 40  # of the readout: more steadies the gain, and spreads it to still columns
_OF_WORST = 0.1  # the misfit of a line in the first proposal
_TRUST = 0.4
_CROWDED = 0.1  # the share of bad lines at which they hide each other
# The share of its box that a mask must fill. An elliptical shutter keeps 79 %.
_LEAST_FILLED = 0.75
_SHORTEST_SIDE = 16  # samples: fewer give no usual residual to compare with
_FLATTENING = 0.5  # the power of the envelope that divides k-space, so that lines can be compared
_CONTROL_SHIFTS = range(1, 9)  # lines. A farther control would differ more in its signal.


@dataclass(frozen=True, eq=False)
class Outliers(Term):
    """Lines that hold an error of their own."""

    artifact = "corrupted_lines"
    needs_image = False
    bad: BoolArray
    """(phase,)."""
    errors: ComplexArray
    """(coil, bad line, read), on the scale of the plane that they were found in."""
    misfits: Array
    """(phase,): above 1 where a line stands out, and NaN where it was not measured."""

    def describe(self, plane: Plane) -> str:
        return f"The rest of k-space contradicts {in_runs('line', np.flatnonzero(self.bad))}."

    def cleaned(self, kspace: ComplexArray) -> ComplexArray:
        result = kspace.copy()
        result[:, self.bad] -= self.errors
        return result

    def weights(self, measured: Measured) -> Array:
        # A mended line was predicted from the others, so it is no fair test of a prediction.
        return np.where(self.bad[measured.rows], np.float32(_TRUST), np.float32(1))

    def could_be_tissue(self, coils: int) -> bool:
        # A grid or a wall sets lines apart too, which only several coils see through.
        return coils <= 2

    def removed(self, plane: Plane, others: Sequence[Term], tick: Tick) -> CorrectedPlane:
        extras = {"replaced": as_measured(plane) & self.bad[:, np.newaxis]}
        return CorrectedPlane(mended(plane, self.bad, tick), plane.mask, extras=extras)


def starts(plane: Plane, tick: Tick) -> Iterator[Outliers]:
    """Propose the worst lines off the centre, all that stand out, and those that these hid."""
    if not plane.has_phase:
        return
    bad, misfits = evidence_against_lines(plane, tick)
    if not bad.any():
        return
    worst = bad & (misfits > _OF_WORST * misfits[bad].max())
    worst &= ~_is_central(plane.kspace, np.arange(len(bad)))
    for lines in [worst, bad] if 0 < worst.sum() < bad.sum() else [bad]:
        kspace = mended(plane, lines, tick)
        yield Outliers(lines, (plane.kspace - kspace)[:, lines], misfits)
    if bad.mean() < _CROWDED:
        return
    more = evidence_against_lines(replace(plane, kspace=kspace), tick)[0]
    if (more & ~bad).any():
        bad = bad | more
        yield Outliers(bad, (plane.kspace - mended(plane, bad, tick))[:, bad], misfits)


def evidence_against_lines(plane: Plane, tick: Tick) -> tuple[BoolArray, Array]:
    """Return the lines that stand out, and every line's misfit."""
    mask = as_measured(plane)
    bad, misfits = np.zeros(len(mask), bool), np.full(len(mask), np.nan)
    for rows, columns in even_parts(mask):
        own, shots = mask[rows, columns], None if plane.shots is None else plane.shots[rows]
        if min(own.shape) >= _SHORTEST_SIDE and own.mean() >= _LEAST_FILLED and own.any(1).all():
            found, scores = line_evidence(plane.kspace[:, rows, columns], own, shots, tick)
            bad[rows], misfits[rows] = bad[rows] | found, np.fmax(misfits[rows], scores)
    return bad, misfits


def mended(plane: Plane, bad: BoolArray, tick: Tick) -> ComplexArray:
    mask, kspace, pending = as_measured(plane), plane.kspace.copy(), bad.copy()
    for rows, columns in reversed(even_parts(mask)):
        if pending[rows].any():
            part = kspace[:, rows, columns]
            part[...] = _mended(part, mask[rows, columns], pending[rows], tick)
            pending[rows] = False
    return kspace


def _is_central(kspace: ComplexArray, lines: Array) -> BoolArray:
    return np.asarray(np.abs(lines - echo_of(power(kspace))[0]) <= 1)


def _mended(kspace: ComplexArray, mask: BoolArray, bad: BoolArray, report: Report) -> ComplexArray:
    lines = np.flatnonzero(bad)
    is_central = _is_central(kspace, lines)
    estimate = refilled(kspace, mask, mask & bad[:, np.newaxis], report)
    scale = envelope(estimate, mask) ** _FLATTENING
    disagreement = _profiles((kspace - estimate) / scale, lines)
    error = _refilling_error(kspace, estimate, scale, mask, bad, report)
    damage = to_image((kspace - estimate)[:, lines] / scale[lines], (-1,))

    def moved(gain: Array) -> ComplexArray:
        result = kspace.copy()
        result[:, lines] -= to_kspace(gain * damage, (-1,)) * scale[lines] * mask[lines]
        return result

    gain = np.maximum(1 - _MARGIN * error / disagreement, 0)
    # The echo's lines have no comparable control, so they move only if the background darkens.
    cautious = gain * ~is_central[:, np.newaxis]
    if is_central.any() and not empties_background(moved(cautious), moved(gain)):
        gain = cautious
    return moved(gain)


def _refilling_error(
    kspace: ComplexArray,
    estimate: ComplexArray,
    scale: Array,
    mask: BoolArray,
    bad: BoolArray,
    report: Report,
) -> Array:
    """Return the (bad line, column) power by which the estimate may be wrong."""
    lines, controls = np.flatnonzero(bad), _controls(bad)
    hidden = mask & np.isin(np.arange(len(bad)), controls)[:, np.newaxis]
    held_out = _profiles((estimate - refilled(estimate, mask, hidden, report)) / scale, controls)
    # A line can hold more than its control. Its mirror lines tell whether that may be true signal.
    mirrors = 2 * echo_of(power(kspace))[0] - lines + np.array([[-1], [0], [1]])
    mirrored = _profiles(kspace / scale, mirrors.clip(0, len(bad) - 1)).max(axis=0)
    mirrored[(mirrors[1] < 0) | (mirrors[1] >= len(bad))] = np.inf
    signal = np.minimum(_profiles(kspace / scale, lines), mirrored)
    held_out *= np.maximum(signal / _profiles(estimate / scale, controls), 1)
    unexplained = np.sqrt(signal) - np.sqrt(_profiles(estimate / scale, lines))
    return np.asarray(np.maximum(held_out, np.square(unexplained.clip(0))))


def _profiles(kspace: Array, lines: Array) -> Array:
    """Return the smoothed power of these lines at each position along the readout."""
    powers = power(to_image(kspace[:, lines], (-1,))) + 1e-20
    return np.asarray(
        scipy.ndimage.gaussian_filter1d(powers, _SMOOTHING * powers.shape[-1], mode="wrap")
    )


def _controls(bad: BoolArray) -> Array:
    """Return a good line for each bad one: the same pattern, moved just clear of it."""
    lines, beside = np.flatnonzero(bad), scipy.ndimage.binary_dilation(bad)
    moved = [(lines + side * shift) % len(bad) for shift in _CONTROL_SHIFTS for side in (1, -1)]
    return np.asarray(min(moved, key=lambda rows: (bad[rows].sum(), beside[rows].sum())))
