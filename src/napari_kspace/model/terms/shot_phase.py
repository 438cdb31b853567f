"""Each shot sees the object under a smooth phase of its own, as under diffusion gradients."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_kspace.engine.method import CorrectedPlane, Plane, Tick
from napari_kspace.model.encoding import Encoding
from napari_kspace.model.fit import Fit
from napari_kspace.model.measured import Measured, can_be_fitted, measured_lines
from napari_kspace.model.starts.shots.folded import Folded, interleaving
from napari_kspace.model.starts.shots.search import find_factors
from napari_kspace.model.term import Term
from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray, Shape
from napari_kspace.physics.coils.compression import compression
from napari_kspace.physics.coils.grids import interpolate
from napari_kspace.physics.coils.ratio import low_resolution
from napari_kspace.physics.coils.smooth import CENTRE
from napari_kspace.physics.coils.whitening import mix
from napari_kspace.physics.fourier import resize_centred, to_kspace

MOST_FOLDS = 6
"""Of one shot's image. The coils of a slice rarely tell more apart."""

_LOST = 0.5  # of the strongest shot's signal. A shot with less has moved too much to be modelled.


@dataclass(frozen=True, eq=False)
class ShotPhase(Term):
    """The phase and the strength of each shot."""

    artifact = "shot_phase"
    shots: Array
    """(phase,). Each measured line's, from 0."""
    phases: ComplexArray
    """(shot, phase, read), of magnitude 1, on a coarse grid."""
    gains: Array
    centre: ComplexArray
    """The middle of k-space as it would have been, in the scan's own coils."""
    radians: float

    def describe(self, plane: Plane) -> str:
        return f"Its {len(self.gains)} shots differ in phase, by {self.radians:.1f} radians."

    def calibrated(self, measured: Measured) -> Measured:
        return replace(measured, centre=mix(measured.mixing, self.centre))

    def applied(self, encoding: Encoding, block: Measured, kept: BoolArray) -> Encoding:
        shares = self.gains[:, np.newaxis] * np.equal.outer(
            range(len(self.gains)), self.shots[block.rows]
        )
        factors = np.exp(1j * self._angles(encoding.maps.shape[2:]))
        return replace(encoding, phases=(factors, shares))

    def removed(self, plane: Plane, others: Sequence[Term], tick: Tick) -> CorrectedPlane:
        lost = np.flatnonzero(self.gains < _LOST)
        kept = measured_lines(plane) & ~np.isin(self.shots, lost)
        fit = Fit.finished(Measured.of(replace(plane, acquired_lines=kept)), [self, *others], tick)
        return CorrectedPlane(
            fit.resynthesised(others) * plane.mask,
            plane.mask,
            metrics={"shot_radians": self.radians, "rejected_shots": lost},
            extras={"shot_phases": self._angles(plane.mask.shape)},
            notes=tuple(f"Shot {shot} had lost its signal, and was left out." for shot in lost),
        )

    def _angles(self, shape: Shape) -> Array:
        return np.asarray(np.angle(interpolate(self.phases, shape)))


def obstacle(plane: Plane) -> str | None:
    """Say what the plane lacks, if its shots cannot be compared."""
    lines = measured_lines(plane)
    if plane.shots is None or plane.is_volume:
        return "a 2D scan that tells each line's shot"
    step = interleaving(np.flatnonzero(lines), plane.shots[lines])
    if step is None or not can_be_fitted(plane):
        return "shots that take turns on evenly spaced lines, around the centre of k-space"
    if step > min(MOST_FOLDS, len(plane.kspace) // 2):
        return f"at most {MOST_FOLDS} folds in a shot's image, and twice as many coils"
    return None


def starts(plane: Plane, tick: Tick) -> Iterator[ShotPhase]:
    if plane.shots is None or obstacle(plane):
        return
    measured, shots = Measured.of(plane), np.full(len(plane.mask), -1)
    # Without noise, whitening would lift combinations of the coils that no smooth map can follow.
    mixing = compression(plane.kspace, len(plane.kspace))
    measured = replace(measured, mixing=mixing).holding(plane.kspace)
    shots[measured.rows] = own = np.unique(plane.shots[measured.rows], return_inverse=True)[1]
    if (folded := Folded.of(measured, own, interleaving(measured.rows, own) or 1)) is None:
        return

    def sets(kspace: ComplexArray) -> Array:
        block = resize_centred(kspace, tuple(np.minimum(kspace.shape[1:], folded.shape)))
        images = low_resolution(mix(measured.mixing, block), folded.shape)[..., folded.columns]
        return folded.sets(np.moveaxis(images, 0, -1))

    reference = None if plane.calibration is None else sets(plane.calibration)
    if (found := find_factors(folded, sets(plane.kspace), reference, tick)) is None:
        return
    found.solve()
    # The result keeps the phase of the strongest shot.
    anchor = found.phases[..., [found.gains.argmax()]]
    images = found.maps_for(folded.samples) * found.image[..., np.newaxis] * anchor
    centre = resize_centred(to_kspace(folded.on_grid(images)), CENTRE)
    phases = found.phases * anchor.conj()
    squares = np.average(np.mean(np.angle(phases) ** 2, axis=-1), weights=np.abs(found.image) ** 2)
    yield ShotPhase(
        shots,
        folded.on_grid(phases, "edge"),
        found.gains,
        mix(np.linalg.inv(measured.mixing), centre),
        float(np.sqrt(squares * len(found.gains) / (len(found.gains) - 1))),
    )
