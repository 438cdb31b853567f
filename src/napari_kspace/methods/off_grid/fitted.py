"""Selects the terms of a scan with a trajectory, and reconstructs it with them.

    minimise  sum(W |NUFFT(delays, poses, field) . maps . x - y|^2) + prior(x)

With no term but the streaks, that is iterative SENSE (Pruessmann et al. 2001).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.engine.method import CorrectedPlane, Method, Plane, Tick, part_of
from napari_kspace.engine.options import array_option, option
from napari_kspace.methods.modelled import gain_in_words, warning
from napari_kspace.methods.off_grid.gridding import filled, regridded
from napari_kspace.methods.outcome import REDUCED, REMOVED
from napari_kspace.model.catalogue import OFF_GRID_STARTS
from napari_kspace.model.fit import Fit
from napari_kspace.model.measured import can_be_fitted
from napari_kspace.model.prediction import AT_NOISE, TIE
from napari_kspace.model.select import Model, select
from napari_kspace.model.term import Term
from napari_kspace.model.terms.along_paths import resampled, settled
from napari_kspace.model.terms.bad_readouts import BadReadouts
from napari_kspace.model.terms.delays import Delays
from napari_kspace.model.terms.off_resonance import OffResonance, shows_blur
from napari_kspace.model.terms.readout_pose import ReadoutPose
from napari_kspace.model.terms.streaks import Streaks
from napari_kspace.physics.arrays import Array

NOTHING_FOUND = "No term predicts hidden samples clearly better, so the scan stays as it is."
_MOST_CYCLES = 30  # in one readout. The time of the fit is in proportion.
UNFITTED = (
    "The model needs 16 pixels along each axis, and samples all around the centre of k-space."
)


@dataclass(frozen=True, kw_only=True)
class FittedOptions:
    """The switches are named like the artifacts."""

    streaks: bool = option(True, "Fill the gaps between readouts, if they show.")
    gradient_delays: bool = option(True, "Look for gradient delays.")
    rigid_motion: bool = option(True, "Look for motion between spokes, arms or blades.")
    corrupted_lines: bool = option(True, "Look for readouts that the others contradict.")
    off_resonance: bool = option(True, "Look for the blur of a spiral scan.")
    field_map: Array | None = array_option(
        "The off-resonance of each pixel in Hz, in place of the search for it.",
        dtype=np.float32,
        axes=("phase", "read"),
    )
    dwell: float | None = option(
        None,
        "The time from one sample to the next, for a field map. By default, the file's.",
        unit="microseconds",
        limits=(0.01, 1000),
        advanced=True,
    )


def examined(plane: Plane, options: FittedOptions, tick: Tick) -> Model:
    model = Model(plane, tick)
    if plane.trajectory and plane.trajectory.is_filled:
        model = model.with_term(Streaks())  # with no gain, since it is no new finding
    if options.field_map is not None:
        given = model.with_term(_given_field(plane, options.field_map, options.dwell))
        gain = given.prediction.gain_over(model.prediction)
        model = model.with_term(given.selection.terms[-1], gain)
    starts = {name: start for name, start in OFF_GRID_STARTS.items() if getattr(options, name)}
    # The errors of gridding would hide part of every other term's gain.
    model = select(model, {name: start for name, start in starts.items() if name == "streaks"})
    model = select(model, starts)
    blur = OffResonance.artifact
    is_moved = any(term.needs_image for term in model.selection.terms)
    if blur in starts.keys() - model.selection.gains.keys() and is_moved and shows_blur(plane):
        # Blur leaves no misfit, so the search may have ended before it could be seen.
        found = select(Model(model.rest, tick), {blur: starts[blur]}).selection
        model = model.with_term(found.terms[0], found.gains[blur]) if found.terms else model
    return model


def evidence(model: Model) -> dict[str, str]:
    plane, chosen = model.plane, model.selection
    return {
        t.artifact: f"{t.describe(plane)} {gain_in_words(chosen, t.artifact)}"
        for t in chosen.terms
        if not np.isnan(chosen.gains[t.artifact])
    }


def correct(plane: Plane, options: FittedOptions, tick: Tick) -> CorrectedPlane:
    if not can_be_fitted(plane):
        return CorrectedPlane.unchanged(plane, UNFITTED)
    model = examined(plane, options, part_of(tick, 0, 2))
    terms, found = model.selection.terms, evidence(model)
    if not found:
        return CorrectedPlane.unchanged(plane, NOTHING_FOUND, metrics={"evidence": {}})
    if any(isinstance(term, Delays | ReadoutPose) for term in terms):
        terms = tuple(settled(model.measured, terms, part_of(tick, 1, 2)))
    fit = Fit.finished(model.measured, terms, part_of(tick, 1, 2))
    is_changed = any(term.needs_image for term in terms)
    samples = resampled(fit, []) if is_changed else plane.kspace
    answer = regridded(plane, samples, filled(fit) if any(t.fills_gaps for t in terms) else None)
    outcome = REMOVED if model.prediction.misfit < AT_NOISE else REDUCED
    notes = [term.describe(plane) for term in terms if term.artifact in found]
    if model.selection.gains.get(OffResonance.artifact, 0) < -TIE:
        notes.append(warning("the field map predicts hidden samples worse, as with a wrong sign"))
    return replace(
        answer,
        metrics={**dict.fromkeys(found, outcome), "evidence": found},
        extras=_extras(plane, terms, options),
        notes=tuple(notes),
    )


def _given_field(plane: Plane, hertz: Array, dwell_us: float | None) -> OffResonance:
    assert plane.trajectory is not None
    if not (dwell := dwell_us / 1e6 if dwell_us else plane.trajectory.dwell):
        raise KspaceError("A field map needs the time between samples. Set dwell, in microseconds.")
    if (cycles := np.abs(hertz).max() * dwell * plane.mask.shape[1]) > _MOST_CYCLES:
        raise KspaceError(
            f"The field map turns the signal {cycles:.0f} times in one readout. Check that it is "
            "in Hz, and set its background to zero."
        )
    return OffResonance(hertz * dwell)


def _extras(plane: Plane, terms: Sequence[Term], options: FittedOptions) -> dict[str, Array]:
    assert plane.trajectory is not None
    extras = {}
    for term in terms:
        if isinstance(term, Delays):
            extras["delays"] = term.values[:3]
        elif isinstance(term, ReadoutPose):
            extras["trace"] = term.poses
        elif isinstance(term, BadReadouts):
            extras["rejected"] = np.asarray(term.bad.any(axis=1))
        elif isinstance(term, OffResonance):
            dwell = options.dwell / 1e6 if options.dwell else plane.trajectory.dwell
            extras["field"] = term.field.astype(np.float32) / (dwell or 1 / plane.mask.shape[1])
    return extras


METHOD = Method(
    name="fitted",
    title="Fitted model",
    summary="Keeps the terms that predict hidden samples better.",
    options=FittedOptions,
    correct=correct,
)
