"""The default against rigid motion: selects among the model's poses and shifts."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.scan import Scan, stack_shape
from napari_kspace.core.volume import Check
from napari_kspace.engine.method import CorrectedPlane, Method, Plane, Sweep, SweepPlan, Tick
from napari_kspace.engine.options import array_option, option
from napari_kspace.engine.planes import scaled_plane
from napari_kspace.methods.checks import refuse_aliased_volume
from napari_kspace.methods.line_choice import LineOptions
from napari_kspace.methods.modelled import NOTHING_KNOWN, Known, selected, unfolded, without
from napari_kspace.methods.rigid.outcome import MAY_HAVE_MOVED, still
from napari_kspace.model.measured import can_move, measured_lines, obstacle
from napari_kspace.model.prediction import MARGIN
from napari_kspace.model.select import Selection
from napari_kspace.model.term import Start, Term
from napari_kspace.model.terms import rigid
from napari_kspace.model.terms.outliers import evidence_against_lines, mended
from napari_kspace.model.terms.pose import REJECTED, Pose
from napari_kspace.physics.arrays import Array

_ARTIFACT = "rigid_motion"
_SMALLEST_REGION = 64  # pixels
_NO_MOTION = "No motion was found: no shift or turn of the lines explains the data clearly better."
_UNFOLDED = "The skipped lines were restored too."


@dataclass(frozen=True, kw_only=True)
class AutofocusOptions(LineOptions):
    """What `autofocus` takes."""

    motion: Literal["jerks", "periodic", "drift", "free", "shots"] | None = option(
        None,
        "The kind of motion: a few sudden moves, a repeating one, a slow one, any shift on "
        "every line, or one pose for each shot. By default, the simplest that explains the data.",
    )
    rotation: bool = option(
        True,
        "Also look for a head that turns, inside coils that stay still. Without it, only shifts "
        "are undone, which is quicker.",
    )
    roi: Array | None = array_option(
        "Where sharpness is measured. By default, everywhere.",
        dtype=np.bool_,
        axes=("phase", "read"),
    )
    virtual_coils: int = option(
        rigid.SHIFT_COILS,
        "How many of the strongest coil combinations the search for shifts uses. Every "
        "coil is corrected.",
        limits=(1, 64),
        advanced=True,
    )
    force: bool = option(False, "Correct even without clear evidence of motion.", advanced=True)

    def __post_init__(self) -> None:
        if self.motion == "shots" and not self.rotation:
            raise KspaceError("Shots are fitted together with their rotation. Turn rotation on.")


def autofocus(
    plane: Plane, options: AutofocusOptions, tick: Tick, known: Known = NOTHING_KNOWN
) -> CorrectedPlane:
    if options.roi is not None and options.roi.sum() < _SMALLEST_REGION:
        raise KspaceError(f"The roi covers under {_SMALLEST_REGION} pixels. Make it larger.")
    if reason := obstacle(plane):
        return still(plane, reason)
    if not can_move(whole := unfolded(plane, tick)):
        return still(
            plane, "The scan is undersampled, and cannot be unfolded. Run sense to see why."
        )
    selection = selected(whole, {_ARTIFACT: _start(options)}, tick, known)
    # A region asks for one part to be sharp, even if the rest then blurs.
    force = options.force or options.roi is not None
    if force and not selection.terms:
        proposed = _start(options)(whole, tick)
        selection = Selection(tuple(sorted(proposed, key=lambda term: -term.blur_removed)[:1]))
    evidence = {"evidence": selection.gains.get(_ARTIFACT, 0.0) - MARGIN}
    terms = tuple(_revised(term, whole, options) for term in selection.terms)
    answer = without(whole, replace(selection, terms=terms), [_ARTIFACT], tick, force=force)
    if answer is None:
        answer = still(plane, _NO_MOTION, metrics=evidence | {"sharpness_gain": 0.0})
    elif not answer.changed:
        answer = still(plane, " ".join(answer.notes), metrics=answer.metrics)
    else:
        notes = (*answer.notes, *[_UNFOLDED] * (whole is not plane), MAY_HAVE_MOVED)
        answer = replace(answer, metrics={**answer.metrics, **evidence}, notes=notes)
    return answer if "misfit" in answer.extras else _with_lines_judged(plane, answer, options, tick)


def _revised(term: Term, plane: Plane, options: LineOptions) -> Term:
    if not isinstance(term, Pose) or not (options.reject_lines or options.restore_lines):
        return term
    weights, rows = np.ones(len(plane.mask)), measured_lines(plane)
    weights[rows] = 1 if term.trust is None else term.trust
    rejected = options.revised(plane, weights < REJECTED)
    weights[np.isin(np.arange(len(weights)), options.restore_lines or ())] = 1
    return replace(term, trust=(weights * ~rejected)[rows])


def _with_lines_judged(
    plane: Plane, answer: CorrectedPlane, options: LineOptions, tick: Tick
) -> CorrectedPlane:
    """Without a fit of poses, lines are judged and mended as `repair` does it."""
    moved_back = replace(plane, kspace=answer.kspace * plane.mask)
    rejected = options.revised(plane, np.zeros(len(plane.mask), bool))
    extras = {"misfit": evidence_against_lines(moved_back, tick)[1], "rejected": rejected}
    answer = replace(answer, extras={**answer.extras, **extras})
    if not rejected.any():
        return answer
    kspace = np.where(rejected[:, np.newaxis], mended(moved_back, rejected, tick), answer.kspace)
    return replace(answer, kspace=kspace, changed=True)


def _start(options: AutofocusOptions) -> Start:
    return partial(
        rigid.starts,
        motion=options.motion,
        rotation=options.rotation,
        region=options.roi,
        coils=options.virtual_coils,
        force=options.force,
    )


def _plan(scan: Scan, options: AutofocusOptions, check: Check) -> SweepPlan | None:
    """Search the middle slice first, whose motion the others may share."""
    refuse_aliased_volume(scan, options, check)
    sizes = dict(zip(scan.leading_axes, stack_shape(scan), strict=True))
    index = tuple(size // 2 if name == "slice" else 0 for name, size in sizes.items())
    if sizes.get("slice", 1) < 3 or options.roi is not None or options.force:
        return None
    if (plane := scaled_plane(scan, index)) is None or obstacle(plane):
        return None

    def tick(_: float) -> None:
        check()

    selection = selected(plane, {_ARTIFACT: _start(options)}, tick, NOTHING_KNOWN)
    shared = [(measured_lines(plane), term) for term in selection.terms]
    known = Known({index: selection}, shared)
    return SweepPlan(scan, (Sweep("slice", options, partial(autofocus, known=known)),))


METHOD = Method(
    name="autofocus",
    title="Autofocus",
    summary="Finds how the head shifted and turned. Leaves a still scan as it is.",
    options=AutofocusOptions,
    correct=autofocus,
    plan=_plan,
)
