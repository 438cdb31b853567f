"""The starts for breathing: a deformation that follows a belt, and one found in the data alone."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy

from napari_kspace.core.errors import KspaceError
from napari_kspace.engine.method import Plane, Tick
from napari_kspace.model.fit import Fit
from napari_kspace.model.measured import Measured, can_move
from napari_kspace.model.starts.depths import EdgeMap, track
from napari_kspace.model.terms.deformation import ORDERS, Deformation
from napari_kspace.physics.arrays import Array, BoolArray
from napari_kspace.physics.coils.ratio import low_resolution
from napari_kspace.physics.coils.smooth import CENTRE
from napari_kspace.physics.differences import gradient
from napari_kspace.physics.fourier import power
from napari_kspace.physics.masks import inflate, object_mask
from napari_kspace.physics.motion import line_times

# Central blocks: the narrow and the wide start, and that from which the outer lines are tracked.
_FEW_LINES, _SEARCH_LINES, _TRACKING_LINES = 36, 64, 72
_SEARCH_DETAIL = 48  # the readout's resolution, in lines. A smooth field needs no more.
# With one coil any image fits, so only a strong prior can show the motion.
_ONE_COIL_NOISE = 0.01
_LEAST_NOISE = 2e-5  # keeps the prior at work on noiseless phantoms
# Screens that spare a still scan the search: the match of the first guess, and the fall in the mean
# logarithm of the gradient's power.
_LEAST_MATCH, _LEAST_SHARPENING = 0.012, 0.08
_GUESSED_ORDERS = 3  # the first guess has only the coarsest, which the centre shows best
_GUESS_RIDGE = 0.003  # keeps the guess from polynomials that nearly cancel
_TRUSTED = 0.9  # of the block's reach. Its outermost lines have neighbours on one side only.
_SUPPORT_MARGIN = 4  # pixels: the body's edge moves beyond its outline. The field fades in half.
_BODY_LEVEL = 0.2  # of the bright parts of the coarse image, which is above most of its ghosts


def starts(
    plane: Plane,
    tick: Tick,
    *,
    signal: Array | None = None,
    support: BoolArray | None = None,
    is_asked: bool = False,
) -> Iterator[Deformation]:
    """Propose deformations within the `support`. A belt's `signal` can lag or slip.

    One coil with no belt gains too little to search unless it `is_asked` for.
    """
    is_hopeless = len(plane.kspace) == 1 and plane.breathing is None and not is_asked
    if is_hopeless or plane.is_volume or not can_move(plane):
        return
    measured, shape = Measured.of(plane), plane.mask.shape
    least_noise = _ONE_COIL_NOISE if len(plane.kspace) == 1 else _LEAST_NOISE
    measured, rows = replace(measured, noise=max(measured.noise, least_noise)), measured.rows
    limit = np.ones(shape, np.float32)
    if support is not None:
        region = inflate(support, _SUPPORT_MARGIN).astype(np.float32)
        limit = scipy.ndimage.gaussian_filter(region, _SUPPORT_MARGIN / 2)
    order = plane.acquisition_order
    coarse = np.sqrt(power(low_resolution(measured.centre, shape)))
    blind = Deformation(
        depths=np.zeros(len(rows)),
        coefficients=np.zeros((2, ORDERS, ORDERS)),
        times=rows if order is None else line_times(plane.mask, order)[rows],
        belt=None,
        limit=limit,
        body=object_mask(coarse, _BODY_LEVEL, is_noisy=False),
        fitted=np.zeros(len(rows), bool),
    )
    few = min(_FEW_LINES, max(shape[0] // 3, CENTRE[0]))
    if (belt := _belt(plane, rows, plane.breathing if signal is None else signal)) is not None:
        recorded = replace(blind, belt=belt, depths=np.nan_to_num(belt))
        if search := _centre(measured, recorded, few, tick):
            yield search.on_all_lines()
    # A wide block can hide a deep breath by wrapping the phase, and a narrow one can get the sign
    # of the central lines wrong.
    if wide := _centre(measured, blind, _SEARCH_LINES, tick):
        narrow = _centre(measured, blind, few, tick) or wide
        yield min(wide, narrow, key=lambda search: _roughness(search.fit)).on_all_lines()


class _Search:
    """A fit that grows from the centre of k-space outward."""

    def __init__(self, measured: Measured, term: Deformation, tick: Tick) -> None:
        self.fit, self._first, self._tick = Fit(measured, [term], tick), term, tick

    @property
    def term(self) -> Deformation:
        return self.fit.term(self._first)

    def advance(
        self, lines: int, detail: int, *, steps: int, orders: int, momentum: float = 0.5
    ) -> None:
        """Step on a central block whose readout has the resolution of `detail` lines.

        The field's `orders` are freed a few at a time, since fine ones would fit the errors of
        early depths. More `momentum` converges sooner, and overshoots more from a poor start.
        """
        term, known = replace(self._normalised(), orders=orders), self.term.fitted
        if term.belt is None and known.any():
            # The depths so far predict those of the new lines.
            covariance = term.covariance()
            seen = np.linalg.solve(covariance[np.ix_(known, known)], term.depths[known])
            term = replace(term, depths=np.where(known, term.depths, covariance[:, known] @ seen))
        self.fit.terms = [term]
        self.fit.use(lines, self.fit.measured.width_for(detail))
        for step in range(steps):
            self.fit.step(is_free=True, momentum=momentum * (step > 0))

    def guess_field(self) -> float:
        """Start from the field whose effect on single lines best matches their residuals.

        Returns the mean square of that correlation. It needs no depths, and is near 0 if still.
        """
        fit, term = self.fit, self.term
        fit.update(probe := replace(term, depths=np.ones_like(term.depths), orders=_GUESSED_ORDERS))
        root, deviations = np.sqrt(fit.weights()), probe.deviations()
        changes = _unit_by_line(
            probe.changes(fit.state)[0] * root * deviations.reshape(-1, 1, 1, 1)
        )
        matches = (changes @ _unit_by_line((fit.residual * root)[np.newaxis]).mT)[..., 0]
        gram = (changes @ changes.mT).mean(axis=0) + _GUESS_RIDGE * np.eye(deviations.size)
        values, vectors = scipy.linalg.eigh(matches.T @ matches / len(matches), gram)
        best = 0.5 * deviations * vectors[:, -1] / np.linalg.norm(vectors[:, -1])
        coefficients = np.zeros_like(term.coefficients)
        guessed = coefficients[:, :_GUESSED_ORDERS, :_GUESSED_ORDERS]
        guessed[...] = best.reshape(guessed.shape)
        fit.update(replace(term, coefficients=coefficients))
        return float(values[-1])

    def track_outward(self) -> None:
        """Find the depths of all lines beyond the block, unless a belt gives them."""
        if (term := self._normalised()).belt is not None:
            return
        fit, measured = self.fit, self.fit.measured.strongest(len(self.fit.maps))
        edges = EdgeMap.of(fit.images[0], fit.maps, term.field(fit.images.shape[1:]))
        lines = measured.central(2 * measured.grid.whole[0], fit.block.grid.samples)[0]
        reach = np.abs(measured.grid.lines + 0.5)
        known = reach < _TRUSTED * reach[fit.kept].max()
        depths = track(lines, edges, term.depths, known, term.covariance(), self._tick)
        fit.terms = [replace(term, depths=depths, fitted=np.ones_like(known))]

    def on_all_lines(self) -> Deformation:
        self.advance(_TRACKING_LINES, _TRACKING_LINES, steps=4, orders=4)
        self.track_outward()
        self.advance(2 * len(self.term.limit), _SEARCH_LINES, steps=3, orders=ORDERS)
        return self.term

    def _normalised(self) -> Deformation:
        if (term := self.term).belt is not None or not term.fitted.any():
            return term
        deviation = term.depths[term.fitted].std() or 1
        return replace(
            term, depths=term.depths / deviation, coefficients=term.coefficients * deviation
        )


def _centre(measured: Measured, term: Deformation, lines: int, tick: Tick) -> _Search | None:
    """Go from a still block of this many lines to the search's, if anything seems to move."""
    search = _Search(measured, term, tick)
    search.advance(lines, _SEARCH_DETAIL, steps=2, orders=0, momentum=0)
    if term.belt is None:
        if search.guess_field() < _LEAST_MATCH:
            return None
        search.fit.step(is_free=True)
    search.advance(lines, _SEARCH_DETAIL, steps=3, orders=2, momentum=0.3)
    search.advance(lines, _SEARCH_DETAIL, steps=4, orders=3)
    if lines < _SEARCH_LINES:
        search.track_outward()
        search.advance(_SEARCH_LINES, _SEARCH_DETAIL, steps=3, orders=3)
    still = Fit(measured, [], tick)
    still.maps = search.fit.maps
    still.use(_SEARCH_LINES, measured.width_for(_SEARCH_DETAIL))
    for _ in range(3):
        still.step()
    return search if _roughness(still) - _roughness(search.fit) > _LEAST_SHARPENING else None


def _roughness(fit: Fit) -> float:
    """Return the mean logarithm of the gradient's power, which ghosts raise."""
    return float(np.log(power(gradient(fit.images[0])) + fit.measured.noise).mean())


def _unit_by_line(samples: Array) -> Array:
    """Turn (kind, coil, line, sample) into (line, kind, real numbers), of length 1 on each line."""
    moved = np.ascontiguousarray(np.moveaxis(samples, 2, 0), np.complex64)
    parts = moved.reshape(*moved.shape[:2], -1).view(np.float32)
    return np.asarray(parts / (np.linalg.norm(parts, axis=(1, 2), keepdims=True) + 1e-20))


def _belt(plane: Plane, rows: Array, signal: Array | None) -> Array | None:
    """Return the signal of the measured lines, with a mean of 0 and a deviation of 1."""
    if signal is None:
        return None
    if len(signal) == len(plane.mask):
        signal = signal[rows]
    elif len(signal) == len(rows):
        times = line_times(plane.mask, plane.acquisition_order)[rows]
        signal = signal[np.argsort(np.argsort(times))]
    else:
        counts = " or ".join(map(str, dict.fromkeys((len(plane.mask), len(rows)))))
        raise KspaceError(
            f"breathing has {len(signal)} values. Give {counts}: one for each line, taken from "
            "the recording at that line's time."
        )
    known = signal[np.isfinite(signal)]
    is_usable = 2 * len(known) > len(signal) and np.ptp(known) > 0
    return np.asarray((signal - known.mean()) / known.std()) if is_usable else None
