"""Eliminates the terms' parameters from a Gauss-Newton step (variable projection)."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy

from napari_kspace.model.term import Derivatives
from napari_kspace.physics.arrays import Array


class Projection:
    """Least squares of samples on their derivatives, with one entry or None for each term."""

    def __init__(self, terms: Sequence[Derivatives | None], weights: Array, noise: float) -> None:
        self._sizes = [len(term.slope) if term else 0 for term in terms]
        if not any(self._sizes):
            return
        free = [term for term in terms if term]
        changes = np.concatenate([term.changes for term in free])
        self._changes, self._weighted = _by_readout(changes), _by_readout(changes * weights)
        design = np.zeros((len(weights), len(changes), sum(self._sizes)), np.float32)
        kind = parameter = 0
        for term in free:
            _, kinds, parameters = term.design.shape
            design[:, kind : kind + kinds, parameter : parameter + parameters] = term.design
            kind, parameter = kind + kinds, parameter + parameters
        self._design = design.reshape(-1, parameter)
        products = (self._weighted @ self._changes.mT).astype(float) @ design
        normal = self._design.T @ products.reshape(self._design.shape)
        normal += noise * scipy.linalg.block_diag(*(term.precision for term in free))
        self._inverse = np.linalg.inv(normal)
        self._shrinkage = self._inverse @ np.concatenate([noise * term.slope for term in free])

    def left(self, samples: Array, *, with_prior: bool = False) -> Array:
        """Return what no change of the parameters explains."""
        if not any(self._sizes):
            return samples
        change = self._solved(samples) - with_prior * self._shrinkage
        amounts = (self._design @ change.astype(np.float32)).reshape(len(self._changes), 1, -1)
        explained = (amounts @ self._changes).view(np.complex64)
        return np.asarray(
            samples - explained.reshape(len(amounts), len(samples), -1).swapaxes(0, 1)
        )

    def changes(self, residual: Callable[[], Array]) -> list[Array]:
        """Return the change of each term's parameters that explains most of the residual."""
        change = self._solved(residual()) - self._shrinkage if any(self._sizes) else np.zeros(0)
        return np.split(change, np.cumsum(self._sizes, dtype=int))[:-1]

    def _solved(self, samples: Array) -> Array:
        matches = self._weighted @ _by_readout(samples[np.newaxis]).mT
        return np.asarray(self._inverse @ (matches.ravel() @ self._design))


def _by_readout(values: Array) -> Array:
    """Turn (kind, coil, readout, sample) into (readout, kind, real numbers)."""
    moved = np.ascontiguousarray(np.moveaxis(values, 2, 0), np.complex64)
    return moved.reshape(*moved.shape[:2], -1).view(np.float32)
