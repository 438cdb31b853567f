"""How well the samples of k-space agree, in all coils, with one still object.

Coil sensitivities are smooth, so within a small block of the image all pixels show nearly one
pattern across the coils, and the background shows none. Each block is taken to be Gaussian, with
the coil covariance S measured around it: a locally low-rank prior, as in CLEAR (Trzasko and
Manduca 2011). It needs no coil maps, no calibration lines and no empty background. Whatever moved
between lines lands in other blocks with the wrong pattern, and raises ``sum(x' inv(S) x)``.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from napari_kspace.physics.arrays import Array, BoolArray, Shape
from napari_kspace.physics.fourier import fft, ifft

_BLOCKS_ACROSS = 36  # more follow the coils more closely, and estimate S less well
_PIXELS_PER_COIL = 4  # the fewest in a block, so that S has full rank
_SMOOTHING = 0.6  # blocks over which S is averaged: more steady it, and blur it
FLOOR = 1e-3
"""Added to S, relative to the variance. It keeps noise-free data from counting without limit."""


@dataclass(frozen=True)
class CoilModel:
    """The prior of one (coil, phase, read) k-space. Its blocks tile the uncentred image."""

    precision: Array
    """(block row, block column, coil, coil)."""
    block: Shape
    shape: Shape

    @classmethod
    def of(cls, kspace: Array, floor: float = FLOOR) -> "CoilModel":
        """Fit it. Variances below `floor` times the usual one are not told apart."""
        coils, lines, samples = kspace.shape
        height = math.ceil(lines / _BLOCKS_ACROSS)
        block = height, math.ceil(max(samples / _BLOCKS_ACROSS, _PIXELS_PER_COIL * coils / height))
        pixels = _in_blocks(ifft(kspace), block)
        covariance = scipy.ndimage.gaussian_filter(
            pixels @ pixels.conj().mT / math.prod(block), _SMOOTHING, axes=(0, 1), mode="wrap"
        )
        variance = np.einsum("abii->ab", covariance).real / coils
        least = floor * (variance + (variance.mean() or 1))
        covariance += least[..., np.newaxis, np.newaxis] * np.eye(coils, dtype=np.float32)
        return cls(np.linalg.inv(covariance), block, (lines, samples))

    def __call__(self, kspace: Array) -> Array:
        """Multiply k-space by the prior's precision."""
        blocks = self.precision @ _in_blocks(ifft(kspace), self.block)
        rows, columns, coils, _ = blocks.shape
        image = blocks.reshape(rows, columns, coils, *self.block).transpose(2, 0, 3, 1, 4)
        padded = image.reshape(coils, rows * self.block[0], -1)
        return fft(padded[:, : self.shape[0], : self.shape[1]])

    def in_strips(self, kspace: Array) -> Array:
        """Transform along the readout, into (strip of block columns, line, coil, column)."""
        return _in_blocks(ifft(kspace, (-1,)), (1, self.block[1])).swapaxes(0, 1)

    def from_strips(self, strips: Array) -> Array:
        """Return the k-space of `in_strips`."""
        hybrid = strips.transpose(2, 1, 0, 3).reshape(strips.shape[2], self.shape[0], -1)
        return fft(hybrid[..., : self.shape[1]], (-1,))

    def line_coupling(self, lags: Array) -> Array:
        """Return the precision between lines that are `lags` apart, as (strip, ..., coil, coil)."""
        rows = np.arange(self.shape[0])
        waves = np.exp(-2j * np.pi * lags[..., np.newaxis] * rows / len(rows)) / len(rows)
        by_block = np.add.reduceat(waves, rows[:: self.block[0]], axis=-1).astype(np.complex64)
        return np.moveaxis(np.tensordot(by_block, self.precision, 1), -3, 0)


def even_parts(mask: BoolArray) -> list[tuple[slice, slice]]:
    """Return the evenly sampled parts of k-space, each of which is a scan in its own right.

    That is the block that holds the samples or, if lines were skipped regularly, their lattice and
    then the calibration lines.
    """
    lines, samples = (np.flatnonzero(mask.any(axis=axis)).tolist() for axis in (1, 0))
    read = slice(samples[0], samples[-1] + 1)
    gaps = np.diff(lines)
    skips = np.flatnonzero(gaps > 1)
    if len(skips) > 2:
        step, anchor = int(np.median(gaps[skips])), lines[skips[0]]
        lattice = slice(lines[0] + (anchor - lines[0]) % step, lines[-1] + 1, step)
        if set(range(len(mask))[lattice]) <= set(lines):
            run = max(np.split(np.array(lines), skips + 1), key=len).tolist()
            return [(lattice, read), *[(slice(run[0], run[-1] + 1), read)] * (len(run) > step + 1)]
    return [(slice(lines[0], lines[-1] + 1), read)]


def _in_blocks(images: Array, block: Shape) -> Array:
    """Rearrange (coil, row, column) as (block row, block column, coil, pixel)."""
    coils, rows, columns = images.shape
    padded = np.pad(images, [(0, 0), (0, -rows % block[0]), (0, -columns % block[1])], "wrap")
    split = padded.reshape(coils, -1, block[0], padded.shape[2] // block[1], block[1])
    return split.transpose(1, 3, 0, 2, 4).reshape(split.shape[1], split.shape[3], coils, -1)
