"""The lines that the scanner measured, in the form that the model is fitted to."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from napari_kspace.core.sampling import SamplingPattern, between_ends
from napari_kspace.engine.method import Plane
from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray, Shape
from napari_kspace.physics.coils.compression import virtual_coils
from napari_kspace.physics.coils.smooth import CENTRE, smooth_maps
from napari_kspace.physics.coils.whitening import mix, whitening
from napari_kspace.physics.fourier import centred_extent, frequencies, resize_centred, to_image
from napari_kspace.physics.moving import LineGrid, LineTransform
from napari_kspace.physics.noise import estimated_covariance
from napari_kspace.physics.operators import LinearOperator

MARGIN = 8
"""Samples around the measured ones, on both sides together, into which lines may turn."""

SEARCH_COILS, MOST_COILS = 6, 12
"""Virtual coils in a search, and in the last fit. More take longer, and hold little more signal."""

LEAST_NOISE = 1e-6
"""Of the bright parts, squared: weights stay finite without noise."""

# The scored block is tall, since whatever happens, happens to lines. Its readout has the resolution
# of this many lines: more would show finer things, and take longer.
_LINES, _DETAIL = 256, 64
# Runs within lines are hidden. A whole line would hide its own pose or depth too.
_HIDDEN_SHARE, _RUN = 0.12, 4
_ECHO = (3, 6)  # lines and samples from the centre, which no others could predict
_FEWEST_SAMPLES = 24  # along each axis, which is what the coil maps are taken from
_FEWEST_FITTED = 16
_ROUNDING = 1e-3  # of the bright parts: an imaginary part below this is no phase


@dataclass(frozen=True, eq=False)
class Measured:
    """Lines in virtual coils with white noise, the strongest coil first."""

    samples: ComplexArray
    """(coil, line, sample)."""
    mask: BoolArray
    grid: LineGrid
    noise: float
    """The variance of one sample."""
    mixing: Array
    """(virtual coil, coil)."""
    centre: ComplexArray
    """The middle of k-space, with any lines that unfolding has filled."""

    @classmethod
    def of(cls, plane: Plane) -> "Measured":
        mask, width = as_measured(plane), centred_extent(plane.mask)[1:]
        rows = measured_lines(plane)
        covariance = estimated_covariance(plane.kspace * mask, mask)
        mixing = virtual_coils(whitening(covariance), plane.kspace, len(plane.kspace))[0]
        samples, own = (resize_centred(a[..., rows, :], width) for a in (plane.kspace, mask))
        grid = LineGrid(frequencies(len(rows))[rows], width[0], mask.shape, plane.aspect)
        noise = max(float(covariance.diagonal().real.mean()), LEAST_NOISE / len(covariance))
        centre = mix(mixing, resize_centred(plane.kspace, CENTRE))
        return cls(mix(mixing, samples), own, grid, noise, mixing, centre)

    def holding(self, kspace: ComplexArray) -> "Measured":
        """Return another version of the plane's k-space, in the same virtual coils."""
        samples = resize_centred(kspace[:, self.rows], (self.grid.samples,))
        centre = resize_centred(kspace, CENTRE)
        return replace(self, samples=mix(self.mixing, samples), centre=mix(self.mixing, centre))

    @property
    def rows(self) -> Array:
        """Where the lines lie on the scan's grid."""
        return np.asarray(self.grid.lines + self.grid.whole[0] // 2)

    @property
    def areas(self) -> Array | float:
        """The cells of k-space that each sample stands for."""
        return 1

    @property
    def has_few_coils(self) -> bool:
        """Whether some image fits almost any lines, so that a misfit says little."""
        return len(self.samples) <= 2

    @property
    def image_shape(self) -> Shape:
        extents = 2 * int(np.abs(self.grid.lines + 0.5).max() + 0.5), self.grid.samples
        return tuple(scipy.fft.next_fast_len(extent + MARGIN) for extent in extents)

    def strongest(self, coils: int) -> Self:
        return replace(self, samples=self.samples[:coils], mixing=self.mixing[:coils])

    def maps(self, width: float) -> ComplexArray:
        """Return coarse coil maps that are smooth over this share of the field of view."""
        return smooth_maps(self.centre[: len(self.samples)], width)

    def width_for(self, lines: int) -> int:
        """Return the samples that give the readout the resolution of this many lines."""
        height, width = self.grid.whole
        ratio = np.clip(width / (height * self.grid.aspect), 0.5, 2)
        return min(2 * round(lines * ratio / 2), self.grid.samples)

    def central(self, lines: int, width: int) -> tuple["Measured", BoolArray]:
        """Return a central block, and which lines it has."""
        kept = np.abs(self.grid.lines + 0.5) < lines / 2
        samples, mask = (
            resize_centred(a[..., kept, :], (width,)) for a in (self.samples, self.mask)
        )
        grid = replace(self.grid, lines=self.grid.lines[kept], samples=width)
        return replace(self, samples=samples, mask=mask, grid=grid), kept

    def on_grid(self, values: Array, shape: Shape) -> Array:
        """Put (..., line, sample) values on a centred grid."""
        kspace = np.zeros((*values.shape[:-2], *shape), values.dtype)
        kspace[..., self.grid.lines + shape[0] // 2, :] = resize_centred(values, shape[1:])
        return kspace

    def transform(self, shape: Shape) -> LinearOperator:
        """Return the way from still coil images to the samples."""
        return LineTransform(shape, self.grid)

    def local_mean(self, values: Array, counted: Array, width: float) -> Array:
        """Average over this many cells of k-space."""
        total, count = (
            scipy.ndimage.gaussian_filter(np.asarray(a, np.float32), width, truncate=2.5)
            for a in (values * counted, counted)
        )
        return np.asarray(total / np.maximum(count, 1e-3))

    def scored(self) -> tuple[int, int, BoolArray]:
        """Return the lines and the width of the block that is scored, and what to hide of it."""
        width = self.width_for(_DETAIL)
        lines = self.central(_LINES, width)[0].grid.lines
        echo = np.outer(np.abs(lines) <= _ECHO[0], np.abs(frequencies(width)) <= _ECHO[1])
        return _LINES, width, hidden_runs(len(lines), width, _RUN) & ~echo

    def gap_errors(self, images: Array) -> Array | float:
        """Return the power by which gridding would miss these coil images, near each sample."""
        return 0


def hidden_runs(lines: int, width: int, run: int) -> BoolArray:
    """Return the same pattern every time, so that a scan always gets the same answer."""
    random = np.random.default_rng(0)
    runs = (np.arange(width) + random.integers(run, size=(lines, 1))) // run
    # Every line hides its share, so that none escapes the score.
    ranks = random.permuted(np.tile(np.arange(width // run), (lines, 1)), axis=1)
    return np.asarray(
        np.take_along_axis(ranks, runs % (width // run), 1) < _HIDDEN_SHARE * width / run
    )


def obstacle(plane: Plane) -> str | None:
    """Say why motion cannot be estimated from this plane, if that is so."""
    pattern = SamplingPattern.of(plane.mask)
    is_whole = np.array_equal(plane.mask, between_ends(plane.mask))
    if pattern.is_undersampled and (len(plane.kspace) < 2 or not is_whole):
        return "Autofocus needs whole lines, and several coils if some lines are skipped."
    if min(pattern.phase.count, pattern.read.count) < _FEWEST_SAMPLES:
        return f"Autofocus needs at least {_FEWEST_SAMPLES} samples along each axis."
    if not pattern.phase.first < 0 < pattern.phase.last:
        return "Autofocus needs lines on both sides of the centre of k-space."
    image = to_image(plane.kspace)
    if not plane.has_phase and np.abs(image.imag).max() < _ROUNDING:
        return "Autofocus needs complex data: a magnitude image has lost each line's phase."
    return None


def as_measured(plane: Plane) -> BoolArray:
    """Return the mask without the lines that unfolding filled."""
    if plane.acquired_lines is None or not plane.acquired_lines.any():
        return plane.mask
    return np.asarray(plane.mask & plane.acquired_lines[:, np.newaxis])


def measured_lines(plane: Plane) -> BoolArray:
    return np.asarray(as_measured(plane).any(axis=1))


def can_be_fitted(plane: Plane) -> bool:
    """Whether it has enough samples around its centre for coil maps, and to hide some."""
    if plane.trajectory is not None:
        return plane.trajectory.surrounds_centre and min(plane.trajectory.matrix) >= _FEWEST_FITTED
    pattern = SamplingPattern.of(plane.mask)
    has_centre = all(axis.first < 0 < axis.last for axis in (pattern.phase, pattern.read))
    return has_centre and min(pattern.phase.count, pattern.read.count) >= _FEWEST_FITTED


def can_move(plane: Plane) -> bool:
    """Whether motion can be searched for, which needs an image that does not fold."""
    return not (obstacle(plane) or SamplingPattern.of(plane.mask).is_undersampled)
