"""The ghost model of a slice, fitted from the data alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_kspace.contours.outline import automatic_support
from napari_kspace.contours.regions import INFLATION
from napari_kspace.engine.method import Plane, Tick
from napari_kspace.model.starts.ghosts.kernel_fit import TISSUE, KernelFit
from napari_kspace.model.starts.ghosts.kernels import wrapped
from napari_kspace.model.starts.ghosts.offsets import candidates, evidence, nearest_offset
from napari_kspace.model.starts.ghosts.survey import MOST_GHOSTS, Survey, outline, survey
from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray
from napari_kspace.physics.coils.grids import regridded
from napari_kspace.physics.fourier import (
    centred,
    frequencies,
    power,
    resize_centred,
    root_sum_of_squares,
    to_image,
)
from napari_kspace.physics.ghosts import shift_ramp
from napari_kspace.physics.masks import inflate, object_mask

# The threshold of the outline falls as the ghosts fade.
_LEVELS = (0.25, 0.15, 0.1, 0.08, 0.08, 0.08)
_SEARCHES = 2  # for fainter ghosts, each of which costs two more rounds
# Less would correct more scans, and take more of other artifacts for separate ghosts.
_LEAST_EXPLAINED = 0.55
_BACKGROUND_SLACK = 1.05  # how much brighter the background may get as inner ghosts are removed
_STRONGEST = 1.3  # a stronger ghost suggests that the fit has swapped object and ghost
_SMEAR = 1 / 8  # of the field of view: nearer than this, motion within the slice is a smear
_NEW_GHOST = 0.6  # of `nearest_offset`. A nearer peak is what the fit has left of a known ghost.


@dataclass(frozen=True)
class GhostModel:
    """Equation 3.5 of Yang (1998), with the object's region."""

    support: BoolArray
    offsets: tuple[float, ...]
    dtfs: ComplexArray
    """(ghost, phase, read), centred."""
    explained: float = 1.0
    """The share of the background's energy above the noise that the ghosts account for.

    For ghosts that never reach the background, the share of their evidence.
    """
    is_exact: bool = True
    """False for motion within the slice, which the model imitates in the background only."""
    is_inside: bool = False
    strength: float = 0.0
    """The strongest ghost's edges over the object's."""

    @property
    def is_credible(self) -> bool:
        """Whether the ghosts explain most of the background, and none far exceeds the object."""
        if not self.offsets or self.explained < _LEAST_EXPLAINED:
            return False
        nearest = np.abs(wrapped(np.array(self.offsets), len(self.support))).min()
        if not self.is_exact and nearest < _SMEAR * len(self.support):
            return False
        return self.strength < _STRONGEST


def fit_model(
    plane: Plane, support: BoolArray | None, offsets: Sequence[float] | None, tick: Tick
) -> GhostModel:
    """Find whatever is not given. A slice without ghosts gives a model without offsets."""
    return complete(survey(plane, support, offsets, tick), plane, support, offsets, tick)


def complete(
    first: Survey,
    plane: Plane,
    support: BoolArray | None,
    offsets: Sequence[float] | None,
    tick: Tick,
) -> GhostModel:
    """Go on from a survey to the fit at full resolution."""
    grid = plane.mask.shape
    if first.fit is None:
        nothing = np.zeros((0, *grid), np.complex64)
        return GhostModel(outline(plane) if support is None else support, (), nothing)
    fit = KernelFit(plane, first.offsets, support, coarse=False)
    fit.continue_from(first.fit)
    _rounds(fit, _LEVELS[:3], tick, 0.15)
    # Taking the magnitude makes faint ghosts of its own, which are not the object's.
    for search in range(_SEARCHES if offsets is None and plane.has_phase else 0):
        if not _add_fainter_ghosts(fit):
            break
        _rounds(fit, _LEVELS[1:3], tick, 0.4 + 0.1 * search)
    fit.kernels.reweight_prior()
    _rounds(fit, _LEVELS[3:], tick, 0.65)

    dtfs = centred(fit.kernels.dtfs())
    found = np.array(fit.offsets if offsets is None else offsets)
    if offsets is None:
        refined = np.round(found + fit.pixel * _displacements(dtfs, fit.source()), 1) + 0.0
        dtfs = dtfs * np.array([shift_ramp(d / fit.pixel, fit.shape[0]) for d in found - refined])
        found, dtfs = np.sort(refined), dtfs[np.argsort(refined)]
    if support is None:
        image = root_sum_of_squares(to_image(resize_centred(fit.corrected(), grid)))
        support = automatic_support(image) | inflate(object_mask(image, TISSUE), INFLATION)
    strength = _strength(dtfs, fit.source())
    dtfs = resize_centred(dtfs, grid).astype(np.complex64)
    on_grid = regridded(support, fit.shape)
    explained = _share_gone_inside(fit, on_grid) if first.is_inside else fit.explained(on_grid)
    is_exact = fit.keeps_lines_even()
    return GhostModel(
        support, tuple(found.tolist()), dtfs, explained, is_exact, first.is_inside, strength
    )


def _rounds(fit: KernelFit, levels: Sequence[float], tick: Tick, done: float) -> None:
    for index, level in enumerate(levels):
        tick(done + 0.08 * index)
        if index:
            fit.kernels.reweight_prior()
        fit.outlined_round(level)


def _add_fainter_ghosts(fit: KernelFit) -> bool:
    left = candidates(*evidence(fit.corrected(), fit.source(), ~fit.support(_LEVELS[0])))
    known, lines = np.array(fit.kernels.offsets), fit.shape[0]
    new = [
        ghost.offset * fit.pixel
        for ghost in left
        if np.abs(wrapped(known - ghost.offset, lines)).min() > _NEW_GHOST * nearest_offset(lines)
    ]
    if new := new[: MOST_GHOSTS - len(known)]:
        fit.move_to([*fit.offsets, *new])
    return bool(new)


def _share_gone_inside(fit: KernelFit, support: BoolArray) -> float:
    """Return the share of the evidence that is gone.

    Removing one of the object's own repeats would put its negative into the background.
    """
    before, after = fit.background_energies(support)
    if after > _BACKGROUND_SLACK * before:
        return 0.0
    rows = np.round(fit.kernels.offsets).astype(int)
    first, last = (evidence(kspace)[0][rows].sum() for kspace in (fit.data(), fit.corrected()))
    return float(1 - last / first)


def _strength(dtfs: ComplexArray, source: ComplexArray) -> float:
    # Weighted by the signal: where k-space holds only noise, a DTF can take any value.
    ky, kx = (frequencies(size) for size in dtfs.shape[1:])
    weight = power(source) * np.hypot(ky[:, np.newaxis], kx)
    return float(np.sqrt((np.abs(dtfs) ** 2 * weight).sum(axis=(1, 2)).max() / weight.sum()))


def _displacements(dtfs: ComplexArray, source: ComplexArray) -> Array:
    """Return how far each ghost's edges lie from its offset: the peak of its kernel's envelope."""
    lines = dtfs.shape[1]
    ky = frequencies(lines)
    weight = power(source) * np.abs(ky)[:, np.newaxis]
    profiles = (dtfs * weight).sum(axis=-1)
    trials = np.linspace(-0.5, 0.5, 201) * nearest_offset(lines)
    waves = np.exp(2j * np.pi * np.outer(ky, trials) / lines)
    envelope = sum(np.abs(profiles[:, side] @ waves[side]) ** 2 for side in (ky < 0, ky > 0))
    return np.asarray(trials[np.argmax(envelope, axis=1)])
