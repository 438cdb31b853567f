"""The encoding of a scan whose mask is nearly periodic, as that of regular acceleration is.

With maps C and the mask split into a lattice L and a rest R, the normal operator is
``E' E = C' F' L F C + C' F' R F C``. ``F' L F`` is a sum of a few circular shifts, and R lies on a
few lines, so neither term needs an FFT.
"""

import numpy as np

from napari_kspace.physics.arrays import Array, BoolArray
from napari_kspace.physics.fourier import frequencies, ifft, uncentred
from napari_kspace.physics.operators import LinearOperator, encoding

_MOST_FOLDS = 16  # each costs a pass over the image. A lattice that does not divide it has many.
# Lines on which the mask may differ from its lattice. For more, an FFT is quicker than a matrix.
_MOST_OTHER_LINES = 64
_ROUNDING = 1e-9  # a weaker fold is an exact zero


def nearly_periodic_encoding(maps: Array, mask: BoolArray, lattice: BoolArray) -> LinearOperator:
    """Return `encoding`, with a `normal` that needs no FFT if `lattice` divides the grid."""
    plain, spread = encoding(maps, mask), ifft(uncentred(lattice).astype(complex))
    spread /= np.sqrt(mask.size)
    shifts = np.argwhere(np.abs(spread) > _ROUNDING)
    if len(shifts) > _MOST_FOLDS or (mask != lattice).any(axis=1).sum() > _MOST_OTHER_LINES:
        return plain
    folds = {tuple(at): complex(spread[*at]) for at in shifts}
    return _NearlyPeriodic(plain, maps, folds, mask.astype(np.float32) - lattice)


class _NearlyPeriodic(LinearOperator):
    """Splits the mask into its lattice, which folds a few pixels onto each, and the difference.

    The lattice's part sums over the coils once for all. The difference, such as the calibration
    block, lies on so few lines that a small matrix transforms to them.
    """

    def __init__(
        self, plain: LinearOperator, maps: Array, folds: dict[tuple[int, ...], complex], rest: Array
    ) -> None:
        self._plain, conjugates = plain, maps.conj()
        self._coils = list(zip(maps.swapaxes(0, 1), conjugates.swapaxes(0, 1), strict=True))
        self._couplings = {
            shift: weight * (conjugates[:, np.newaxis] * np.roll(maps, shift, (2, 3))).sum(axis=2)
            for shift, weight in folds.items()
        }
        rows, columns = (np.asarray(rest.any(axis=axis)) for axis in (1, 0))
        # Cosines and sines reach lines on both sides of the centre for half the arithmetic.
        self._waves = _real_waves(rows)
        self._to_lines = _transform_to(rows) @ self._waves.T
        # Whole lines need no transform along the readout.
        self._across = None if (rest == rest[:, :1]).all() else _transform_to(columns).T
        self._rest = rest[rows, :1] if self._across is None else rest[np.ix_(rows, columns)]

    def forward(self, values: Array) -> Array:
        return self._plain.forward(values)

    def adjoint(self, values: Array) -> Array:
        return self._plain.adjoint(values)

    def normal(self, values: Array) -> Array:
        total = np.zeros_like(values)
        for shift, coupling in self._couplings.items():
            for weights, image in zip(coupling.swapaxes(0, 1), values, strict=True):
                total += weights * np.roll(image, shift, (0, 1))
        for maps, conjugates in self._coils if self._rest.size else ():
            seen = maps[0] * values[0] if len(maps) == 1 else (maps * values).sum(axis=0)
            lines = self._to_lines @ _real_product(self._waves, seen)
            if self._across is None:
                lines *= self._rest
            else:
                lines = (lines @ self._across * self._rest) @ self._across.conj().T
            total += conjugates * _real_product(self._waves.T, self._to_lines.conj().T @ lines)
        return total


def _real_product(matrix: Array, values: Array) -> Array:
    parts = np.ascontiguousarray(values, np.complex64).view(np.float32)
    return np.asarray(matrix @ parts).view(np.complex64)


def _real_waves(wanted: BoolArray) -> Array:
    """Return orthonormal real rows that span the Fourier matrix's for these samples."""
    offsets = frequencies(wanted.size)
    waves = _transform_to(np.isin(np.abs(offsets), np.abs(offsets[wanted])))
    # Hartley's cos + sin: those of k and -k are orthogonal, and span both exponentials.
    return np.ascontiguousarray(waves.real - waves.imag)


def _transform_to(wanted: BoolArray) -> Array:
    """Return the rows of the Fourier matrix for these samples of a centred axis."""
    turns = np.outer(frequencies(wanted.size)[wanted], frequencies(wanted.size)) / wanted.size
    return np.asarray(np.exp(-2j * np.pi * turns) / np.sqrt(wanted.size), np.complex64)
