"""A head that shifts and turns inside coils that stay still: one pose for each line.

Seen from the object, the coils move the other way. The operator leaves that out, which is a few
percent of the signal, and `remainder` adds it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from napari_kspace.engine.method import CorrectedPlane, Plane, Tick
from napari_kspace.engine.wording import in_runs
from napari_kspace.model.encoding import Encoding
from napari_kspace.model.fit import NOISE_MISFIT, Fit
from napari_kspace.model.measured import Measured
from napari_kspace.model.starts.nods.outward import TRANSIT
from napari_kspace.model.term import Derivatives, Linearised, Term
from napari_kspace.model.trace import in_words, line_extras
from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray
from napari_kspace.physics.coils.whitening import mix
from napari_kspace.physics.fourier import power, resize_centred, to_kspace
from napari_kspace.physics.moving import MovingTransform, spectral_slopes
from napari_kspace.physics.solvers import conjugate_gradients

# A step changes a pose by about 1 / sqrt of this, in pixels or degrees, if the data say nothing.
_DAMPING = 0.3
# A basis function that stays below this within the block would be fitted to its faint start.
_LEAST_BASIS = 0.6
# Central blocks of this many lines, and the most steps on each. Shots have all but settled on the
# centre, and nods move outer lines that the centre does not hold.
_STAGES = (96, 176)
_STEPS, _NOD_STEPS = (2, 2), (24, 10)
_SETTLED = 0.01  # pixels or degrees in one step
_FIRST_ORDER = 6.0  # pixels or degrees, over which the maps change about linearly
_MOMENTUM = 0.8  # more converges sooner along a shallow valley, and overshoots more
_TRANSIT_POSES = 9  # tried for each line within a nod, evenly between the poses around it
# A line is weighted down once its misfit is this many times that of the lines around it.
_OUTLIER, _NEIGHBOURS = 2.0, 17
_USUAL_PERCENTILE = 40  # below the median, since bad lines only raise the misfit
_REJECTION_POWER = 4  # a higher one nears a hard threshold, which chance crosses more often
REJECTED = 0.25
"""A line with less weight is reported."""


@dataclass(frozen=True, eq=False)
class Pose(Term):
    """The poses of the measured lines."""

    artifact = "rigid_motion"
    motion: str
    """``"shots"``, ``"jerks"`` or ``"drift"``."""
    poses: Array
    """(line, 3), as in a trace."""
    basis: Array
    """(line, function): the fit changes each shift, and the rotation, by a sum of these."""
    sharpening: float = np.nan
    """The blur that it removes, if it was found by sharpness."""
    times: Array | None = None
    """Each line's time, in lines from the central one, if they were taken in linear order."""
    nods: tuple[float, ...] = ()
    """The times of sudden moves."""
    trust: Array | None = None
    """Each line's weight, which is low where no pose explains it."""

    @property
    def blur_removed(self) -> float:
        return float(np.nan_to_num(self.sharpening))

    def describe(self, plane: Plane) -> str:
        return f"The object moved {in_words(self.motion, self.poses)}."

    def applied(self, encoding: Encoding, block: Measured, kept: BoolArray) -> Encoding:
        fourier = MovingTransform(encoding.maps.shape[2:], block.grid, self.poses[kept])
        return replace(encoding, fourier=fourier, within=fourier.within)

    def weights(self, measured: Measured) -> Array:
        return super().weights(measured) if self.trust is None else self.trust

    def remainder(self, fit: Linearised) -> Array | None:
        if len(fit.predicted) == 1 or not self.poses.any():
            return None
        poses = self.poses[fit.kept]
        anchors = _anchors(poses)
        amounts = (poses - anchors).T.astype(np.float32)[..., np.newaxis]
        total = sum(map(np.multiply, amounts, _by_coils(fit)))
        for anchor in np.unique(anchors[anchors.any(axis=1)], axis=0):
            maps = fit.encoding.maps[0]
            change = (fit.block.grid.seen_from(anchor, maps) - maps) * fit.images[0]
            total += fit.encoding.of_coil_images(change) * (anchors == anchor).all(axis=1)[:, None]
        return np.asarray(total)

    def derivatives(self, fit: Linearised) -> Derivatives | None:
        if not (basis := self._free(fit.kept)[fit.kept]).size:
            return None
        grid = fit.block.grid
        _, _, turning = grid.pose_derivatives(*spectral_slopes(fit.images[:1]))
        changes = [-1j * slope.astype("f4") * fit.predicted for slope in grid.radians_per_pixel]
        if len(fit.predicted) > 1:
            changes = list(map(np.add, changes, _by_coils(fit)))
        design = np.einsum("ab,lf->labf", np.eye(3), basis).reshape(len(basis), 3, -1)
        return Derivatives(
            np.stack([*changes, fit.encoding.forward(-turning)]),
            design,
            _DAMPING * np.eye(design.shape[2]),
            np.zeros(design.shape[2]),
        )

    def moved(self, change: Array, kept: BoolArray) -> Self:
        return replace(self, poses=self.poses + self._free(kept) @ change.reshape(3, -1).T)

    def refined(self, plane: Plane, others: Sequence[Term], tick: Tick) -> Self:
        """Give each line within a nod its own pose, and weight down those that none explains."""
        measured, transit, inner = Measured.of(plane), self.in_transit(), 0
        pose = replace(self, basis=np.hstack([self.basis, np.eye(transit.size)[:, transit]]))
        fit = Fit(measured, [pose if self.basis.size else self, *others], tick)
        for lines, steps in zip(_STAGES, _NOD_STEPS if self.nods else _STEPS, strict=True):
            is_new = transit & (np.abs(measured.grid.lines + 0.5) >= inner / 2)
            # Lines in transit are left out until the others predict them.
            fit.line_weights[is_new], inner = 0, lines
            fit.use(lines)
            for _ in range(1 + is_new.any()):
                fit.step()
            fit.update(fit.term(self)._placed(fit, is_new))
            fit.line_weights[:] = 1
            for step in range(steps):
                before = fit.term(self).poses
                fit.step(is_free=True, momentum=_MOMENTUM * (step > 0))
                moves = np.abs(fit.term(self).poses - before)[~transit]
                if step > 1 and moves.max(initial=0) < _SETTLED:
                    break
            if not measured.has_few_coils:
                fit.line_weights[fit.kept] = _trust(fit.line_misfits[fit.kept])
        return replace(fit.term(self), trust=fit.line_weights)

    def removed(self, plane: Plane, others: Sequence[Term], tick: Tick) -> CorrectedPlane:
        """Reconstruct the still object, which restores any skipped or rejected lines too."""
        fit = Fit.finished(Measured.of(plane), [self], tick)
        rows, trace, shots = fit.measured.rows, np.zeros((len(plane.mask), 3)), None
        trace[rows] = self.poses
        notes = [self.describe(plane)]
        if self.motion == "shots" and plane.shots is None and self.basis.size:
            shots = np.zeros(len(trace), int)
            shots[rows] = self.basis.argmax(axis=1)
            notes.append(f"The data show {self.basis.shape[1]} interleaved shots.")
        extras = line_extras(plane, trace, shots)
        extras["rejected"][rows] = fit.counted.max(axis=1) < REJECTED
        extras["misfit"] = np.full(len(trace), np.nan)
        extras["misfit"][rows] = _excess(fit.line_misfits)
        if extras["rejected"].any():
            lines = in_runs("line", np.flatnonzero(extras["rejected"]))
            notes.append(f"No pose explains {lines}, so the model's prediction was used there.")
        return CorrectedPlane(
            _still_kspace(fit) * plane.mask,
            plane.mask,
            metrics={"sharpness_gain": self.sharpening},
            extras=extras,
            chosen={"motion": self.motion},
            notes=tuple(notes),
        )

    def placed_like(self, other: "Pose") -> Self:
        """Move the still object to where another slice of it has it."""
        return replace(self, poses=self.poses - np.median(self.poses - other.poses, axis=0))

    def _free(self, kept: BoolArray) -> Array:
        return self.basis[:, np.abs(self.basis[kept]).max(axis=0) > _LEAST_BASIS]

    def in_transit(self) -> BoolArray:
        if self.times is None:
            return np.zeros(len(self.poses), bool)
        return np.asarray((np.abs(np.subtract.outer(self.times, self.nods)) < TRANSIT).any(axis=1))

    def _placed(self, fit: Fit, lines: BoolArray) -> Self:
        """Put each of these lines at the point of its nod at which it is predicted best."""
        own, misfits = lines & fit.kept, []
        if self.times is None or not own.any():
            return self
        trials = np.repeat(self.poses[np.newaxis], _TRANSIT_POSES, axis=0)
        for nod in self.nods:
            first, last = (np.abs(self.times - nod - by).argmin() for by in (-TRANSIT, TRANSIT))
            way = np.linspace(self.poses[first], self.poses[last], _TRANSIT_POSES)
            trials[:, np.abs(self.times - nod) < TRANSIT] = way[:, np.newaxis]
        grid, rows = replace(fit.block.grid, lines=fit.measured.grid.lines[own]), own[fit.kept]
        for trial in trials:
            fourier = MovingTransform(fit.maps.shape[1:], grid, trial[own])
            residual = fit.block.samples[:, rows] - fourier.forward(fit.maps * fit.images[0])
            misfits.append((power(residual) * fit.usable[rows] / fit.floor[rows]).sum(axis=1))
        poses = self.poses.copy()
        poses[own] = trials[np.argmin(misfits, axis=0), own]
        return replace(self, poses=poses)


def _anchors(poses: Array) -> Array:
    """Return for each line a pose nearby, of few in all, at which the maps are moved exactly."""
    anchors = np.zeros_like(poses)
    while (far := np.abs(poses - anchors).max(axis=1) > _FIRST_ORDER).any():
        apart = np.abs(poses[far, np.newaxis] - poses[far]).max(axis=2)
        crowded = poses[far][(apart < 1).sum(axis=1).argmax()]
        anchors[far & (np.abs(poses - crowded).max(axis=1) <= _FIRST_ORDER)] = crowded
    return anchors


def _by_coils(fit: Linearised) -> Iterator[Array]:
    """Yield the samples' derivatives by the object's three motions through the coil maps."""
    maps = np.ascontiguousarray(fit.encoding.maps[0])
    # As pairs of floats, since NumPy divides complex numbers slowly.
    pairs = maps.view(np.float32).reshape(*maps.shape, 2)
    slopes = (np.gradient(pairs, axis=a).view(np.complex64)[..., 0] * fit.images[0] for a in (1, 2))
    return map(fit.encoding.of_coil_images, fit.block.grid.pose_derivatives(*slopes))


def _excess(misfits: Array) -> Array:
    """Return what is above 1 for a line that stands out."""
    usual = scipy.ndimage.percentile_filter(misfits, _USUAL_PERCENTILE, _NEIGHBOURS, mode="mirror")
    return np.asarray(misfits / (_OUTLIER * np.maximum(usual, NOISE_MISFIT)))


def _trust(misfits: Array) -> Array:
    # A bad line raises the misfit of its neighbours too, so only those near the peak count.
    is_worst = misfits > 0.6 * scipy.ndimage.maximum_filter1d(misfits, 5)
    return np.asarray(1 / np.maximum(_excess(misfits) * is_worst, 1) ** _REJECTION_POWER)


def _still_kspace(fit: Fit) -> ComplexArray:
    """Move the residual of each line back with it, so that noise and texture stay."""
    measured, fourier, counted = fit.measured, fit.encoding.fourier, fit.counted
    rest = np.concatenate([fit.residual, measured.samples[len(fit.maps) :]])
    # Two steps average the lines that overlap, and do not yet amplify noise into the gaps.
    images = conjugate_gradients(
        lambda coils: fourier.adjoint(counted * fourier.forward(coils)),
        fourier.adjoint(counted * rest),
        steps=2,
    )
    images[: len(fit.maps)] += fit.maps * fit.images[0]
    kspace = resize_centred(to_kspace(images), measured.grid.whole)
    return mix(np.linalg.inv(measured.mixing), kspace)
