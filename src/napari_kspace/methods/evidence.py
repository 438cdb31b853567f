"""Judges a correction of motion by evidence that it was not fitted to: the coils' consistency."""

from dataclasses import replace

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.scan import Scan
from napari_kspace.core.volume import Check, is_aliased_in_3d
from napari_kspace.engine.method import CorrectedPlane, Plane, Tick
from napari_kspace.engine.wording import in_runs
from napari_kspace.methods.outcome import REDUCED, REMOVED
from napari_kspace.physics.agreement import (
    VISIBLE_GHOSTING,
    acquired_lattice,
    agreement_gain,
    background_ghosting,
)
from napari_kspace.physics.arrays import BoolArray, ComplexArray
from napari_kspace.physics.consistency import even_parts
from napari_kspace.physics.line_errors import find_line_errors, has_suspect_lines, is_dense_block
from napari_kspace.physics.line_residuals import REACH
from napari_kspace.physics.solvers import no_report

UNDONE = (
    "A correction was tried and undone, since the data agreed no better with one still object. "
    "Nothing was changed."
)
WARNING = (
    "Warning: after this correction the data agree no better with one still object, so it has "
    "probably done harm. Compare the result with its source."
)
_CHANCE = 0.5  # a fit gains up to this over the square root of the number of samples
_SHOT_STEPS = range(4, 33)  # at smaller steps, one run of adjacent lines would pass for a shot
_MOST_BAD_LINES = 0.15  # two shots of 16. More are better explained by a model of the motion.


def refuse_aliased_volume(scan: Scan, options: object, check: Check) -> None:
    """Serve as a method's plan: a slice's mask does not show that other slices fold onto it."""
    if is_aliased_in_3d(scan):
        raise KspaceError(
            "This 3D scan is undersampled, so its slices fold onto each other. "
            "Unfold it with sense first."
        )


def is_supported(
    plane: Plane, kspace: ComplexArray, least_gain: float = 0.0, **model: float
) -> bool:
    """Whether the acquired lines agree better in `kspace`, and in most of the object's columns."""
    part = even_parts(plane.mask)[0]
    lines = acquired_lines(plane)
    before, after = (values[:, *part][:, lines] for values in (plane.kspace, kspace))
    gain = agreement_gain(before, after, plane.mask[part][lines], **model)
    return gain.mean > max(least_gain, _CHANCE / before[0].size ** 0.5) and gain.share > 0.5


def acquired_lines(plane: Plane) -> slice:
    """Return those of the measured block. Lines that unfolding made agree whatever happened."""
    rows, columns = even_parts(plane.mask)[0]
    if plane.acquired_lines is not None and (acquired := plane.acquired_lines[rows]).any():
        lattice = even_parts(acquired[:, np.newaxis])[0][0]
        return slice(lattice.start, lattice.stop, lattice.step or 1)
    # A 3D scan, or one that an earlier release unfolded, has no record of them.
    return (
        acquired_lattice(plane.kspace[:, rows, columns]) if plane.is_unfolded else slice(0, None, 1)
    )


def judged(plane: Plane, answer: CorrectedPlane, artifact: str, is_good: bool) -> CorrectedPlane:
    """Add a warning, or else the outcome.

    An artifact counts as removed only if a disagreement was seen and is gone, and no noise or
    faint ghost has taken its place.
    """
    if not is_good:
        return replace(answer, notes=(*answer.notes, WARNING))
    after = replace(plane, kspace=answer.kspace)
    is_gone = (
        is_supported(plane, answer.kspace)
        and not disagreement(after, no_report)
        and disagreement(plane, no_report)
    )
    return replace(answer, metrics={**answer.metrics, artifact: REMOVED if is_gone else REDUCED})


def disagreement(plane: Plane, tick: Tick) -> str | None:
    """Describe any sign that the lines do not show one still object."""
    rows, columns = even_parts(plane.mask)[-1]
    kspace, mask = plane.kspace[:, rows, columns], plane.mask[rows, columns]
    if not plane.has_phase or not is_dense_block(mask):
        return None
    if (ghosting := background_ghosting(kspace, mask)) > VISIBLE_GHOSTING:
        return (
            f"Along the phase axis, the background holds {100 * ghosting:.0f} % of the object's "
            "edges. Motion, flow or an unstable scanner may have put them there."
        )
    lines = acquired_lines(plane)
    errors = find_line_errors(kspace[:, lines], mask[lines], None, tick)
    numbers = np.arange(len(plane.mask))[rows][lines]
    breaks = errors.breaks
    if breaks.any() and plane.acquired_lines is not None:
        breaks = breaks & ~_cleared_by_calibration(plane.kspace, _as_measured(plane))[numbers]
    if breaks.any():
        places = in_runs("line", numbers[breaks])
        return f"K-space does not continue across {places}. The object may have moved there."
    # Of an unfolded scan, `repair` has seen the lines as they were measured.
    if errors.bad.any() and not plane.is_unfolded:
        return f"The rest of k-space does not predict {in_runs('line', numbers[errors.bad])}."
    return None


def has_bad_shot(plane: Plane, tick: Tick) -> bool:
    """Whether lines at even steps are wrong, and the object stayed in place for all others."""
    mask = _as_measured(plane)
    rows, columns = even_parts(mask)[0]
    errors = find_line_errors(plane.kspace[:, rows, columns], mask[rows, columns], None, tick)
    bad = set(np.flatnonzero(errors.bad).tolist())
    is_even = any(
        {at + step, at + 2 * step, at + 3 * step} <= bad for at in bad for step in _SHOT_STEPS
    )
    return is_even and not errors.breaks.any() and errors.bad.mean() < _MOST_BAD_LINES


def may_disagree(plane: Plane, tick: Tick) -> bool:
    """Screen a plane as measured, accelerated or not: whether a ghost or any line stands out."""
    parts = even_parts(plane.mask) if plane.has_phase else []
    cleared = np.zeros(len(plane.mask), bool)
    # The calibration block comes first, and clears its lines as in `_cleared_by_calibration`.
    for rows, columns in reversed(parts):
        kspace, mask = plane.kspace[:, rows, columns], plane.mask[rows, columns]
        if not is_dense_block(mask):
            continue
        is_folded = (rows.step or 1) > 1
        if not is_folded and background_ghosting(kspace, mask) > VISIBLE_GHOSTING:
            return True
        shots = None if plane.shots is None else plane.shots[rows]
        if has_suspect_lines(kspace, mask, shots, cleared[rows]):
            return True
        cleared[rows][REACH:-REACH] = True
    return False


def _as_measured(plane: Plane) -> BoolArray:
    """Return the mask without the lines that unfolding filled."""
    if plane.acquired_lines is None or not plane.acquired_lines.any():
        return plane.mask
    return np.asarray(plane.mask & plane.acquired_lines[:, np.newaxis])


def _cleared_by_calibration(kspace: ComplexArray, mask: BoolArray) -> BoolArray:
    """Return the lines within a calibration block in which none stands out.

    On a lattice, the steep fall from the echo to the next line can pass for an error.
    """
    cleared, (_, *blocks) = np.zeros(len(mask), bool), even_parts(mask)
    for rows, columns in blocks:
        block = mask[rows, columns]
        if is_dense_block(block) and not has_suspect_lines(kspace[:, rows, columns], block, None):
            cleared[rows][REACH:-REACH] = True
    return cleared
