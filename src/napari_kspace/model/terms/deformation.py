"""A body that deforms as it breathes: the motion model of GRICS (Odille et al. 2008).

The displacement on line l is ``d[l] u``: a depth of breath times one smooth field. Their prior is

    |u|^2 / var(u) + (d - m)' inv(K) (d - m)

The mean m is the belt's signal, or 0. Without a belt, K is the depths' own autocorrelation.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from napari_kspace.engine.method import CorrectedPlane, Plane, Tick
from napari_kspace.model.encoding import Encoding
from napari_kspace.model.fit import Fit
from napari_kspace.model.measured import Measured
from napari_kspace.model.term import Derivatives, Linearised, Term
from napari_kspace.physics.arrays import Array, BoolArray, Shape
from napari_kspace.physics.coils.grids import regridded
from napari_kspace.physics.deforming import Warps
from napari_kspace.physics.fourier import frequencies, to_image, to_kspace
from napari_kspace.physics.moving import spectral_slopes

ORDERS = 5
"""Of the field's polynomial along each axis. More follow finer motion, and take longer."""

_USUAL_MOTION = 0.01  # of the field of view: the prior's deviation for the lowest orders
# Errors of the model add up along a line, so its samples say less than their number suggests.
_DEPTH_WEIGHT = 20
_SCALE_PENALTY = 1000  # only has to be large: it fixes the scale that depths and field share
_BELT_ERROR = 0.4  # of the depth's deviation. More lets the data overrule the belt.
_COHERENCE = 40  # lines over which breathing keeps its phase
_IRREGULARITY = 0.05  # the share of the depth's variance that other lines do not predict
_ONE_COIL = (
    "With one coil, the gaps that breathing leaves in k-space cannot be filled, so ghosts are only "
    "weakened."
)


@dataclass(frozen=True, eq=False)
class Deformation(Term):
    """The field, and the depth of each measured line."""

    artifact = "breathing"
    depths: Array
    """With a mean near 0 and a deviation near 1."""
    coefficients: Array
    """(axis, order, order), of Legendre polynomials, in pixels of the scan."""
    times: Array
    """Each line's place in the acquisition."""
    belt: Array | None
    """With a mean of 0 and a deviation of 1, or NaN."""
    limit: Array
    """(phase, read), from 0 where nothing may move to 1."""
    body: BoolArray
    fitted: BoolArray
    """The lines whose depths the data have had a say in."""
    orders: int = ORDERS
    """Those that are free."""

    def describe(self, plane: Plane) -> str:
        source = "from line to line" if self.belt is None else "with the recorded signal"
        return f"The body deforms {source}, by about {self._excursion():.0f} pixels."

    def applied(self, encoding: Encoding, block: Measured, kept: BoolArray) -> Encoding:
        shape = encoding.maps.shape[2:]
        return replace(
            encoding, warps=Warps(self._zoom(shape) * self.field(shape), self.depths[kept])
        )

    def derivatives(self, fit: Linearised) -> Derivatives:
        by_field, by_depth = self.changes(fit)
        count, depths = len(by_field), self.depths[fit.kept]
        design = np.zeros((len(depths), count + 1, count + len(depths)), np.float32)
        design[:, :count, :count], design[:, count, count:] = np.eye(count), np.eye(len(depths))
        expected, precision = self._depth_prior(fit.kept)
        prior = scipy.linalg.block_diag(np.diag(self.deviations() ** -2), _DEPTH_WEIGHT * precision)
        free = self.coefficients[:, : self.orders, : self.orders].ravel()
        # Only depth times field is measured, so while both are free the depths keep their size.
        size = np.concatenate([0 * free, depths * bool(count)])
        return Derivatives(
            np.concatenate([by_field, by_depth[np.newaxis]]),
            design,
            prior / 2 + _SCALE_PENALTY * np.outer(size, size),
            prior / 2 @ np.concatenate([free, depths - expected]),
        )

    def moved(self, change: Array, kept: BoolArray) -> Self:
        depths, coefficients, orders = self.depths.copy(), self.coefficients.copy(), self.orders
        depths[kept] += change[2 * orders**2 :]
        coefficients[:, :orders, :orders] += change[: 2 * orders**2].reshape(2, orders, orders)
        return replace(self, depths=depths, coefficients=coefficients, fitted=self.fitted | kept)

    def removed(self, plane: Plane, others: Sequence[Term], tick: Tick) -> CorrectedPlane:
        """Return the body at its mean depth."""
        fit = Fit.finished(Measured.of(plane), [self, *others], tick)
        mean = self.depths.mean()
        kspace = fit.resynthesised([replace(self, depths=0 * self.depths + mean), *others])
        depth = np.full(len(plane.mask), np.nan)
        depth[fit.measured.rows] = self.depths - mean
        # The data leave the sign open. Breathing rests longest when the breath is out.
        span = np.ptp(self.depths) * (1 if self.belt is not None or np.nansum(depth**3) > 0 else -1)
        return CorrectedPlane(
            kspace * plane.mask,
            plane.mask,
            metrics={"excursion": self._excursion()},
            extras={"depth": depth / span, "field": self.field(self.body.shape) * span * self.body},
            notes=(_ONE_COIL,) if len(kspace) == 1 else (),
        )

    def field(self, shape: Shape) -> Array:
        """Return u on any grid, in pixels of the scan."""
        down, across = (_polynomials(size, ORDERS) for size in shape)
        field = regridded(self.limit, shape) * (down.T @ self.coefficients @ across)
        return np.asarray(field, np.float32)

    def deviations(self) -> Array:
        """Return the prior's, for the free coefficients."""
        order = np.add.outer(np.arange(self.orders), np.arange(self.orders))
        return np.outer(
            _USUAL_MOTION * np.array(self.limit.shape), np.maximum(order, 1) ** -2.0
        ).ravel()

    def changes(self, fit: Linearised) -> tuple[Array, Array]:
        """Return the samples' derivatives by each free coefficient, and by their line's depth."""
        encoding, shape = fit.encoding, fit.images.shape[1:]
        assert encoding.warps is not None
        slopes = -encoding.warps.forward(spectral_slopes(fit.images[0])) * self._zoom(shape)

        def samples(states: Array) -> Array:
            return encoding.of_states(encoding.maps[0] * state for state in states)

        by_depth = samples((slopes * self.field(shape)).sum(axis=1))
        if not self.orders:
            return np.zeros((0, *by_depth.shape), np.complex64), by_depth
        slopes *= encoding.warps.depths.reshape(-1, 1, 1, 1) * regridded(self.limit, shape)
        rows = _polynomials(shape[0], self.orders)[..., np.newaxis]
        lines = np.array([[samples(slopes[:, axis] * row) for row in rows] for axis in range(2)])
        # A factor along the readout can be applied to the lines, which spares its transforms.
        columns = _polynomials(lines.shape[-1], self.orders)[:, np.newaxis, np.newaxis]
        by_field = to_kspace(to_image(lines, (-1,))[:, :, np.newaxis] * columns, (-1,))
        return by_field.reshape(-1, *by_depth.shape), by_depth

    def covariance(self) -> Array:
        """Return that of all depths, from the autocorrelation of those fitted so far."""
        lags = np.abs(np.subtract.outer(self.times, self.times))
        series = np.zeros(self.times.max() + 1)
        series[self.times[self.fitted]] = self.depths[self.fitted]
        if not series.any():
            return np.eye(len(lags))
        correlation = np.correlate(series, series, "full")[len(series) - 1 :] / (series @ series)
        windowed = correlation[lags] * np.exp(-((lags / _COHERENCE) ** 2))
        return np.asarray((1 - _IRREGULARITY) * windowed + _IRREGULARITY * np.eye(len(lags)))

    def _depth_prior(self, kept: BoolArray) -> tuple[Array, Array]:
        """Return the mean and precision of a block's depths."""
        if self.belt is None:
            return np.zeros(kept.sum()), np.linalg.inv(self.covariance()[np.ix_(kept, kept)])
        variances = np.where(np.isnan(self.belt[kept]), 1, _BELT_ERROR**2)
        return np.nan_to_num(self.belt[kept]), np.diag(1 / variances)

    def _zoom(self, shape: Shape) -> Array:
        return np.asarray(np.divide(shape, self.limit.shape), np.float32).reshape(2, 1, 1)

    def _excursion(self) -> float:
        """Return how far the body moves in one breath, where it moves most, but for outliers."""
        distances = np.hypot(*self.field(self.body.shape))[self.body]
        return float(np.percentile(distances, 98) * np.ptp(np.percentile(self.depths, (2, 98))))


def _polynomials(size: int, orders: int) -> Array:
    """Return (order, pixel)."""
    return np.polynomial.legendre.legvander(2 * frequencies(size) / size, orders - 1).T.astype("f4")
