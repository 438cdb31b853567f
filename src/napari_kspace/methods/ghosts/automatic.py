"""The default, and the methods for one cause of ghosts. Each selects among the model's terms."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.sampling import SamplingPattern
from napari_kspace.engine.method import CorrectedPlane, Method, Plane, Tick
from napari_kspace.engine.options import array_option, option
from napari_kspace.io.breathing import read_signal
from napari_kspace.methods.checks import refuse_aliased_volume
from napari_kspace.methods.ghosts.options import (
    ModelOptions,
    RegionOptions,
    check_unfolded,
    prepare,
)
from napari_kspace.methods.ghosts.outcome import NO_GHOSTS, ghost_metrics, subtracted, untouched
from napari_kspace.methods.modelled import NOTHING_KNOWN, Known, selected, unfolded, without
from napari_kspace.model.measured import can_move, obstacle
from napari_kspace.model.prediction import TIE
from napari_kspace.model.select import Selection
from napari_kspace.model.starts import odd_even as odd_even_search
from napari_kspace.model.starts.ghosts.search import GhostModel, fit_model
from napari_kspace.model.starts.ghosts.survey import outline
from napari_kspace.model.term import Start
from napari_kspace.model.terms import breathing, ghosts, odd_even, shot_phase, vessels
from napari_kspace.model.terms.deformation import Deformation
from napari_kspace.physics.arrays import Array, BoolArray
from napari_kspace.physics.fourier import root_sum_of_squares, to_image
from napari_kspace.physics.masks import inflate, object_mask

_CAUSES = ("nyquist_ghost", "shot_phase", "breathing", "pulsation")
_KNOWN_AS_EPI = Known(margin=TIE)  # by the user, who asked for nyquist
_OUTLINE_MARGIN = 3  # pixels, as in Yang (1998)
_MOST_VESSELS = 16  # each adds a whole image to the unknowns
_NO_BREATHING = "No breathing was found, so nothing was changed."
_NO_VESSEL = "No pulsating vessel was found, so nothing was changed."
_BELT_UNUSED = (
    "The recorded breathing was flat, mostly missing or did not fit the data, so the depth was "
    "taken from the data."
)
_ONE_COIL = (
    "With one coil, no vessel can be found, and ghosts are told from tissue only by their shape. "
    "Draw the vessels, and expect the background to gain more than the body."
)
_UNPROVEN = (
    "The data cannot tell these ghosts from a second object. If the object does repeat itself, "
    "this has erased part of it."
)
_INEXACT = (
    "These ghosts only partly follow the model, as those of breathing do. The background is "
    "cleaner, but the object may be no nearer the truth."
)


@dataclass(frozen=True, kw_only=True)
class NyquistOptions:
    """What `nyquist` takes."""

    interleaves: int | None = option(
        None,
        "How many adjacent lines were read in one direction: the shots of a segmented EPI. "
        "By default the recorded shots, or 1.",
        limits=(1, 32),
    )


@dataclass(frozen=True, kw_only=True)
class BreathingOptions(RegionOptions):
    """What `breathing` takes."""

    breathing: Array | None = array_option(
        "A belt's or navigator's signal in any unit: one number for each row of k-space, or for "
        "each measured line in time order. By default the scan's own, or else it is found.",
        dtype=np.float64,
        axes=("line",),
        load=read_signal,
    )


@dataclass(frozen=True, kw_only=True)
class PulsationOptions(RegionOptions):
    """What `pulsation` takes."""

    vessels: Array | None = array_option(
        "The vessels that ghost, each as a separate region. By default, and on a slice with none, "
        "they are found.",
        dtype=np.bool_,
        axes=("phase", "read"),
    )


@dataclass(frozen=True, kw_only=True)
class AutomaticOptions(PulsationOptions, BreathingOptions, ModelOptions):
    """What `auto` takes. Giving offsets, vessels or breathing chooses the method for them."""


def _auto(plane: Plane, options: AutomaticOptions, tick: Tick) -> CorrectedPlane:
    if options.offsets is not None:
        return _joint(plane, options, tick)
    if options.vessels is not None and options.vessels.any():
        return _pulsation(plane, options, tick)
    if options.breathing is not None:
        return _breathing(plane, options, tick)
    starts: dict[str, Start] = {
        "nyquist_ghost": odd_even.starts,
        "shot_phase": shot_phase.starts,
        "pulsation": partial(vessels.starts, support=options.support),
        "ghosts": partial(ghosts.starts, support=options.support),
        "breathing": partial(breathing.starts, support=options.support),
    }
    selection = selected(plane, starts, tick, NOTHING_KNOWN)
    if (answer := _without(plane, options, selection, _CAUSES, tick)) is None:
        return _separate(plane, options, selection, tick, is_asked=True)
    causes = (term.describe(plane) for term in selection.terms if term.artifact in _CAUSES)
    return replace(answer, notes=(*causes, *answer.notes))


def _nyquist(
    plane: Plane, options: NyquistOptions, tick: Tick, known: Known = _KNOWN_AS_EPI
) -> CorrectedPlane:
    if needed := odd_even_search.obstacle(plane):
        return CorrectedPlane.unchanged(plane, f"nyquist needs {needed}, so nothing was changed.")
    starts = {"nyquist_ghost": partial(odd_even.starts, interleaves=options.interleaves)}
    answer = _without(
        plane, RegionOptions(), selected(plane, starts, tick, known), ["nyquist_ghost"], tick
    )
    return answer or CorrectedPlane.unchanged(
        plane, "No N/2 ghost was found, so nothing was changed."
    )


def _breathing(
    plane: Plane, options: BreathingOptions, tick: Tick, known: Known = NOTHING_KNOWN
) -> CorrectedPlane:
    _check_lines(plane, "breathing", tick)
    start = partial(
        breathing.starts, signal=options.breathing, support=options.support, is_asked=True
    )
    selection = selected(plane, {"breathing": start}, tick, known)
    if (answer := _without(plane, options, selection, ["breathing"], tick)) is None:
        return CorrectedPlane.unchanged(plane, _NO_BREATHING)
    is_blind = any(isinstance(term, Deformation) and term.belt is None for term in selection.terms)
    if is_blind and (options.breathing is not None or plane.breathing is not None):
        return replace(answer, notes=(*answer.notes, _BELT_UNUSED))
    return answer


def _pulsation(
    plane: Plane, options: PulsationOptions, tick: Tick, known: Known = NOTHING_KNOWN
) -> CorrectedPlane:
    _check_lines(plane, "pulsation", tick)
    if is_drawn := options.vessels is not None and bool(options.vessels.any()):
        selection = Selection((vessels.Vessels(_regions(np.asarray(options.vessels))),))
    else:
        start = partial(vessels.starts, support=options.support)
        selection = selected(plane, {"pulsation": start}, tick, known)
    notes = (_ONE_COIL,) if len(plane.kspace) == 1 else ()
    if answer := _without(plane, options, selection, ["pulsation"], tick, force=is_drawn):
        return replace(answer, notes=(*answer.notes, *notes))
    nothing = {"vessels": np.zeros_like(plane.mask)}
    return CorrectedPlane.unchanged(plane, " ".join([_NO_VESSEL, *notes]), extras=nothing)


def _joint(
    plane: Plane, options: ModelOptions, tick: Tick, known: Known = NOTHING_KNOWN
) -> CorrectedPlane:
    check_unfolded(plane)
    support, offsets, dtfs = options.support, options.offsets, options.dtfs
    if offsets is None:
        selection = selected(
            plane, {"ghosts": partial(ghosts.starts, support=support)}, tick, known
        )
        return _separate(plane, options, selection, tick, is_asked=known.is_asked)
    if support is None or dtfs is None:
        model = fit_model(plane, support, offsets, tick)
        support, dtfs = model.support, model.dtfs if dtfs is None else dtfs
    terms = (ghosts.Ghosts(GhostModel(support, offsets, dtfs)),) if offsets else ()
    return _separate(plane, options, Selection(terms), tick, is_asked=True)


def _separate(
    plane: Plane, options: ModelOptions, selection: Selection, tick: Tick, *, is_asked: bool
) -> CorrectedPlane:
    """Subtract the separate ghosts, and if the user asked, also those that are only suspected."""
    check_unfolded(plane)
    suspected = selection.unproven.get("ghosts", (None,))[0] if is_asked else None
    term = next((term for term in selection.terms if term.artifact == "ghosts"), suspected)
    if not isinstance(term, ghosts.Ghosts):
        support = outline(plane) if options.support is None else options.support
        return untouched(plane, options, NO_GHOSTS, support, ())
    model, removal = term.model, term.removed(plane, (), tick)
    answer = subtracted(
        plane,
        options,
        plane.kspace - removal.kspace,
        model.support,
        model.offsets,
        removal.extras,
        is_guarded=options.offsets is None,
    )
    doubts = [_UNPROVEN] * (term is suspected) + [_INEXACT] * (not model.is_exact)
    return replace(answer, notes=(*answer.notes, *doubts)) if answer.changed else answer


def _without(
    plane: Plane,
    options: RegionOptions,
    selection: Selection,
    artifacts: list[str] | tuple[str, ...],
    tick: Tick,
    *,
    force: bool = False,
) -> CorrectedPlane | None:
    """Remove terms, and add what every method against ghosts gives."""
    answer = without(plane, selection, artifacts, tick, force=force)
    if answer is None or not answer.changed:
        return answer
    metrics = dict(answer.metrics)
    # Aliasing fills the background, so until it is unfolded there is nothing to measure.
    if not SamplingPattern.of(plane.mask).is_undersampled:
        body = inflate(object_mask(root_sum_of_squares(to_image(answer.kspace))), _OUTLINE_MARGIN)
        metrics |= ghost_metrics(plane, options, answer.kspace, body)
    images = {"ghosts": root_sum_of_squares(to_image(plane.kspace - answer.kspace))}
    return replace(answer, metrics=metrics, images=images)


def vessels_of(plane: Plane, tick: Tick) -> list[BoolArray]:
    """Return the regions of the vessels that ghost."""
    _check_lines(plane, "pulsation", tick)
    terms = selected(plane, {"pulsation": vessels.starts}, tick, NOTHING_KNOWN).terms
    return [at for term in terms if isinstance(term, vessels.Vessels) for at in term.regions]


def _check_lines(plane: Plane, method: str, tick: Tick) -> None:
    if plane.is_volume:
        needed = "a 2D scan, each line of which is one moment. For a 3D scan, try joint"
    elif not plane.has_phase:
        needed = "complex data, which a magnitude image has lost. Open those, or try joint"
    elif obstacle(plane):
        needed = "24 whole lines around the centre, and several coils if some are skipped"
    elif not can_move(unfolded(plane, tick)):
        needed = "central lines or a reference scan, to calibrate the coils"
    else:
        return
    raise KspaceError(f"{method} needs {needed}.")


def _regions(marked: BoolArray) -> list[BoolArray]:
    labels, count = scipy.ndimage.label(marked, np.ones((3, 3)))
    if count > _MOST_VESSELS:
        raise KspaceError(f"vessels holds {count} regions. Mark at most {_MOST_VESSELS}.")
    if marked.any(axis=0).mean() > 0.5:
        raise KspaceError("vessels covers most columns. Mark only the vessels, and tightly.")
    return [labels == label for label in range(1, count + 1)]


AUTO = Method(
    name="auto",
    title="Automatic",
    summary="Tells an N/2 ghost, breathing, pulsation and separate ghosts apart, and removes them.",
    options=AutomaticOptions,
    correct=_auto,
    plan=refuse_aliased_volume,
    prepare=prepare,
)
BREATHING = Method(
    name="breathing",
    title="Breathing body",
    summary="Solves for a smooth deformation and each line's depth of breath, with the image.",
    options=BreathingOptions,
    correct=_breathing,
    prepare=prepare,
)
PULSATION = Method(
    name="pulsation",
    title="Pulsating vessels",
    summary="Tells a vessel's ghosts from tissue by their coil weights. The vessel keeps its mean.",
    options=PulsationOptions,
    correct=_pulsation,
    prepare=prepare,
)
JOINT = Method(
    name="joint",
    title="Automatic ghost fit",
    summary="Finds the outline, the ghosts and their distortion on its own, and removes them.",
    options=ModelOptions,
    correct=_joint,
    plan=refuse_aliased_volume,
    prepare=prepare,
)
NYQUIST = Method(
    name="nyquist",
    title="N/2 ghost of EPI",
    summary="For EPI's ghost at half the field of view: aligns odd and even lines.",
    options=NyquistOptions,
    correct=_nyquist,
    plan=refuse_aliased_volume,
)
