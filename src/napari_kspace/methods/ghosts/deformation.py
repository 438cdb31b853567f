"""Gauss-Newton steps on the image, a smooth field and a depth for each line.

This is aligned SENSE with the motion model of GRICS (Odille et al. 2008). It adds a Gaussian prior
on the field's Legendre terms, and one on the depths. `breathing` states the objective.
"""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np
import scipy

from napari_kspace.engine.method import Tick
from napari_kspace.methods.ghosts.tracking import EdgeMap, track
from napari_kspace.methods.rigid.aligned import Alignment
from napari_kspace.methods.rigid.measured import Measured
from napari_kspace.physics.arrays import Array, Shape
from napari_kspace.physics.coils.whitening import mix
from napari_kspace.physics.deforming import DeformingEncoding
from napari_kspace.physics.differences import gradient
from napari_kspace.physics.fourier import frequencies, power, resize_centred

_TERMS = 5  # of the field's polynomial along each axis. More follow finer motion, and take longer.
_USUAL_MOTION = 0.01  # of the field of view: the prior's deviation for the lowest terms
# Errors of the model add up along a line, so its samples say less than their number suggests.
_DEPTH_WEIGHT = 20
_SCALE_PENALTY = 1000  # only has to be large: it fixes the scale that depths and field share
_GUESSED_TERMS = 3  # the first guess has only the coarsest terms, which the centre shows best
_GUESS_RIDGE = 0.003  # keeps the guess from terms that nearly cancel
_BELT_ERROR = 0.4  # of the depth's deviation. More lets the data overrule the belt.
_COHERENCE = 40  # lines over which breathing keeps its phase
_IRREGULARITY = 0.05  # the share of the depth's variance that other lines do not predict
_TRUSTED = 0.9  # of the block's reach. Its outermost lines have neighbours on one side only.


@dataclass(frozen=True, eq=False)
class Breaths:
    """What is known of the motion beforehand."""

    times: Array
    """Each line's place in the acquisition."""
    belt: Array | None
    """With a mean of 0 and a deviation of 1, or NaN."""
    limit: Array
    """(phase, read), from 0 where nothing may move to 1."""


class DeformationFit(Alignment):
    """Its `poses` are the depths, with a mean of 0 and a deviation near 1."""

    _model: DeformingEncoding  # type: ignore[assignment]

    def __init__(self, measured: Measured, breaths: Breaths, tick: Tick) -> None:
        belt = np.zeros(len(breaths.times)) if breaths.belt is None else breaths.belt
        super().__init__(measured, np.nan_to_num(belt), tick)
        self.breaths, self.terms = breaths, np.zeros((2, _TERMS, _TERMS))
        self._fitted = np.zeros(len(belt), bool)
        order = np.add.outer(np.arange(_TERMS), np.arange(_TERMS))
        sizes = np.reshape(measured.grid.whole, (2, 1, 1))
        self._deviations = _USUAL_MOTION * sizes / np.maximum(order, 1) ** 2
        self._previous: tuple[Array, Array, Array] | None = None

    def field(self, shape: Shape) -> Array:
        limit, down, across = self._basis(shape)
        return np.asarray(limit * (down.T @ self.terms @ across), np.float32)

    @property
    def central_depths(self) -> Array:
        """Those of the block, in time order."""
        return np.asarray(self.poses[self._kept][np.argsort(self.breaths.times[self._kept])])

    @property
    def roughness(self) -> float:
        """The mean logarithm of the gradient's power, which ghosts raise."""
        return float(np.log(power(gradient(self.image[0])) + self.measured.noise).mean())

    def guess_field(self) -> float:
        """Start from the field whose effect on single lines best matches their residuals.

        Returns the mean square of that correlation. It needs no depths, and is near 0 if still.
        """
        ones, count = np.ones_like(self.central_depths), _GUESSED_TERMS
        model = DeformingEncoding(self.maps, self._part.grid, self.field(self._shape), ones)
        root, deviations = np.sqrt(self._weights()), self._deviations[:, :count, :count]
        changes = _by_line(model.by_field(self.image, *self._basis(self._shape, count)) * root)
        changes *= deviations[..., np.newaxis, np.newaxis]
        changes = changes.reshape(-1, *changes.shape[-2:]).swapaxes(0, 1)
        changes /= np.linalg.norm(changes, axis=(1, 2), keepdims=True) + 1e-20
        residual = _by_line(self._residual * root)
        residual /= np.linalg.norm(residual, axis=1, keepdims=True) + 1e-20
        matches = (changes @ residual[..., np.newaxis])[..., 0]
        gram = (changes @ changes.mT).mean(axis=0) + _GUESS_RIDGE * np.eye(deviations.size)
        values, vectors = scipy.linalg.eigh(matches.T @ matches / len(matches), gram)
        best = vectors[:, -1] / np.linalg.norm(vectors[:, -1])
        self.terms[:, :count, :count] = 0.5 * deviations * best.reshape(deviations.shape)
        self._encode()
        return float(values[-1])

    def advance(self, terms: int, *, momentum: float = 0.0) -> None:
        """Take a Gauss-Newton step on the image, the depths, and the field's first terms."""
        self._tick(0.0)
        weights, model, kept = self._weights(), self._model, self._kept
        free = np.s_[:, :terms, :terms]
        by_field = np.zeros((0, *self._residual.shape), np.complex64)
        if terms:
            by_field = model.by_field(self.image, *self._basis(self._shape, terms))
            by_field = by_field.reshape(-1, *self._residual.shape)
        expected, precision = self._depth_prior()
        prior = scipy.linalg.block_diag(
            np.diag(self._deviations[free].ravel() ** -2), _DEPTH_WEIGHT * precision
        )
        prior *= self.measured.noise / 2
        # Only depth times field is measured, so while both are free the depths keep their size.
        size = np.concatenate([np.zeros(len(by_field)), self.poses[kept] * bool(terms)])
        scale_penalty = _SCALE_PENALTY * self.measured.noise * np.outer(size, size)
        fit = _MotionFit(by_field, model.by_depth(self.image), weights, prior + scale_penalty)
        offsets = np.concatenate([self.terms[free].ravel(), self.poses[kept] - expected])
        shrinkage = fit.inverse @ prior @ offsets
        change = self._image_change(weights, fit.unexplained, fit.explained(shrinkage))
        motion = fit.weights(self._residual - model.forward(change)) - shrinkage
        state = self.image + change, self.poses.copy(), self.terms.copy()
        state[1][kept] += motion[len(by_field) :]
        state[2][free] += motion[: len(by_field)].reshape(2, terms, terms)
        last, self._previous = self._previous or state, state
        self.image, self.poses, self.terms = (
            new + momentum * (new - old) for new, old in zip(state, last, strict=True)
        )
        self._fitted = kept
        self._encode()
        self._predict()
        if len(self.maps) > 1:
            self._refit_maps()

    def _depth_prior(self) -> tuple[Array, Array]:
        """Return the mean and precision of the block's depths."""
        belt, kept = self.breaths.belt, self._kept
        if belt is not None:
            variances = np.where(np.isnan(belt[kept]), 1, _BELT_ERROR**2)
            return np.nan_to_num(belt[kept]), np.diag(1 / variances)
        return np.zeros(kept.sum()), np.linalg.inv(self._depth_covariance()[np.ix_(kept, kept)])

    def _depth_covariance(self) -> Array:
        """Return the covariance of all depths, from the autocorrelation of those fitted so far."""
        times = self.breaths.times
        lags = np.abs(np.subtract.outer(times, times))
        series = np.zeros(times.max() + 1)
        series[times[self._fitted]] = self.poses[self._fitted]
        if not series.any():
            return np.eye(len(times))
        correlation = np.correlate(series, series, "full")[len(series) - 1 :] / (series @ series)
        windowed = correlation[lags] * np.exp(-((lags / _COHERENCE) ** 2))
        return np.asarray((1 - _IRREGULARITY) * windowed + _IRREGULARITY * np.eye(len(times)))

    def grow(self, lines: int, width: int | None = None) -> None:
        """Go on with a larger block. The depths so far predict those of its new lines."""
        known = self._fitted
        if self.breaths.belt is None and known.any():
            self._normalise()
            covariance = self._depth_covariance()
            seen = np.linalg.solve(covariance[np.ix_(known, known)], self.poses[known])
            self.poses[~known] = covariance[np.ix_(~known, known)] @ seen
        self._previous = None
        self.use(lines, width)

    def as_if_still(self) -> "DeformationFit":
        """Return the fit of a still body, from the same coil maps, to compare with."""
        still = copy(self)
        still.terms, still.image = 0 * self.terms, np.zeros((1, 2, 2), np.complex64)
        still.grow(
            2 * int(np.abs(self._part.grid.lines + 0.5).max() + 0.5), self._part.grid.samples
        )
        for _ in range(3):
            still.advance(0)
        return still

    def track_outward(self) -> None:
        """Find the depths of all lines beyond the block."""
        self._normalise()
        edges = EdgeMap.of(self.image[0], self.maps, self.field(self._shape))
        lines = self.measured.central(2 * self.measured.grid.whole[0], self._part.grid.samples)[0]
        reach = np.abs(self.measured.grid.lines + 0.5)
        known = reach < _TRUSTED * reach[self._kept].max()
        self.poses = track(lines, edges, self.poses, known, self._depth_covariance(), self._tick)
        self._fitted = np.ones_like(known)

    def at_mean_depth(self, every_coil: Measured) -> Array:
        """Return the scan's k-space of the still body. Each line keeps its residual."""
        grid = self.measured.grid
        lines = frequencies(min(self._shape[0], grid.whole[0]))
        mean = np.full(len(lines), self.poses.mean())
        still = DeformingEncoding(
            self.maps, replace(grid, lines=lines), self.field(self._shape), mean
        )
        kspace = every_coil.on_grid(every_coil.samples, grid.whole)
        kspace[: len(self.maps)] = resize_centred(still.forward(self.image), grid.whole)
        kspace[: len(self.maps)] += self._part.on_grid(self._residual, grid.whole)
        return mix(np.linalg.inv(every_coil.mixing), kspace)

    def _normalise(self) -> None:
        deviation = self.poses[self._fitted].std() or 1
        self.poses, self.terms = self.poses / deviation, self.terms * deviation

    @property
    def _shape(self) -> Shape:
        return tuple(self.maps.shape[1:])

    def _basis(self, shape: Shape, terms: int = _TERMS) -> tuple[Array, Array, Array]:
        down, across = (
            np.polynomial.legendre.legvander(2 * frequencies(size) / size, terms - 1).T
            for size in shape
        )
        limit = self.breaths.limit
        nearest = np.ix_(
            *(np.arange(n) * old // n for n, old in zip(shape, limit.shape, strict=True))
        )
        return limit[nearest], down, across

    def _encode(self) -> None:
        field, depths = self.field(self._shape), self.poses[self._kept]
        self._model = DeformingEncoding(self.maps, self._part.grid, field, depths)
        self._usable = self._part.mask

    def _predict(self) -> None:
        self._compare(self._model.forward(self.image))


class _MotionFit:
    """Projects samples onto their derivatives by the field's terms and by each line's depth."""

    def __init__(self, by_field: Array, by_depth: Array, weights: Array, prior: Array) -> None:
        self._weights, self._by_depth = weights.astype(np.float32), _by_line(by_depth)
        self._by_field = _by_line(by_field)
        weighted = _by_line(by_field * self._weights)
        self._flat = self._by_field.reshape(len(by_field), self._by_depth.size)
        mixed = np.einsum("plm,lm->pl", weighted, self._by_depth)
        own = (_by_line(by_depth * self._weights) * self._by_depth).sum(axis=1)
        terms = weighted.reshape(self._flat.shape) @ self._flat.T
        self.inverse = np.linalg.inv(np.block([[terms, mixed], [mixed.T, np.diag(own)]]) + prior)

    def weights(self, samples: Array) -> Array:
        weighted = _by_line(samples * self._weights)
        by_line = np.einsum("lm,lm->l", self._by_depth, weighted)
        return np.asarray(self.inverse @ np.concatenate([self._flat @ weighted.ravel(), by_line]))

    def explained(self, motion: Array) -> Array:
        terms, depths = np.split(motion.astype(np.float32), [len(self._flat)])
        lines = (terms @ self._flat).reshape(self._by_depth.shape)
        lines += depths[:, np.newaxis] * self._by_depth
        return (
            lines.view(np.complex64).reshape(len(lines), -1, self._weights.shape[1]).swapaxes(0, 1)
        )

    def unexplained(self, samples: Array) -> Array:
        return np.asarray(samples - self.explained(self.weights(samples)))


def _by_line(samples: Array) -> Array:
    """Turn (..., coil, line, sample) into (..., line, real numbers)."""
    moved = np.ascontiguousarray(samples.swapaxes(-3, -2), np.complex64)
    return moved.reshape(*moved.shape[:-2], moved.shape[-2] * moved.shape[-1]).view(np.float32)
