"""The Fourier transform at frequencies off the grid, by Kaiser-Bessel interpolation."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
import scipy

from napari_kspace.physics.arrays import Array, ComplexArray, FloatArray, Shape
from napari_kspace.physics.fourier import fft, frequencies, ifft
from napari_kspace.physics.operators import LinearOperator

_WIDTH = 4  # cells under the kernel, for which the loops of `gridding` are written
_FRACTIONS = 4096  # of a cell, in the kernel's table: their rounding is far below its own error


class OffGridTransform(LinearOperator):
    """Turns (channel, phase, read) images into (channel, ...) samples at any frequencies.

    It agrees with `to_kspace` at whole ones, to one part in a thousand at an `oversampling` of 2,
    and in three hundred at 1.5. At the frequencies of turned lines it is
    ``Sampling @ Fourier @ Motion`` in one step, however many states there are.

    It works in place, on one grid that it keeps, so only one thread may use it at a time.
    """

    def __init__(self, shape: Shape, down: Array, across: Array, oversampling: float = 2) -> None:
        """Take the frequencies along both axes, in cycles per field of view."""
        from napari_kspace.physics import gridding

        self._points = down.shape
        self._fine = tuple(scipy.fft.next_fast_len(math.ceil(oversampling * n)) for n in shape)
        self._cells = np.empty((2, down.size, _WIDTH), np.uint16)
        self._weights = np.empty(self._cells.shape, np.float32)
        for axis, cycles in enumerate((down, across)):
            positions = cycles.ravel().astype(np.float64) * (self._fine[axis] / shape[axis])
            own = self._cells[axis], self._weights[axis]
            gridding.taps(positions, self._fine[axis], _table(oversampling), *own)
        self._rows = frequencies(shape[0])
        self._gain = _gain(shape, self._fine, oversampling)
        self._grid: ComplexArray = np.zeros((0, 0, 0), np.complex64)

    def forward(self, values: Array) -> ComplexArray:
        from napari_kspace.physics import gridding

        grid = self._cleared(len(values))
        gridding.pad(np.ascontiguousarray(values, np.complex64), self._gain, grid.view("f4"))
        self._along_read(fft, grid)
        grid = fft(grid, (0,), overwrite=True)
        samples = np.empty((self._cells.shape[1], len(values)), np.complex64)
        gridding.gather(grid.view("f4"), self._cells, self._weights, samples.view("f4"))
        return np.ascontiguousarray(samples.T).reshape(len(values), *self._points)

    def adjoint(self, values: Array) -> ComplexArray:
        from napari_kspace.physics import gridding

        grid = self._cleared(len(values))
        samples = np.ascontiguousarray(values.reshape(len(values), -1).T, np.complex64)
        gridding.scatter(grid.view("f4"), self._cells, self._weights, samples.view("f4"))
        grid = ifft(grid, (0,), overwrite=True)
        self._along_read(ifft, grid)
        images = np.empty((len(values), *self._gain.shape), np.complex64)
        gridding.crop(images, self._gain, grid.view("f4"))
        return images

    def _cleared(self, channels: int) -> ComplexArray:
        if self._grid.shape[2] != channels:
            self._grid = np.empty((*self._fine, channels), np.complex64)
        self._grid.view(np.uint8).fill(0)
        return self._grid

    def _along_read(self, transform: Callable[..., Array], grid: Array) -> None:
        """Transform the rows that hold the image. The others are padding."""
        for rows in (grid[: self._rows[-1] + 1], grid[self._rows[0] :]):
            if not np.may_share_memory(rows, done := transform(rows, (1,), overwrite=True)):
                rows[...] = done


def _beta(oversampling: float) -> float:
    """Return the kernel's best shape: Beatty, Nishimura and Pauly (2005)."""
    return math.pi * math.sqrt((_WIDTH * (1 - 0.5 / oversampling)) ** 2 - 0.8)


@lru_cache(maxsize=4)
def _table(oversampling: float) -> FloatArray:
    offsets = np.add.outer(-np.linspace(0, 1, _FRACTIONS + 1), np.arange(_WIDTH) + 1 - _WIDTH // 2)
    inside = np.maximum(1 - (2 * offsets / _WIDTH) ** 2, 0)
    return np.asarray(scipy.special.i0(_beta(oversampling) * np.sqrt(inside)), np.float32)


@lru_cache(maxsize=16)
def _gain(shape: Shape, fine: Shape, oversampling: float) -> FloatArray:
    """Return what undoes the kernel's Fourier transform at each pixel."""
    lines = []
    for size, finer in zip(shape, fine, strict=True):
        root = np.sqrt(_beta(oversampling) ** 2 - (np.pi * _WIDTH * frequencies(size) / finer) ** 2)
        lines.append(math.sqrt(finer / size) * root / (_WIDTH * np.sinh(root)))
    return np.asarray(np.outer(*lines), np.float32)
