"""Vessels that pulsate. Their ghosts carry the vessel's own coil weights wherever they land.

Each vessel adds an image h of its ghosts, in its columns and outside itself, with its weights s in
place of the maps. The prior of h is learnt in steps: few profiles across the columns, each strong
on few rows.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import scipy

from napari_kspace.engine.method import CorrectedPlane, Plane, Tick
from napari_kspace.model.encoding import Encoding
from napari_kspace.model.fit import Fit
from napari_kspace.model.measured import Measured, can_move
from napari_kspace.model.starts.vessels import LINES, VesselSearch
from napari_kspace.model.term import Term
from napari_kspace.physics.arrays import Array, BoolArray, Shape
from napari_kspace.physics.fourier import frequencies, power
from napari_kspace.physics.solvers import Operator, Prior

# In a few steps the ghosts show their coil weights, and so place the vessel better.
_STEPS, _PLACINGS = 4, 3
_FIRST_GHOST_WEIGHT = 0.01  # a weak prior, until there are ghosts to learn one from
_GHOST_LENGTH = 2.0  # rows over which a ghost's power is averaged. More steadies its prior.
# Floors of a ghost's variance, from its profile's mean and from the noise. A ghost that one step
# has missed can then still grow in the next.
_PROFILE_FLOOR, _NOISE_FLOOR = 0.05, 0.01


@dataclass(frozen=True, eq=False)
class Vessels(Term):
    """The vessels that ghost."""

    artifact = "pulsation"
    regions: Sequence[BoolArray]
    """Each is (phase, read)."""
    corrections: Array | None = None
    """(vessel, virtual coil): how their weights differ from the maps, within one fit."""

    def describe(self, plane: Plane) -> str:
        centres = (np.argwhere(at).mean(axis=0) for at in self.regions)
        places = " and ".join(f"row {row:.0f}, column {column:.0f}" for row, column in centres)
        return f"Ghosts run along the phase axis with the coil weights of the spot at {places}."

    def applied(self, encoding: Encoding, block: Measured, kept: BoolArray) -> Encoding:
        maps, sets = encoding.maps[0], list(encoding.maps)
        for region, correction in zip(self.regions, self._corrections(len(maps)), strict=True):
            rows, columns = _extent(region, maps.shape[1:])
            across = maps[:, rows].mean(axis=1) + correction[:, np.newaxis]
            sets.append(np.broadcast_to((across * columns)[:, np.newaxis], maps.shape))
        return replace(encoding, maps=np.array(sets, np.complex64))

    def priors(self, images: Array, noise: float) -> list[Prior]:
        return [_GhostPrior(*pair, noise) for pair in zip(self.regions, images, strict=True)]

    def refitted(self, images: Array, residuals: Array) -> Self:
        changes = [
            (residuals * h.conj()).sum(axis=(1, 2)) / (power(h).sum() + 1e-9) for h in images
        ]
        return replace(self, corrections=self._corrections(len(residuals)) + changes)

    def removed(self, plane: Plane, others: Sequence[Term], tick: Tick) -> CorrectedPlane:
        kspace = Fit.finished(Measured.of(plane), [self, *others], tick).resynthesised(others)
        extras = {"vessels": np.any(self.regions, axis=0)}
        return CorrectedPlane(kspace * plane.mask, plane.mask, extras=extras)

    def _corrections(self, coils: int) -> Array:
        known = np.zeros((len(self.regions), 0)) if self.corrections is None else self.corrections
        return np.pad(known, ((0, 0), (0, coils - known.shape[1])))


def starts(plane: Plane, tick: Tick, support: BoolArray | None = None) -> Iterator[Vessels]:
    """Propose the vessels within the `support`. One coil cannot show any."""
    if plane.is_volume or len(plane.kspace) == 1 or not can_move(plane):
        return
    measured = Measured.of(plane)

    def fitted(terms: list[Term], steps: int) -> Fit:
        fit = Fit(measured, terms, tick)
        fit.use(LINES, measured.grid.samples)
        for _ in range(steps):
            fit.step()
        return fit

    search = VesselSearch(fitted([], 1))
    regions = search.rough_places()
    for _ in range(_PLACINGS * bool(regions)):
        before, regions = regions, search.places(fitted([Vessels(regions)], _STEPS))
        if np.array_equal(before, regions):
            break
    if regions := [at for at in regions if support is None or (at & support).any()]:
        yield Vessels(regions)


class _GhostPrior:
    """Weights for each row of each principal profile across a vessel's columns."""

    def __init__(self, region: BoolArray, ghosts: Array, noise: float) -> None:
        rows, self._columns = _extent(region, ghosts.shape)
        own = ghosts[:, self._columns]
        self._profiles = np.linalg.eigh(own.conj().T @ own)[1]
        variance = scipy.ndimage.gaussian_filter1d(
            np.abs(own @ self._profiles) ** 2, _GHOST_LENGTH, axis=0, mode="wrap"
        )
        variance += _PROFILE_FLOOR * variance.mean(axis=0)
        self._weights = noise / (variance + _NOISE_FLOOR * noise)
        if not own.any():
            self._weights[:] = _FIRST_GHOST_WEIGHT
        # A ghost at no distance is the vessel's mean signal.
        self._weights[rows] = 1e3

    def __call__(self, images: Array) -> Array:
        return self._weighted(self._weights, images)

    def preconditioner(self, data_weight: float) -> Operator:
        return partial(self._weighted, 1 / (self._weights + data_weight))

    def _weighted(self, weights: Array, images: Array) -> Array:
        weighted, own = np.zeros_like(images), images[..., self._columns]
        weighted[..., self._columns] = own @ self._profiles * weights @ self._profiles.conj().T
        return weighted


def _extent(region: BoolArray, shape: Shape) -> list[BoolArray]:
    """Return its rows and columns on another grid, with a margin for partial volume and ringing."""
    extents = []
    for indices, whole, size in zip(np.nonzero(region), region.shape, shape, strict=True):
        places = frequencies(whole)[np.unique(indices)] * size / whole
        extents.append(np.abs(np.subtract.outer(frequencies(size), places)).min(axis=1) <= 1.5)
    return extents
