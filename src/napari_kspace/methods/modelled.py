"""What the default methods share: they select terms, remove them, and say what is left."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from napari_kspace.core.errors import CancelledError, KspaceError
from napari_kspace.core.sampling import SamplingPattern
from napari_kspace.engine.method import CorrectedPlane, Plane, Tick, part_of
from napari_kspace.engine.planes import rescaled
from napari_kspace.methods.outcome import NOT_CORRECTED, REDUCED, REMOVED
from napari_kspace.methods.sense import adaptive as sense
from napari_kspace.model.catalogue import RECEIVER, STARTS
from napari_kspace.model.guard import harm
from napari_kspace.model.measured import can_be_fitted, measured_lines, obstacle
from napari_kspace.model.prediction import AT_NOISE, MARGIN, TIE
from napari_kspace.model.select import Model, Selection, select
from napari_kspace.model.starts.tones import find_bands
from napari_kspace.model.term import Start, Term
from napari_kspace.model.terms.pose import Pose
from napari_kspace.physics.arrays import BoolArray, Shape

WHOLE_OBJECT = ("rigid_motion", "ghosts", "breathing")
"""What would spoil all slices alike. These have the costly searches."""

_ALL = slice(None)
_SHARED = "rigid_motion"  # the slices of a scan are measured in turns, of one head


@dataclass(frozen=True, eq=False)
class Known:
    """What the planes that were examined say of a scan."""

    selections: Mapping[Shape, Selection] = field(default_factory=dict)
    """By plane, the terms that are still to be removed, in that order."""
    shared: Sequence[tuple[BoolArray, Term]] = ()
    """Terms to try first on other planes, each with the measured lines that it is for."""
    enough: float = 0.0
    """The misfit below which another plane needs no search for `WHOLE_OBJECT`."""
    margin: float = MARGIN
    """The gain that a term needs."""
    is_asked: bool = True
    """Whether the user chose the artifact, and so vouches for what the data leave open."""

    @classmethod
    def from_probes(cls, probes: Sequence[tuple[BoolArray, Selection]]) -> "Known":
        """Take each probe's measured lines and selection."""
        shared = [(lines, t) for lines, own in probes for t in own.terms if t.artifact == _SHARED]
        misfits = [own.misfit * np.exp(MARGIN) for _, own in probes if np.isfinite(own.misfit)]
        return cls(shared=shared, enough=max(misfits, default=0.0))

    def for_lines_of(self, plane: Plane) -> list[Term]:
        return [term for own, term in self.shared if np.array_equal(own, measured_lines(plane))]


NOTHING_KNOWN = Known()


def examined(plane: Plane, starts: Mapping[str, Start], tick: Tick, known: Known) -> Model:
    """Select among these starts. The model's plane is unfolded, if that can be done."""
    model = select(Model(plane, tick), {n: s for n, s in starts.items() if n in RECEIVER})
    if not (rest := {name: start for name, start in starts.items() if name not in RECEIVER}):
        return model
    cleaned = _live(model.plane)[0]
    if model.selection.terms:  # they may have outshone the object
        cleaned = rescaled(cleaned)
    model = Model(unfolded(cleaned, tick), tick, model.selection)
    terms = known.for_lines_of(plane)
    if terms and _SHARED in rest and not obstacle(model.plane):
        # Another slice has shown the motion, so this one need only not contradict it.
        model = select(model, {_SHARED: lambda plane, tick: terms}, margin=-TIE)
    if known.enough and can_be_fitted(model.plane) and model.prediction.misfit < known.enough:
        rest = {name: start for name, start in rest.items() if name not in WHOLE_OBJECT}
    return select(model, rest, known.margin)


def finished(model: Model) -> Selection:
    """Return the selection, with its misfit and its suspicions."""
    misfit = model.prediction.misfit if can_be_fitted(model.plane) else np.nan
    return replace(model.selection, misfit=misfit, unproven=model.unproven)


def selected(plane: Plane, starts: Mapping[str, Start], tick: Tick, known: Known) -> Selection:
    """Return the selection from an examination of the scan, or else make it."""
    if plane.index in known.selections and not starts.keys() & RECEIVER.keys():
        selection = known.selections[plane.index]
    else:
        model = examined(plane, starts, part_of(tick, 0, 2), known)
        is_fitted = model.unproven or model.selection.gains.keys() - RECEIVER.keys()
        selection = finished(model) if is_fitted else model.selection
    # The data leave open where a slice's image lies, and all slices must lie alike.
    first = next((term for term in known.for_lines_of(plane) if isinstance(term, Pose)), None)
    terms = (t.placed_like(first) if first and isinstance(t, Pose) else t for t in selection.terms)
    return replace(selection, terms=tuple(terms))


def unfolded(plane: Plane, tick: Tick) -> Plane:
    """Fill the skipped lines, for the starts and the coil maps. No fit takes them for data."""
    if obstacle(plane) or not SamplingPattern.of(plane.mask).is_undersampled:
        return plane
    try:
        answer = sense.correct(plane, sense.AdaptiveOptions(), lambda _: tick(0.0))
    except CancelledError:
        raise
    except KspaceError:
        return plane
    lines = np.asarray(plane.mask.any(axis=1))
    kspace = np.where(lines[:, np.newaxis], plane.kspace, answer.kspace).astype(np.complex64)
    return replace(plane, kspace=kspace, mask=answer.mask, acquired_lines=lines)


def without(
    plane: Plane, selection: Selection, artifacts: Sequence[str], tick: Tick, *, force: bool = False
) -> CorrectedPlane | None:
    """Remove these artifacts in turn, while the other terms stay in the model.

    Returns None if the selection has none of them. A removal that does harm is dropped, or if
    `force` is given gets a warning. The metric of each artifact's name is its outcome.
    """
    terms = {term.artifact: term for term in selection.terms}
    if not (wanted := [name for name in artifacts if name in terms]):
        return None
    total = CorrectedPlane(plane.kspace, plane.mask, changed=False)
    for name in wanted:
        term, before = terms.pop(name), replace(plane, kspace=total.kspace)
        before, is_live = (before, _ALL) if name in RECEIVER else _live(before)
        before = unfolded(before, tick) if term.needs_image else before
        others = [other for other in terms.values() if other.needs_image]
        answer = term.removed(before, others, tick)
        problem = harm(before, answer.kspace, tick, is_scored=not term.needs_image)
        if problem and not (force and np.isfinite(answer.kspace).all()):
            note = f"A correction was tried and dropped, since {problem}."
            answer = replace(total, metrics={name: NOT_CORRECTED}, notes=(note,), extras={})
        else:
            after = replace(before, kspace=answer.kspace)
            is_gone = _is_gone(name, after, selection, tick)
            kspace = np.zeros_like(plane.kspace)
            kspace[is_live] = answer.kspace * plane.mask
            answer = replace(
                answer,
                kspace=kspace,
                metrics={**answer.metrics, name: REMOVED if is_gone and not problem else REDUCED},
                notes=(*answer.notes, *([warning(problem)] if problem else [])),
            )
        total = merged(total, answer)
    return total


def _is_gone(name: str, plane: Plane, selection: Selection, tick: Tick) -> bool:
    if name == "interference":
        return not find_bands(plane.kspace, plane.mask).any()
    # A new search is quick for these, and works in one coil, unlike a misfit.
    if name in RECEIVER or name == "nyquist_ghost":
        return not any(STARTS[name](plane, tick))
    return selection.misfit < AT_NOISE


def _live(plane: Plane) -> tuple[Plane, BoolArray | slice]:
    """Leave out the channels that hold nothing, such as sensors once they have served."""
    if (live := np.asarray(plane.kspace.any(axis=(1, 2)))).all() or not live.any():
        return plane, _ALL
    calibration, noise = plane.calibration, plane.noise_covariance
    return replace(
        plane,
        kspace=plane.kspace[live],
        calibration=None if calibration is None else calibration[live],
        noise_covariance=None if noise is None else noise[np.ix_(live, live)],
    ), live


def gain_in_words(selection: Selection, name: str) -> str:
    if (gain := selection.gains[name]) < MARGIN:
        return "Undoing that sharpens the image, and predicts hidden samples no worse."
    return (
        f"With that in the model, the error of prediction falls by {-100 * np.expm1(-gain):.0f} %."
    )


def warning(problem: str) -> str:
    return (
        f"Warning: this correction has probably done harm, since {problem}. Compare the result "
        "with its source."
    )


def merged(first: CorrectedPlane, second: CorrectedPlane | None) -> CorrectedPlane:
    if second is None:
        return first
    extras = {**first.extras, **second.extras}
    if "replaced" in first.extras and "replaced" in second.extras:
        extras["replaced"] = first.extras["replaced"] | second.extras["replaced"]
    return replace(
        first,
        kspace=second.kspace,
        metrics={**first.metrics, **second.metrics},
        extras=extras,
        chosen={**first.chosen, **second.chosen},
        notes=(*first.notes, *second.notes),
        changed=first.changed or second.changed,
    )
