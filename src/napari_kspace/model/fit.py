"""The one Gauss-Newton loop: the images, the coil maps and any terms' parameters, together.

    minimise  sum(W |E(parameters) x - y|^2) + prior(x) + prior(parameters)

With a pose, this is aligned SENSE (Cordero-Grande et al. 2016), and with a deformation GRICS
(Odille et al. 2008). Steps are taken on ever larger central blocks of k-space. W is the noise's
variance over the local power of the residual, so the prior is strong while the parameters are
poor. The maps are fitted again, smoothly, after each step.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np
import scipy

from napari_kspace.engine.method import Tick
from napari_kspace.model.encoding import Encoding
from napari_kspace.model.measured import MARGIN, MOST_COILS, SEARCH_COILS, Measured
from napari_kspace.model.projection import Projection
from napari_kspace.model.term import Linearised, Term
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
from napari_kspace.physics.priors import ReweightedPrior
from napari_kspace.physics.solvers import Operator, conjugate_gradients

NOISE_MISFIT = 0.5
"""What pure noise leaves in `line_misfits`, once the image has been fitted to it."""

# Of the prior. More fills the gaps between turned lines more smoothly, and loses faint detail.
_EDGE_WEIGHT, _PIXEL_WEIGHT = 0.4, 0.3
# Shares of the field of view over which maps are smooth. Narrower ones could absorb ghosts.
_FIRST_MAP_WIDTH, _MAP_WIDTH = 0.05, 0.025
_STEPS = 10  # of conjugate gradients in each Gauss-Newton step, whose time is in proportion
# The share of a sample's amplitude that the model may miss, as by the coils' motion.
_MODEL_ERROR = 0.02
# Without it, the prior could overrule the centre of k-space.
_LEAST_WEIGHT = 0.02
# Samples over which power is averaged. More steady it, and spread the echo's peak over weak ones.
_SIGNAL_WIDTH, _RESIDUAL_WIDTH = 1.5, 4
_DENSITY_WIDTH = 1.5  # samples: closes the gaps between lines, where the preconditioner would peak
# Lines and steps on the way to all of k-space. Small blocks settle the maps at little cost.
_APPROACH = ((64, 6), (176, 2))

_Term = TypeVar("_Term", bound=Term)


class Fit:
    """The state of the fit, in the strongest virtual coils. Call `use` before the first step."""

    def __init__(self, measured: Measured, terms: Sequence[Term], tick: Tick) -> None:
        for term in terms:
            measured = term.calibrated(measured)
        self.measured, self.terms, self._tick = measured, list(terms), tick
        self.maps = measured.strongest(SEARCH_COILS).maps(_FIRST_MAP_WIDTH)
        self.images: Array = np.zeros((1, 2, 2), np.complex64)
        self.line_weights = np.ones(len(measured.rows), np.float32)
        """On top of the terms' own weights."""

    @classmethod
    def finished(cls, measured: Measured, terms: Sequence[Term], tick: Tick) -> "Fit":
        """Solve for the images from all samples, with the parameters as they are."""
        fit = cls(measured, terms, tick)
        for lines, steps in _APPROACH:
            fit.use(lines)
            for _ in range(steps):
                fit.step()
        fit.use_everything()
        for done in (0.7, 0.95):
            fit.step(is_final=True)
            tick(done)
        return fit

    def term(self, like: _Term) -> _Term:
        """Return the present state of a term."""
        return next(term for term in self.terms if isinstance(term, type(like)))

    def use(self, lines: int, width: int | None = None, hidden: BoolArray | bool = False) -> None:
        """Go on with a central block of k-space, without its `hidden` samples."""
        strongest = self.measured.strongest(len(self.maps))
        self.block, self.kept = strongest.central(lines, width or strongest.width_for(lines))
        self._shown = np.logical_not(hidden)
        self._velocity: list[Array] = []
        shape, known = self.block.image_shape, self.images.shape[1:]
        self.maps = unit_length(interpolate(self.maps, shape))
        energy = power(self.block.samples) / len(self.maps)
        self.signal = self.block.local_mean(energy, self.block.mask, _SIGNAL_WIDTH)
        """The local power of each sample, in one coil."""
        self.floor = self.measured.noise + _MODEL_ERROR**2 * self.signal
        """The power of the residual that a right model leaves."""
        self._encode()
        # Beyond what has been solved for, start from the lines themselves.
        first = to_kspace(self.encoding.adjoint(self.block.samples * self._gridding))
        is_known = resize_centred(np.ones(np.maximum(np.subtract(known, MARGIN), 0), bool), shape)
        first[1:] = 0
        for own, solved in zip(first, resize_centred(to_kspace(self.images), shape), strict=False):
            np.copyto(own, solved, where=is_known)
        self.images = to_image(first)
        self.update()

    def use_everything(self) -> None:
        """Go on with all samples, and with weaker coils too."""
        maps = self.measured.strongest(MOST_COILS).maps(_MAP_WIDTH)[len(self.maps) :]
        self.maps = np.concatenate([self.maps, interpolate(maps, self.maps.shape[1:])])
        self.use(2 * max(self.measured.grid.whole), self.measured.grid.samples)

    def update(self, *terms: Term) -> None:
        """Predict the samples again, with these terms in place of those of the same name."""
        new = {term.artifact: term for term in terms}
        self.terms = [new.get(term.artifact, term) for term in self.terms]
        self._encode()
        self.state = self._linearised(self.encoding, self.terms)
        self.residual = (self.block.samples - self.state.predicted) * self.usable
        self.errors = power(self.residual) / len(self.maps)

    def step(self, *, is_free: bool = False, momentum: float = 0.0, is_final: bool = False) -> None:
        """Improve the images and the maps, and if `is_free` the terms' parameters too.

        Where the image can follow a wrong parameter, steps are short, and `momentum` adds that
        share of the last one. A final step weights all samples alike.
        """
        self._tick(0.0)
        weights, encoding = self.counted if is_final else self.weights(), self.encoding
        derivatives = [term.derivatives(self.state) if is_free else None for term in self.terms]
        projection = Projection(derivatives, weights, self.measured.noise)
        tissue = ReweightedPrior.of(
            self.images[:1], self.measured.noise, _EDGE_WEIGHT, _PIXEL_WEIGHT
        )
        added = [
            p for term in self.terms for p in term.priors(self.images[1:], self.measured.noise)
        ]
        prior = partial(_each, [tissue, *added])
        preconditioners = [
            self._preconditioner(weights, tissue),
            *(own.preconditioner(float(weights.sum() / self.images[0].size)) for own in added),
        ]
        change = conjugate_gradients(
            lambda x: encoding.adjoint(weights * projection.left(encoding.forward(x))) + prior(x),
            encoding.adjoint(weights * projection.left(self.residual, with_prior=True))
            - prior(self.images),
            steps=_STEPS,
            precondition=partial(_each, preconditioners),
        )
        steps = [change, *projection.changes(lambda: self.residual - encoding.forward(change))]
        if momentum:
            carried = self._velocity or [0 * step for step in steps]
            self._velocity = [a + momentum * b for a, b in zip(steps, carried, strict=True)]
            steps = [a + momentum * b for a, b in zip(steps, self._velocity, strict=True)]
        self.images = self.images + steps[0]
        pairs = zip(self.terms, steps[1:], strict=True)
        self.update(*(term.moved(step, self.kept) for term, step in pairs if step.size))
        if len(self.maps) > 1:
            self._refit_maps()

    @property
    def trusted(self) -> FloatArray:
        """How much each sample of the block counts, hidden or not, whatever its residual."""
        lines = np.prod([self.line_weights, *(t.weights(self.measured) for t in self.terms)], 0)
        return np.asarray(self.usable * lines[self.kept, np.newaxis], np.float32)

    @property
    def counted(self) -> FloatArray:
        return np.asarray(self.trusted * self._shown)

    def weights(self) -> Array:
        """Return W."""
        counted = self.counted
        variance = self.block.local_mean(self.errors, counted, _RESIDUAL_WIDTH)
        variance = np.maximum(variance, self.floor)
        return np.asarray(counted * np.maximum(self.measured.noise / variance, _LEAST_WEIGHT))

    @property
    def line_misfits(self) -> Array:
        """Each line's residual over what noise explains, or NaN outside the block."""
        misfits = np.full(len(self.kept), np.nan)
        counts = np.maximum(self.usable.sum(axis=1), 1)
        misfits[self.kept] = (self.errors / self.floor).sum(axis=1) / counts
        return misfits

    def resynthesised(self, terms: Sequence[Term]) -> ComplexArray:
        """Return the scan's k-space with other terms in place. Each line keeps its residual."""
        measured, coils = self.measured, len(self.maps)
        kspace = np.zeros((len(measured.samples), *measured.grid.whole), np.complex64)
        # Lines that were skipped have no time, so they show the still object.
        kspace[:coils] = resize_centred(to_kspace(self.maps * self.images[0]), measured.grid.whole)
        samples = measured.samples.copy()
        samples[:coils] += self.predicted_with(terms)
        samples[:coils] -= self.state.predicted
        kspace[:, measured.rows] = resize_centred(samples, measured.grid.whole[1:])
        return mix(np.linalg.inv(measured.mixing), kspace)

    def predicted_with(self, terms: Sequence[Term]) -> Array:
        """Return the block's samples that the images would give with other terms in place."""
        return self._linearised(self._encoding(terms), terms).predicted

    @property
    def _gridding(self) -> Array:
        """The weights with which the adjoint is about the inverse."""
        return np.asarray(self.counted * self.block.areas)

    def _encoding(self, terms: Sequence[Term]) -> Encoding:
        fourier = self.block.transform(self.maps.shape[1:])
        encoding = Encoding(self.maps[np.newaxis], fourier)
        for term in terms:
            encoding = term.applied(encoding, self.block, self.kept)
        return encoding

    def _encode(self) -> None:
        self.encoding = self._encoding(self.terms)
        self.usable = self.block.mask & self.encoding.within

    def _linearised(self, encoding: Encoding, terms: Sequence[Term]) -> Linearised:
        predicted = encoding.forward(self.images)
        state = Linearised(self.block, self.kept, encoding, self.images, predicted)
        remainders = (term.remainder(state) for term in terms)
        return replace(state, predicted=sum((r for r in remainders if r is not None), predicted))

    def _preconditioner(self, weights: Array, prior: ReweightedPrior) -> Operator:
        shape = self.images.shape[1:]
        if self.encoding.gain is not None:
            weights = weights * np.square(np.abs(self.encoding.gain))
        density = scipy.ndimage.gaussian_filter(self.block.on_grid(weights, shape), _DENSITY_WIDTH)
        smoothing = prior.edges.mean() * laplacian_spectrum(shape) + prior.pixels.mean()
        return partial(filtered, transfer=1 / (uncentred(density) + smoothing))

    def _refit_maps(self) -> None:
        residuals = self.encoding.to_coil_images(self.residual * self._gridding)
        # The maps would absorb what a term adds to the tissue, so there they follow those beside.
        alone = ~self.encoding.maps[1:, 0].any(axis=0)
        change = map_change(self.maps, self.images[:1] * alone, residuals, _MAP_WIDTH)
        self.maps = unit_length(self.maps + change)
        self.residual -= self.encoding.of_coil_images(change * self.images[:1]) * self.usable
        self.terms = [term.refitted(self.images[1:], residuals) for term in self.terms]
        self._encode()


def _each(operators: Sequence[Operator], images: Array) -> Array:
    pairs = zip(operators, images[:, np.newaxis], strict=True)
    return np.concatenate([operator(image) for operator, image in pairs])
