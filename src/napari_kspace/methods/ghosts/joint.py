"""Finds the outline, the ghosts and their distortion transfer functions (DTFs) together.

The data Y are the object's k-space X plus its ghosts, ``H X``, where H sums each ghost's DTF times
the phase ramp of its offset. X and the DTFs minimise, in turn,

    |Y - (1 + H) X|^2 + sum(b |F' X|^2)
    sum(w |F' (Y - H X)|^2) + sum(v |D F' (Y - H X)|^2) + prior(H)

as `alternation` explains. The result is ``Y - H X``.
"""

from dataclasses import replace
from functools import partial

from napari_kspace.engine.method import CorrectedPlane, Method, Plane, Tick
from napari_kspace.methods.evidence import refuse_aliased_volume
from napari_kspace.methods.ghosts.model import GhostModel, fit_model
from napari_kspace.methods.ghosts.options import ModelOptions, check_unfolded, prepare
from napari_kspace.methods.ghosts.outcome import (
    NO_GHOSTS,
    POOR_FIT,
    is_supported,
    subtracted,
    untouched,
)
from napari_kspace.methods.ghosts.synthesis import ghosts_of
from napari_kspace.physics.arrays import ComplexArray
from napari_kspace.physics.ghosts import ghost_response

_WORST_G = 95.0  # percent. A correction that leaves more of the background is not made.
_INSIDE_G = 105.0  # ghosts that lie over the object leave the background as it is
_LEAST_GAIN = 0.055  # subtracting a regular object's own repeats gains less
_CENTRAL_FLATTENING = 0.25  # lets the centre of k-space count most, where blurred ghosts show
_INEXACT = (
    "These ghosts only partly follow the model, as those of breathing do. The background is "
    "cleaner, but the object may be no nearer the truth."
)


def _correct(plane: Plane, options: ModelOptions, tick: Tick) -> CorrectedPlane:
    check_unfolded(plane)
    support, offsets, dtfs = options.support, options.offsets, options.dtfs
    if support is not None and offsets is not None and dtfs is not None:
        model = GhostModel(support, offsets, dtfs)
    else:
        model = fit_model(plane, support, offsets, tick)
        model = model if dtfs is None else replace(model, dtfs=dtfs)
    if not model.offsets:
        return untouched(plane, options, NO_GHOSTS, model.support, ())
    if offsets is None and not model.is_credible:
        return untouched(plane, options, POOR_FIT, model.support, model.offsets)
    response = ghost_response(model.offsets, model.dtfs, plane.mask.shape)
    ghosts = ghosts_of(plane, response, model.support, lambda done: tick(0.9 + 0.1 * done))
    extras = {"dtfs": model.dtfs}
    worst_g = _INSIDE_G if model.is_inside else _WORST_G if offsets is None else 100
    answer = subtracted(
        plane,
        options,
        ghosts,
        model.support,
        model.offsets,
        extras,
        worst_g=worst_g,
        confirm=partial(_is_confirmed, plane, model) if offsets is None else None,
    )
    if answer.changed and not model.is_exact:
        return replace(answer, notes=(*answer.notes, _INEXACT))
    return answer


def _is_confirmed(plane: Plane, model: GhostModel, kspace: ComplexArray) -> bool:
    if model.is_inside:
        return is_supported(plane, kspace, 2 * _LEAST_GAIN)
    return is_supported(plane, kspace) and is_supported(
        plane, kspace, _LEAST_GAIN, flattening=_CENTRAL_FLATTENING
    )


METHOD = Method(
    name="joint",
    title="Automatic ghost fit",
    summary="Finds the outline, the ghosts and their distortion on its own, and removes them.",
    options=ModelOptions,
    correct=_correct,
    plan=refuse_aliased_volume,
    prepare=prepare,
)
