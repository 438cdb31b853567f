"""What the other lines of k-space predict of each, when some are left out.

With P the precision of `consistency.CoilModel` and ``g = P y``, the lines B are freed by
subtracting ``e = inv(P_BB) g_B``, whose covariance is ``inv(P_BB)``. That lowers ``y' P y`` by
``g_B' e``. Strips of columns are independent, so each is a small dense problem.
"""

import numpy as np

from napari_kspace.physics.arrays import Array, BoolArray
from napari_kspace.physics.consistency import CoilModel

_ALL = slice(None)


class FreedLines:
    """One (coil, phase, read) k-space, some lines of which count as unknown."""

    def __init__(self, model: CoilModel, kspace: Array, free: BoolArray) -> None:
        self._model, self.free, self._coils = model, free, len(kspace)
        self._coupling = model.line_coupling(np.arange(len(free)))
        self._gradients = model.in_strips(model(kspace))
        self._lines = np.flatnonzero(free)
        self._covariance = np.linalg.inv(self._between(self._lines, self._lines))
        self._errors = self._covariance @ self._at(self._lines)

    def drawn_errors(self, random: np.random.Generator) -> Array:
        """Return what to subtract from the free lines to make them a likely draw.

        The prediction alone is too tidy: a model fitted to it would trust itself ever more.
        """
        parts = random.standard_normal((*self._errors.shape, 2), np.float32) / np.float32(2**0.5)
        spread = np.linalg.cholesky(self._covariance.astype(complex)) @ parts.view("c8")[..., 0]
        strips = np.zeros_like(self._gradients)
        strips[:, self.free] = self._by_line(self._errors + spread)
        return self._model.from_strips(strips)

    def residuals(self) -> Array:
        """Return each (strip, line)'s Mahalanobis distance from what the others predict, near 1."""
        good, coils = np.flatnonzero(~self.free), self._coils
        coupling = self._between(good, self._lines)
        explained = self._by_line(coupling @ self._covariance) @ self._by_line(coupling).conj().mT
        precision = np.empty_like(self._coupling)
        precision[:, good] = self._coupling[:, :1] - explained
        count = len(self._lines)
        blocks = self._covariance.reshape(len(precision), count, coils, count, coils)
        precision[:, self.free] = np.linalg.inv(np.einsum("slalb->slab", blocks))
        errors = np.empty_like(self._gradients)
        left = self._by_line(self._at(good) - coupling @ self._errors)
        errors[:, good] = np.linalg.solve(precision[:, good], left)
        errors[:, self.free] = self._by_line(self._errors)
        return np.asarray(((precision @ errors) * errors.conj()).real.mean(axis=(2, 3)))

    def gains(self, window: Array, strips: Array) -> Array:
        """Return what freeing each subset of these lines gains, with the others as they are.

        Bit i of a subset's number says whether it holds line i. The unit is that of `residuals`.
        """
        coils, others = self._coils, np.setdiff1d(self._lines, window)
        coupling = self._between(window, others, strips)
        through = coupling @ np.linalg.inv(self._between(others, others, strips))
        precision = (self._between(window, window, strips) - through @ coupling.conj().mT)[None]
        left = (self._at(window)[strips] - through @ self._at(others)[strips])[None]
        gains = np.zeros(1)
        for _ in window:
            covariance, own = np.linalg.inv(precision[..., :coils, :coils]), left[..., :coils, :]
            gain = ((covariance @ own) * own.conj()).real.mean(axis=(1, 2, 3))
            through = precision[..., coils:, :coils] @ covariance
            rest, left = precision[..., coils:, coils:], left[..., coils:, :]
            precision = np.concatenate([rest, rest - through @ precision[..., :coils, coils:]])
            left = np.concatenate([left, left - through @ own])
            gains = np.concatenate([gains, gains + gain])
        return gains

    def _between(self, rows: Array, columns: Array, strips: Array | slice = _ALL) -> Array:
        blocks = self._coupling[strips][:, np.subtract.outer(rows, columns)].swapaxes(2, 3)
        return blocks.reshape(len(blocks), len(rows) * self._coils, len(columns) * self._coils)

    def _at(self, lines: Array) -> Array:
        strips, _, coils, columns = self._gradients.shape
        return self._gradients[:, lines].reshape(strips, len(lines) * coils, columns)

    def _by_line(self, values: Array) -> Array:
        strips, rows, columns = values.shape
        return values.reshape(strips, rows // self._coils, self._coils, columns)
