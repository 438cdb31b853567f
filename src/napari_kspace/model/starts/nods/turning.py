"""Blur as a function of each line's shifts and rotation, for lines in linear order.

There a pose sees only its own part of k-space, so the coils hardly tie the poses together, and
sharpness must. No solver is needed: lines are shifted back, and k-space is interpolated where each
was turned to.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from napari_kspace.model.starts.sharpness.blur import blur_and_gradient, blur_of_samples, curvature
from napari_kspace.model.starts.sharpness.descent import STRIDE
from napari_kspace.model.starts.sharpness.lines import Lines
from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray, Shape
from napari_kspace.physics.differences import gradient, gradient_adjoint
from napari_kspace.physics.fourier import centred, fft, ifft, power, uncentred
from napari_kspace.physics.moving import OVERSAMPLING, LineGrid, spectral_slopes
from napari_kspace.physics.regrid import OffGridTransform

_MARGIN = 8  # spare rows on each side, into which lines may turn
# The grid on which a nod's move is searched for. Each angle costs a transform, and shifts little.
SMALL, LARGE = (8, 6), (20, 17)  # pixels and degrees, either way
_CANDIDATES = 6  # local minima on that grid whose blur is computed
_MINIMUM_WIDTH = (3, 5, 5)  # steps: minima within a degree and half a pixel are one move
# The round window falls over this share of the radius, up to this one. A wider fall rings less,
# and hides more of the outer lines.
_FALL, _RIM = 0.2, 1.05


@dataclass(frozen=True, eq=False)
class TurningLines:
    """Lines whose poses are (line, 3), as in a trace."""

    lines: Lines
    grid: LineGrid

    @classmethod
    def of(cls, lines: Lines, whole: Shape, aspect: float) -> "TurningLines":
        grid = LineGrid(lines.offsets, lines.slope.size, whole, aspect)
        # Under a round window, no sample turns out of the grid.
        radius = np.hypot(
            lines.offsets[:, np.newaxis] / (np.abs(lines.offsets).max() + 1),
            np.fft.fftfreq(grid.samples, 0.5),
        )
        window = np.sin(np.pi / 2 * np.clip((_RIM - radius) / _FALL, 0, 1), dtype=np.float32)
        return cls(replace(lines, samples=lines.samples * window), grid)

    def part(self, kept: BoolArray) -> "TurningLines":
        grid = replace(self.grid, lines=self.grid.lines[kept])
        return TurningLines(self.lines.part(kept), grid)

    def blur_of(self, poses: Array) -> float:
        return blur_of_samples(self._corrected(poses), self.lines)

    def blur(self, poses: Array) -> tuple[float, Array]:
        """Return the blur, and its gradient with respect to the poses."""
        lines, shifted = self.lines, self._shifted(poses)
        images, transform = self._images(shifted), self._transform(poses)
        _, _, turning = self.grid.pose_derivatives(*spectral_slopes(images))
        samples, by_turn = np.split(
            uncentred(transform.forward(np.concatenate([images, turning])), (-1,)), 2
        )
        value, by_samples = blur_and_gradient(samples, lines, lines.offsets)
        back = fft(uncentred(transform.adjoint(centred(by_samples, (-1,)))))[:, lines.offsets]
        by_phase = (back * shifted.conj()).imag.sum(axis=0)
        slopes = (
            by_phase.sum(axis=1) * lines.phase_slope,
            by_phase @ lines.slope,
            (by_samples * by_turn.conj()).real.sum(axis=(0, 2)),
        )
        return value, np.column_stack(slopes).astype(float)

    @cached_property
    def curvature(self) -> Array:
        """Estimate the diagonal of the blur's Hessian for the poses, up to a factor."""
        by_phase, across = curvature(self.lines)
        down = by_phase * self.lines.phase_slope**2
        # A degree moves tissue that lies a quarter of the field of view out by this many pixels.
        lever = np.radians(max(self.grid.whole) / 4)
        return np.asarray(
            np.column_stack([down + 1e-9, across, (down + across) * lever**2 / 2]) / STRIDE**2
        )

    def likely_moves(self, poses: Array, moved: BoolArray, reach: Shape = SMALL) -> list[Array]:
        """Return the likeliest changes of pose that the `moved` lines share.

        Their image should match what the others predict, and have its edges where theirs are.
        """
        moves, turns = (
            np.arange(-4 * reach[0], 4 * reach[0] + 1) / 4,
            np.arange(-reach[1], reach[1] + 1.0),
        )
        known = gradient(self._padded(self._corrected(poses) * ~moved[:, np.newaxis]))
        down, across = (
            np.exp(-2j * np.pi * np.outer(moves, np.fft.fftfreq(size, whole / size))).astype("c8")
            for size, whole in zip(known.shape[-2:], self.grid.whole, strict=True)
        )
        costs, weights, strength = [], None, 0.0
        for turn in turns:
            samples = self._corrected(poses + np.outer(moved, (0, 0, turn)), moved)
            energy = power(gradient(self._padded(samples))).sum(axis=0)
            # Turning moves samples out of these lines, and that loss must not count as a gain.
            strength = strength or float(energy.mean())
            gain = np.float32(strength / (energy.mean() + 1e-30))
            samples, energy = samples * np.sqrt(gain), energy * gain
            if weights is None:
                nearby = scipy.ndimage.uniform_filter(power(known).sum(axis=0), 3, mode="wrap")
                weights = 1 / (nearby + energy.mean() + np.float32(1e-12))
                predicted, edges = fft(gradient_adjoint(weights * known)), fft(weights)
            spectrum = 2 * (predicted[:, self.grid.lines] * samples.conj()).sum(axis=0)
            cost = down[:, self.grid.lines] @ spectrum + down @ (edges * fft(energy).conj())
            costs.append((cost @ across.T).real)
        table = np.array(costs)
        lowest = np.argwhere(table == scipy.ndimage.minimum_filter(table, _MINIMUM_WIDTH))
        best = lowest[np.argsort(table[tuple(lowest.T)])[:_CANDIDATES]]
        # The shift was found after turning back, and a pose turns first.
        angles = np.radians(poses[moved, 2].mean() + turns[best[:, 0]])
        shifts = (moves[best[:, 2]] - 1j * self.grid.aspect * moves[best[:, 1]]) * np.exp(
            1j * angles
        )
        return list(
            np.column_stack([-shifts.imag / self.grid.aspect, shifts.real, turns[best[:, 0]]])
        )

    def _shifted(self, poses: Array) -> ComplexArray:
        return self.lines.corrected(self.lines.undoing(poses[:, :2].T))

    def _corrected(self, poses: Array, kept: BoolArray | None = None) -> Array:
        shifted = self._shifted(poses)
        if kept is not None:
            shifted *= kept[:, np.newaxis]
        samples = self._transform(poses).forward(self._images(shifted))
        return uncentred(samples, (-1,))

    def _padded(self, samples: Array) -> Array:
        """Return uncentred images, on a grid with spare rows."""
        kspace = np.zeros((len(samples), *self._shape), np.complex64)
        kspace[:, self.grid.lines] = samples
        return ifft(kspace, overwrite=True)

    def _images(self, samples: Array) -> Array:
        return centred(self._padded(samples))

    def _transform(self, poses: Array) -> OffGridTransform:
        return OffGridTransform(self._shape, *self.grid.seen(-poses[:, 2]), OVERSAMPLING)

    @cached_property
    def _shape(self) -> Shape:
        rows = scipy.fft.next_fast_len(2 * (int(np.abs(self.grid.lines).max()) + _MARGIN))
        return rows, self.grid.samples
