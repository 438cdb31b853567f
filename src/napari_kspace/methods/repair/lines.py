"""Corrupted lines: found from the coils, and refilled where that is better than keeping them.

Refilling has an error of its own. It is measured by hiding good lines of the same pattern, and
refilling those. In each column, a bad line then moves toward its refilled value by the Wiener gain
``1 - error / disagreement``, so slight damage and columns that stayed still are left alone.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from napari_kspace.physics.agreement import agreement_gain, empties_background, keeps_ghosting
from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray
from napari_kspace.physics.consistency import even_parts
from napari_kspace.physics.envelope import echo_of, envelope
from napari_kspace.physics.fourier import power, to_image, to_kspace
from napari_kspace.physics.line_errors import find_line_errors
from napari_kspace.physics.refill import refilled
from napari_kspace.physics.solvers import Report

_MARGIN = 1.25  # on the held-out error, which is itself uncertain
_SMOOTHING = 1 / 40  # of the readout: more steadies the gain, and spreads it to still columns
_LEAST_DISAGREEMENT = 1.6  # times the held-out error, in the column where it is highest
_FLATTENING = 0.5  # the power of the envelope that divides k-space, so that lines can be compared
_CONTROL_SHIFTS = range(1, 9)  # lines. A farther control would differ more in its signal.


@dataclass(frozen=True)
class MendedLines:
    """K-space with its corrupted lines refilled."""

    kspace: ComplexArray
    lines: BoolArray
    left: float
    """The expected share of their error that remains."""


def mend_lines(
    kspace: ComplexArray, mask: BoolArray, shots: Array | None, report: Report
) -> MendedLines:
    parts, nothing = even_parts(mask), MendedLines(kspace, np.zeros(len(mask), bool), 0.0)
    bad = np.zeros(len(mask), bool)
    for rows, columns in parts:
        own = None if shots is None else shots[rows]
        # What the lattice shows among the calibration lines only, these must show too.
        if bad.sum() == bad[rows].sum():
            bad[rows] = False
        hints = np.flatnonzero(bad[rows]).tolist()
        errors = find_line_errors(kspace[:, rows, columns], mask[rows, columns], own, report, hints)
        if errors.breaks.any():
            return nothing  # an object that moved and stayed there needs its motion undone
        # The lattice cannot see between its lines, so the calibration lines overrule it.
        bad[rows] = errors.bad if errors.bad.any() else bad[rows]
    result, mended, left = kspace.copy(), np.zeros_like(bad), 0.0
    # The calibration lines come first, since they are predicted best.
    for rows, columns in reversed(parts):
        pending = (bad & ~mended)[rows]
        part = result[:, rows, columns]
        if pending.any() and (found := _mended(part, mask[rows, columns], pending, report)):
            part[...] = found.kspace
            mended[rows] |= pending
            left = max(left, found.left)
    fullest = parts[-1]
    if not mended.any() or keeps_ghosting(kspace[:, *fullest], result[:, *fullest], mask[fullest]):
        return nothing  # all shots moved, and these only more than the rest
    return MendedLines(result, mended, left)


def _mended(
    kspace: ComplexArray, mask: BoolArray, bad: BoolArray, report: Report
) -> MendedLines | None:
    """Return None unless the lines disagree far more than good ones do, and then agree better."""
    lines = np.flatnonzero(bad)
    is_central = np.abs(lines - echo_of(power(kspace))[0]) <= 1
    estimate = refilled(kspace, mask, mask & bad[:, np.newaxis], report)
    scale = envelope(estimate, mask) ** _FLATTENING
    disagreement = _profiles((kspace - estimate) / scale, lines)
    error = _refilling_error(kspace, estimate, scale, mask, bad, report)
    if np.log(disagreement / error).mean(axis=0).max() < np.log(_LEAST_DISAGREEMENT):
        return None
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
    result = moved(gain)
    if not gain.any() or agreement_gain(kspace, result, mask).mean <= 0:
        return None
    weights = gain * disagreement * np.square(scale[lines]).mean(axis=1, keepdims=True)
    left = np.sqrt(np.average(1 - gain, weights=weights))
    return MendedLines(result, bad, float(left) if gain[is_central].any(axis=1).all() else 1.0)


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
