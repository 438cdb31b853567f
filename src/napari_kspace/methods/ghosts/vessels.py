"""Tells a vessel's ghosts from the tissue under them, by the coil weights that they carry.

Minimises ``|E(S) x + sum E(s_v) h_v - y|^2 + prior(x) + sum prior(h_v)``. A vessel's ghosts h_v
lie in its columns, outside the vessel itself, and have its coil weights s_v wherever they land.
Their prior is learnt in rounds: few profiles across the columns, each strong on few rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy

from napari_kspace.engine.method import Tick
from napari_kspace.methods.rigid.aligned import (
    EDGE_WEIGHT,
    FIRST_MAP_WIDTH,
    MAP_WIDTH,
    PIXEL_WEIGHT,
)
from napari_kspace.methods.rigid.measured import Measured
from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray, Shape
from napari_kspace.physics.coils.grids import interpolate
from napari_kspace.physics.coils.ratio import unit_length
from napari_kspace.physics.coils.smooth import map_change
from napari_kspace.physics.fourier import power, to_image
from napari_kspace.physics.masks import inflate
from napari_kspace.physics.operators import encoding
from napari_kspace.physics.priors import ReweightedPrior
from napari_kspace.physics.solvers import Operator, Prior, conjugate_gradients

_STEPS, _QUICK_STEPS = 12, 5  # of conjugate gradients: with the ghosts, and on the tissue alone
_MODEL_ERROR = 0.02  # of the bright parts: what smooth maps miss
_FIRST_GHOST_WEIGHT = 0.01  # a weak prior, until there are ghosts to learn one from
_GHOST_LENGTH = 2.0  # rows over which a ghost's power is averaged. More steadies its prior.
_MARGIN = 1.5  # pixels around a vessel, for its partial volume and ringing
# Floors of a ghost's variance, from its profile's mean and from the noise. A ghost that one round
# has missed can then still grow in the next.
_PROFILE_FLOOR, _NOISE_FLOOR = 0.05, 0.01


@dataclass(frozen=True, eq=False)
class Vessel:
    """A region that ghosts."""

    region: BoolArray
    weights: ComplexArray
    """(coil,), of unit length."""

    @property
    def columns(self) -> BoolArray:
        return np.asarray(inflate(self.region, _MARGIN).any(axis=0))


class Separation:
    """The state of the fit: `images` holds the tissue, and then each vessel's ghosts."""

    def __init__(self, measured: Measured, shape: Shape, tick: Tick) -> None:
        self.samples, self.mask = (
            measured.on_grid(values, shape) for values in (measured.samples, measured.mask)
        )
        self.maps = unit_length(interpolate(measured.maps(FIRST_MAP_WIDTH), shape))
        self.noise, self._tick = measured.noise + _MODEL_ERROR**2 / len(self.maps), tick
        self.vessels: list[Vessel] = []
        self.images = encoding(self.maps[np.newaxis], self.mask).adjoint(self.samples)

    def fit_tissue(self, columns: BoolArray | bool = True) -> None:
        """Fit the maps to these columns. They would absorb ghosts that are not yet modelled."""
        self._solve(_QUICK_STEPS)
        self._refit_coils(columns)
        self._solve(_QUICK_STEPS)

    def separate(self, regions: list[BoolArray], rounds: int) -> None:
        for _ in range(2):
            self.fit_tissue(np.asarray(~inflate(np.any(regions, axis=0), _MARGIN).any(axis=0)))
        self.vessels = [Vessel(at, _unit(self.maps[:, at].mean(axis=1))) for at in regions]
        self.images = np.concatenate([self.images, *[0 * self.images] * len(regions)])
        self._solve(_STEPS)
        for _ in range(rounds - 1):
            self._refit_coils(True)
            self._solve(_STEPS)

    def _solve(self, steps: int) -> None:
        """Improve the images, under the priors that they suggest."""
        self._tick(0.0)
        model, density = encoding(self._sets(), self.mask), float(self.mask.mean())
        tissue = ReweightedPrior.of(self.images[:1], self.noise, EDGE_WEIGHT, PIXEL_WEIGHT)
        pairs = zip(self.vessels, self.images[1:], strict=True)
        priors: list[Prior] = [tissue, *(_GhostPrior(*pair, self.noise) for pair in pairs)]
        self.images = conjugate_gradients(
            lambda images: model.normal(images) + _each(priors, images),
            model.adjoint(self.samples),
            steps=steps,
            start=self.images,
            precondition=partial(_each, [prior.preconditioner(density) for prior in priors]),
        )

    def residual(self) -> ComplexArray:
        """Return what the model leaves, as an image for each coil."""
        return to_image(self.samples - encoding(self._sets(), self.mask).forward(self.images))

    def _refit_coils(self, columns: BoolArray | bool) -> None:
        residual, tissue = self.residual(), self.images[:1] * columns
        self.maps = unit_length(self.maps + map_change(self.maps, tissue, residual, MAP_WIDTH))
        for number, (vessel, ghosts) in enumerate(zip(self.vessels, self.images[1:], strict=True)):
            change = (residual * ghosts.conj()).sum(axis=(1, 2)) / (power(ghosts).sum() + 1e-9)
            self.vessels[number] = replace(vessel, weights=_unit(vessel.weights + change))

    def ghosts(self) -> ComplexArray:
        """Return each coil's image of all ghosts."""
        return np.asarray((self._sets()[1:] * self.images[1:, np.newaxis]).sum(axis=0))

    def _sets(self) -> Array:
        sets = [self.maps]
        for vessel in self.vessels:
            # The maps say how the weights vary across the vessel.
            row = self.maps[:, round(np.nonzero(vessel.region)[0].mean())]
            middle = row[:, vessel.columns].mean(axis=1)
            turn = np.exp(1j * np.angle(np.vdot(middle, vessel.weights)))
            across = vessel.weights[:, np.newaxis] + turn * (row - middle[:, np.newaxis])
            sets.append(np.broadcast_to((across * vessel.columns)[:, np.newaxis], self.maps.shape))
        return np.array(sets, np.complex64)


class _GhostPrior:
    """Weights for each row of each principal profile across a vessel's columns."""

    def __init__(self, vessel: Vessel, ghosts: Array, noise: float) -> None:
        self._columns = vessel.columns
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
        self._weights[inflate(vessel.region, _MARGIN).any(axis=1)] = 1e3

    def __call__(self, images: Array) -> Array:
        return self._weighted(self._weights, images)

    def preconditioner(self, data_weight: float) -> Operator:
        return partial(self._weighted, 1 / (self._weights + data_weight))

    def _weighted(self, weights: Array, images: Array) -> Array:
        weighted, own = np.zeros_like(images), images[..., self._columns]
        weighted[..., self._columns] = own @ self._profiles * weights @ self._profiles.conj().T
        return weighted


def _each(operators: Sequence[Operator], images: Array) -> Array:
    pairs = zip(operators, images[:, np.newaxis], strict=True)
    return np.concatenate([operator(image) for operator, image in pairs])


def _unit(weights: Array) -> Array:
    return np.asarray(weights / np.linalg.norm(weights))
