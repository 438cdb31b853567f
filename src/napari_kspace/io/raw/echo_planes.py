"""Gives the planes of a raw scan, with what EPI's phase-correction lines say applied to them."""

import numpy as np

from napari_kspace.io.raw import epi
from napari_kspace.io.raw.assembly import Grid
from napari_kspace.io.raw.drift import Drift
from napari_kspace.io.raw.stacking import Serving, Stacking
from napari_kspace.physics import odd_even
from napari_kspace.physics.arrays import Array, ComplexArray, Shape


class Planes:
    """Call it with a plane's index and a partition."""

    def __init__(self, image: Array, navigators: Array, stacking: Stacking, grid: Grid) -> None:
        self.rows = stacking.split(image)
        self._grid, self._coils = grid, int(image["coils"][0])
        self._navigators, self._names = Serving(stacking, navigators), tuple(stacking.values)
        self._remaining: dict[Shape, Array | None] = {}
        step = epi.line_step(max(self.rows.values(), key=len))
        drift = Drift(image, navigators, grid, step) if step else None
        self.drift = drift if drift and drift.is_measured else None

    def __call__(self, index: Shape, partition: int) -> ComplexArray:
        rows, plane = self.rows[index], self._assembled(index, partition)
        if not rows["is_reversed"].any():
            return plane
        # Frames share the first one's, so that the ghost does not flicker.
        first = tuple(
            at * (name != "repetition") for name, at in zip(self._names, index, strict=True)
        )
        if first not in self._remaining:
            self._remaining[first] = self._remaining_phase(first)
        if (phase := self._remaining[first]) is not None:
            plane = odd_even.aligned(plane, self._backward(rows), phase) * self._grid.mask(rows)
        return plane * self.drift.undoing(int(rows["repetition"][0])) if self.drift else plane

    def _assembled(self, index: Shape, partition: int) -> ComplexArray:
        return self._grid.plane(self.rows[index], partition, self._navigators[index], self._coils)

    def _remaining_phase(self, index: Shape) -> Array | None:
        """Return what the phase-correction lines miss, as eddy currents build up after them."""
        rows, grid = self.rows[index], self._grid
        directions = (np.unique(own["is_reversed"]) for own in (rows, self._navigators[index]))
        if grid.shape[0] > 1 or any(len(own) < 2 for own in directions):
            return None
        lines, mask = grid.places(rows)[:, 1], grid.mask(rows)[0]
        is_whole = len(set(lines)) == len(lines) == np.ptp(lines) + 1
        if not is_whole or min(len(lines), mask.shape[1]) < odd_even.FEWEST_SAMPLES:
            return None
        plane, part = self._assembled(index, 0), np.s_[lines.min() : lines.max() + 1, :]
        if not 0 < (peak := np.abs(plane).max()) < np.inf:
            return None
        return odd_even.phase_between(plane / peak, mask, part, self._backward(rows))

    def _backward(self, rows: Array) -> Array:
        lines = self._grid.places(rows)[rows["is_reversed"], 1]
        return np.isin(np.arange(self._grid.shape[1]), lines)
