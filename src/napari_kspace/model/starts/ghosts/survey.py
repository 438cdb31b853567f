"""The first look at a slice: which ghosts it has, and where the object is without them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_kspace.contours.outline import automatic_support
from napari_kspace.engine.method import Plane, Tick
from napari_kspace.model.starts.ghosts.grids import acquired_shape, main_coils, tapered
from napari_kspace.model.starts.ghosts.kernel_fit import KernelFit
from napari_kspace.model.starts.ghosts.offsets import are_unmistakable, candidates, evidence
from napari_kspace.physics.arrays import BoolArray
from napari_kspace.physics.coils.grids import regridded
from napari_kspace.physics.fourier import root_sum_of_squares, to_image, to_kspace

MOST_GHOSTS = 8  # each has a kernel to fit
_FEWEST_SAMPLES = 24  # along each axis
_ROUNDS = 8  # with a soft background, and again with an outline. More lower its level more gently.
_CONFIRMING_SCORE = 16.0  # in the background alone, where noise gives less than 10
_STRONG = 0.12  # an object's own repeats leak less than this into the background
_STRONG_SCORE = 0.4  # so a stronger ghost needs only this share of the confirming score
# Of the best score. Fainter peaks are mostly one ghost seen from another, and real ones are found
# again later.
_LEAST_SCORE = 0.3
# Of the best confirmed score. A ghost that reaches it may just lie mostly over the object.
_LIKE_CONFIRMED = 0.7
# Of the bright parts: the first levels of the background, which are above most ghosts, and the
# last, which is below most tissue.
_SOFT_LEVEL, _OUTLINE_LEVEL, _LAST_LEVEL = 0.5, 0.3, 0.1


@dataclass(frozen=True)
class Survey:
    """The ghosts of a slice, in its own pixels, and a coarse fit if there are any."""

    offsets: Sequence[float] = ()
    fit: KernelFit | None = None
    is_inside: bool = False
    """Whether the ghosts lie over the object only, where the background cannot confirm them."""


def survey(
    plane: Plane, support: BoolArray | None, offsets: Sequence[float] | None, tick: Tick
) -> Survey:
    """Find the ghosts, unless `offsets` names them, and fit them on a coarse grid."""
    if offsets is not None:
        return Survey(offsets, _coarse_fit(plane, offsets, support, tick) if offsets else None)
    shape = acquired_shape(plane)
    if min(shape) < _FEWEST_SAMPLES:
        return Survey()
    kspace = tapered(main_coils(plane.kspace), plane.mask, shape, 0.5)
    pixel = plane.mask.shape[0] / shape[0]
    found = candidates(*evidence(kspace))
    found = [ghost for ghost in found if ghost.score > _LEAST_SCORE * found[0].score][:MOST_GHOSTS]
    if not found:
        return Survey()
    fit = _coarse_fit(plane, [ghost.offset * pixel for ghost in found], support, tick)

    # An object can repeat itself, but only a ghost repeats it in the background.
    inside = regridded(fit.support(_LAST_LEVEL) if support is None else support, shape)
    score, strength = evidence(kspace, to_kspace(to_image(kspace) * inside), ~inside)
    shows = score > _CONFIRMING_SCORE * np.where(strength > _STRONG, _STRONG_SCORE, 1)
    clear = [ghost.score for ghost in found if shows[round(ghost.offset)]]
    confirmed = (
        ghost for ghost in found if clear and ghost.score >= min(*clear, _LIKE_CONFIRMED * clear[0])
    )
    kept = sorted(ghost.offset * pixel for ghost in confirmed)
    if not kept:
        is_sure = are_unmistakable(found, shape[0])
        return Survey(sorted(fit.offsets), fit, is_inside=True) if is_sure else Survey()
    if len(kept) < len(found):
        fit = _coarse_fit(plane, kept, support, tick)
    return Survey(kept, fit)


def outline(plane: Plane) -> BoolArray:
    """Return the support of a slice that is taken as it is."""
    return automatic_support(root_sum_of_squares(to_image(plane.kspace)))


def _coarse_fit(
    plane: Plane, offsets: Sequence[float], support: BoolArray | None, tick: Tick
) -> KernelFit:
    fit = KernelFit(plane, offsets, support, coarse=True)
    for level in np.geomspace(_SOFT_LEVEL, _LAST_LEVEL, _ROUNDS):
        tick(0.05)
        fit.soft_round(level)
    for level in np.geomspace(_OUTLINE_LEVEL, _LAST_LEVEL, _ROUNDS):
        tick(0.1)
        fit.outlined_round(level)
    return fit
