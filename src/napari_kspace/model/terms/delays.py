"""Gradients that lag behind the receiver move each sample along k-space.

    true k = stated k + D . dk/dsample

D is symmetric, and on spokes it is the S of RING (Rosenzweig et al. 2019). Eddy currents add a
phase in proportion to the gradient.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from napari_kspace.engine.method import Plane, Tick
from napari_kspace.model.encoding import Encoding
from napari_kspace.model.measured import Measured
from napari_kspace.model.off_grid import MeasuredOffGrid
from napari_kspace.model.term import Derivatives, Linearised
from napari_kspace.model.terms.along_paths import PathTerm, displaced, settled
from napari_kspace.physics.along_paths import PathGrid
from napari_kspace.physics.arrays import Array, BoolArray
from napari_kspace.physics.fourier import frequencies, power
from napari_kspace.physics.motion import phasors

_ECHO = 6  # cells from the centre, within which the echo is sought
_DAMPING = 1.0  # a step changes a parameter by about 1 / sqrt of this, if the data say nothing
_NEGLIGIBLE = 0.02  # samples, or radians


@dataclass(frozen=True, eq=False)
class Delays(PathTerm):
    """Five numbers for the whole plane."""

    artifact = "gradient_delays"
    values: Array
    """D along the columns, along the rows and between them, in samples; then the two phases."""

    def describe(self, plane: Plane) -> str:
        return (
            "The gradients are off by {:.2f} samples along the columns, and {:.2f} along the rows."
        ).format(*self.values)

    def applied(self, encoding: Encoding, block: Measured, kept: BoolArray) -> Encoding:
        assert isinstance(block.grid, PathGrid)
        xx, yy, xy = self.values[:3]
        encoding = displaced(encoding, errors=block.grid.steps @ np.array([[xx, xy], [xy, yy]]))
        return encoding.times(phasors(_gradients(block.grid) @ self.values[3:]))

    def derivatives(self, fit: Linearised) -> Derivatives:
        grid = fit.block.grid
        assert isinstance(grid, PathGrid)
        images = fit.encoding.in_coils(fit.images)
        y, x = (
            (-2j * np.pi * frequencies(n) * whole / n).astype(np.complex64)
            for n, whole in zip(images.shape[1:], grid.whole, strict=True)
        )
        by_x, by_y = (fit.encoding.of_coil_images(images * r) for r in (x, y[:, np.newaxis]))
        across, down = np.moveaxis(grid.steps, -1, 0)
        turns = 1j * np.moveaxis(_gradients(grid), -1, 0)[:, np.newaxis] * fit.predicted
        changes = np.stack([by_x * across, by_y * down, by_x * down + by_y * across, *turns])
        design = np.broadcast_to(np.eye(5), (len(across), 5, 5))
        return Derivatives(changes, design, _DAMPING * np.eye(5), np.zeros(5))

    def moved(self, change: Array, kept: BoolArray) -> Self:
        return replace(self, values=self.values + change)


def starts(plane: Plane, tick: Tick) -> Iterator[Delays]:
    measured = MeasuredOffGrid.of(plane)
    (delays,) = settled(measured, [from_echoes(measured)], tick)
    assert isinstance(delays, Delays)
    if np.abs(delays.values).max() > _NEGLIGIBLE:
        yield delays


def from_echoes(measured: MeasuredOffGrid) -> Delays:
    """Guess from how early each spoke's echo comes. The object's phase adds what is odd in that."""
    grid, values = measured.grid, np.zeros(5)
    radii = np.linalg.norm(grid.points * grid.whole[::-1], axis=-1)
    echoes, near = radii.argmin(axis=1), measured.mask & (radii < _ECHO)
    is_spoke = (radii.min(axis=1) < 1) & near.any(axis=1) & ~near[:, 0] & ~near[:, -1]
    if is_spoke.sum() > len(values):
        peaks = (np.square(power(measured.samples), dtype=float) * near)[is_spoke]
        early = echoes[is_spoke] - peaks @ np.arange(grid.samples) / (peaks.sum(axis=1) + 1e-30)
        x, y = _gradients(grid)[is_spoke, echoes[is_spoke]].T
        values[:3] = np.linalg.lstsq(np.stack([x * x, y * y, 2 * x * y, x, y], 1), early)[0][:3]
    return Delays(values)


def _gradients(grid: PathGrid) -> Array:
    """Return their direction at each sample."""
    speeds = np.linalg.norm(grid.steps, axis=-1, keepdims=True)
    return np.asarray(grid.steps / np.maximum(speeds, 1e-12))
