"""Aligned SENSE (Cordero-Grande et al. 2016): the image, its poses and the coil maps together.

    minimise  sum(W |E(poses) x - y|^2) + prior(x)

Gauss-Newton steps change x and the poses at once, on ever larger central blocks of k-space. W is
the noise's variance over the local power of the residual, so the prior is strong while the poses
are poor. The maps are fitted again, smoothly, after each step.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import scipy

from napari_kspace.engine.method import Tick
from napari_kspace.methods.rigid.measured import MARGIN, Measured
from napari_kspace.methods.rigid.pose_fit import PoseFit
from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray, FloatArray
from napari_kspace.physics.coils.grids import interpolate
from napari_kspace.physics.coils.ratio import unit_length
from napari_kspace.physics.coils.smooth import map_change
from napari_kspace.physics.coils.whitening import mix
from napari_kspace.physics.differences import laplacian_spectrum
from napari_kspace.physics.fourier import (
    filtered,
    power,
    resize_centred,
    to_image,
    to_kspace,
    uncentred,
)
from napari_kspace.physics.moving import MovingEncoding
from napari_kspace.physics.priors import ReweightedPrior
from napari_kspace.physics.solvers import Operator, conjugate_gradients

NOISE_MISFIT = 0.5
"""The `misfit` that pure noise leaves, once the image has been fitted to it."""

EDGE_WEIGHT, PIXEL_WEIGHT = 0.4, 0.3
"""Of the prior. More fills the gaps between turned lines more smoothly, and loses faint detail."""
FIRST_MAP_WIDTH, MAP_WIDTH = 0.05, 0.025
"""Shares of the field of view over which maps are smooth. Narrower ones could absorb ghosts."""

_STEPS = 10  # of conjugate gradients in each Gauss-Newton step, whose time is in proportion
# The share of a sample's amplitude that the model may miss, as by the coils' motion.
_MODEL_ERROR = 0.02
# Without it, the prior could overrule the centre of k-space.
_LEAST_WEIGHT = 0.02
# Samples over which power is averaged. More steady it, and spread the echo's peak over weak ones.
_SIGNAL_WIDTH, _RESIDUAL_WIDTH = 1.5, 4
_DENSITY_WIDTH = 1.5  # samples: closes the gaps between lines, where the preconditioner would peak
# A line is weighted down once its misfit is this many times that of the lines around it.
_OUTLIER, _NEIGHBOURS = 2.0, 17
_USUAL_PERCENTILE = 40  # below the median, since bad lines only raise the misfit
_REJECTION_POWER = 4  # a higher one nears a hard threshold, which chance crosses more often
# A basis function that stays below this within the block would be fitted to its faint start.
_LEAST_BASIS = 0.6


class Alignment:
    """The state of the fit. Call `use` before the first step."""

    def __init__(self, measured: Measured, poses: Array, tick: Tick) -> None:
        self.measured, self.poses, self._tick = measured, poses.copy(), tick
        self.maps = measured.maps(FIRST_MAP_WIDTH)
        self.image: Array = np.zeros((1, 2, 2), np.complex64)
        self.line_weights = np.ones(len(poses), np.float32)

    def use(self, lines: int, width: int | None = None) -> None:
        """Go on with a central block of k-space."""
        self._part, self._kept = self.measured.central(
            lines, width or self.measured.width_for(lines)
        )
        shape, known = self._part.image_shape, self.image.shape[1:]
        self.maps = unit_length(interpolate(self.maps, shape))
        energy = power(self._part.samples) / len(self.maps)
        self._floor = self.measured.noise + _MODEL_ERROR**2 * _local_mean(
            energy, self._part.mask, _SIGNAL_WIDTH
        )
        self._encode()
        # Beyond what has been solved for, start from the lines themselves.
        first = self._model.adjoint(self._part.samples * self._counted())
        is_known = resize_centred(np.ones(np.maximum(np.subtract(known, MARGIN), 0), bool), shape)
        solved = resize_centred(to_kspace(self.image), shape)
        self.image = to_image(np.where(is_known, solved, to_kspace(first)))
        self._last = self.image, self.poses
        self._predict()

    def add_coils(self, measured: Measured) -> None:
        """Go on with weaker coils too. Call `use` next."""
        maps = interpolate(measured.maps(MAP_WIDTH), self.maps.shape[1:])
        self.measured, self.maps = measured, np.concatenate([self.maps, maps[len(self.maps) :]])

    def step(
        self, basis: Array | None = None, *, momentum: float = 0.0, is_final: bool = False
    ) -> None:
        """Improve the image, and the poses within a (line, function) basis.

        Where the image can follow a wrong pose, steps are short, and `momentum` adds that share
        of the last one. A final step weights all samples alike.
        """
        self._tick(0.0)
        if basis is not None:
            basis = basis[:, np.abs(basis[self._kept]).max(axis=0) > _LEAST_BASIS]
        noise, model = self.measured.noise, self._model
        weights = self._counted() if is_final else self._weights()
        fit = (
            None
            if basis is None
            else PoseFit.of(basis[self._kept], self._changes(), weights, noise)
        )
        change = self._image_change(weights, fit.unexplained if fit else lambda samples: samples)
        image, poses = self.image + change, self.poses
        if basis is not None and fit is not None:
            poses = poses + basis @ fit.weights(self._residual - model.forward(change))
        self.image, self.poses = image, poses
        if momentum:
            self.image = image + momentum * (image - self._last[0])
            self.poses = poses + momentum * (poses - self._last[1])
        self._last = image, poses
        self._encode()
        self._predict()
        if len(self.maps) > 1:
            self._refit_maps()

    @property
    def misfit(self) -> float:
        return float(np.nanmean(self.line_misfits))

    @property
    def line_misfits(self) -> Array:
        """Each line's residual over what noise explains, or NaN outside the block."""
        misfits = np.full(len(self.poses), np.nan)
        counts = np.maximum(self._usable.sum(axis=1), 1)
        misfits[self._kept] = (self._energy / self._floor).sum(axis=1) / counts
        return misfits

    def reject_outliers(self) -> None:
        """Weight down the lines that no pose explains, so that the others predict them."""
        misfits = self.line_misfits[self._kept]
        usual = scipy.ndimage.percentile_filter(
            misfits, _USUAL_PERCENTILE, _NEIGHBOURS, mode="mirror"
        )
        excess = misfits / (_OUTLIER * np.maximum(usual, NOISE_MISFIT))
        # A bad line raises the misfit of its neighbours too, so only those near the peak count.
        is_worst = misfits > 0.6 * scipy.ndimage.maximum_filter1d(misfits, 5)
        self.line_weights[self._kept] = 1 / np.maximum(excess * is_worst, 1) ** _REJECTION_POWER

    def choose_poses(self, trials: Sequence[Array], lines: BoolArray) -> None:
        """Give each of these lines the pose, among several traces, that predicts it best."""
        own, misfits = lines & self._kept, []
        grid, within = (
            replace(self._part.grid, lines=self.measured.grid.lines[own]),
            own[self._kept],
        )
        for poses in trials if own.any() else ():
            predicted = MovingEncoding(self.maps, grid, poses[own]).forward(self.image)
            energy = power(self._part.samples[:, within] - predicted) * self._usable[within]
            misfits.append((energy / self._floor[within]).sum(axis=1))
        if misfits:
            self.poses[own] = np.array(trials)[np.argmin(misfits, axis=0), own]
            self._encode()
            self._predict()

    def still_kspace(self, every_coil: Measured) -> ComplexArray:
        """Return what the coils would have measured of the still object, on the scan's grid.

        The residual of each line is moved back with it, so noise and texture stay.
        """
        rest = every_coil.samples[len(self.maps) :]
        model, counted = self._model, self._counted()
        # Two steps average the lines that overlap, and do not yet amplify noise into the gaps.
        images = conjugate_gradients(
            lambda coils: model.coil_images(counted * model.encoded(coils)),
            model.coil_images(counted * np.concatenate([self._residual, rest])),
            steps=2,
        )
        images[: len(self.maps)] += self.maps * self.image
        kspace = resize_centred(to_kspace(images), every_coil.grid.whole)
        return mix(np.linalg.inv(every_coil.mixing), kspace)

    def _weights(self) -> Array:
        variance = np.maximum(
            _local_mean(self._energy, self._counted(), _RESIDUAL_WIDTH), self._floor
        )
        return np.asarray(
            self._counted() * np.maximum(self.measured.noise / variance, _LEAST_WEIGHT)
        )

    def _image_change(self, weights: Array, unexplained: Operator, bias: Array | int = 0) -> Array:
        """Return the Gauss-Newton step of the image, with the motion eliminated.

        `unexplained` projects samples off what a change of the motion explains. `bias` is what a
        prior on the motion adds to the residual.
        """
        model = self._model
        prior = ReweightedPrior.of(self.image, self.measured.noise, EDGE_WEIGHT, PIXEL_WEIGHT)
        return conjugate_gradients(
            lambda x: model.adjoint(weights * unexplained(model.forward(x))) + prior(x),
            model.adjoint(weights * (unexplained(self._residual) + bias)) - prior(self.image),
            steps=_STEPS,
            precondition=self._preconditioner(weights, prior),
        )

    def _counted(self) -> FloatArray:
        return np.asarray(self._usable * self.line_weights[self._kept, np.newaxis])

    def _encode(self) -> None:
        self._model = MovingEncoding(self.maps, self._part.grid, self.poses[self._kept])
        self._usable = self._part.mask & self._model.within

    def _predict(self) -> None:
        predicted, self._changes = self._model.predicted(self.image)
        self._compare(predicted)

    def _compare(self, predicted: Array) -> None:
        self._residual = (self._part.samples - predicted) * self._usable
        self._energy = power(self._residual) / len(self.maps)

    def _preconditioner(self, weights: Array, prior: ReweightedPrior) -> Operator:
        shape = self.image.shape[1:]
        density = scipy.ndimage.gaussian_filter(self._part.on_grid(weights, shape), _DENSITY_WIDTH)
        smoothing = prior.edges.mean() * laplacian_spectrum(shape) + prior.pixels.mean()
        return partial(filtered, transfer=1 / (uncentred(density) + smoothing))

    def _refit_maps(self) -> None:
        model, image = self._model, self.image
        residuals = model.coil_images(self._residual * self._counted())
        change = map_change(self.maps, image, residuals, MAP_WIDTH)
        self.maps = unit_length(self.maps + change)
        self._residual -= model.encoded(change * image) * self._usable
        self._encode()


def _local_mean(values: Array, counted: Array, width: float) -> Array:
    total, count = (
        scipy.ndimage.gaussian_filter(np.asarray(a, np.float32), width, truncate=2.5)
        for a in (values * counted, counted)
    )
    return np.asarray(total / np.maximum(count, 1e-3))
