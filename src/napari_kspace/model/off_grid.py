"""The readouts of a radial, spiral or PROPELLER scan, in the form that the model is fitted to."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from napari_kspace.engine.method import Plane
from napari_kspace.model.measured import LEAST_NOISE, MARGIN, Measured, hidden_runs
from napari_kspace.physics.along_paths import PathGrid, PathTransform
from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray, Shape
from napari_kspace.physics.coils.compression import virtual_coils
from napari_kspace.physics.coils.smooth import CENTRE
from napari_kspace.physics.coils.whitening import mix, whitening
from napari_kspace.physics.density import Spread, gridded_images, sample_areas
from napari_kspace.physics.fourier import (
    centred,
    fft,
    frequencies,
    power,
    resize_centred,
    to_kspace,
)
from napari_kspace.physics.noise import quiet_covariance
from napari_kspace.physics.trajectories import implied_size

_SCORED = 256  # cells across the disc on which models are compared. More take longer.
_ECHO = 4  # cells from the centre, which no others could predict
# On a grid this much finer, readouts that just meet Nyquist's condition cover more than this share.
_FINER, _COVERED = 1.3, 0.92
_RUN = 3  # cells along a readout that are hidden together
# The model's field of view is the least of these multiples of the image's that holds all but the
# faint parts of the object, as seen in this many cells around the centre.
_FIELDS, _FAINT, _SURVEYED = (1, 1.25, 1.5, 2), 0.1, 12
_BLUR = 1 / _SURVEYED  # what so few cells add to the object's size


@dataclass(frozen=True, eq=False)
class MeasuredOffGrid(Measured):
    """A block is a disc of k-space. It has every readout, and the samples that reach into it."""

    grid: PathGrid
    matrix: Shape
    """The image's. That of the grid is larger if the object does not fit into it."""
    cells: Array
    """The area of each sample, in cells of the grid."""
    columns: Array
    """Which of a readout's samples it has."""
    has_gaps: bool

    @classmethod
    def of(cls, plane: Plane) -> "MeasuredOffGrid":
        assert plane.trajectory is not None
        points, matrix, mask = plane.trajectory.points, plane.trajectory.matrix, plane.mask
        radii = np.linalg.norm(points, axis=-1)
        covariance = _noise(plane.kspace[:, mask[:, 0]], radii[mask[:, 0]])
        mixing = virtual_coils(whitening(covariance), plane.kspace, len(plane.kspace))[0]
        samples = mix(mixing, plane.kspace)
        whole = _field_of_view(samples, points, mask, matrix)
        grid = PathGrid.of(points, whole, plane.aspect)
        cells = sample_areas(points, whole, mask)
        noise = max(float(covariance.diagonal().real.mean()), LEAST_NOISE / len(covariance))
        centre = _centre(samples * cells, points * whole[::-1], CENTRE)
        columns, has_gaps = np.arange(grid.samples), _leaves_gaps(points[mask], matrix)
        return cls(samples, mask, grid, noise, mixing, centre, matrix, cells, columns, has_gaps)

    def holding(self, kspace: ComplexArray) -> "MeasuredOffGrid":
        samples = mix(self.mixing, kspace)
        centre = _centre(samples * self.cells, self._cycles, CENTRE)
        return replace(self, samples=samples, centre=centre)

    @property
    def rows(self) -> Array:
        return np.arange(len(self.mask))

    @property
    def areas(self) -> Array:
        return self.cells

    @cached_property
    def image_shape(self) -> Shape:
        reaches = np.abs(self._cycles[self.mask]).max(axis=0)[::-1]
        return tuple(scipy.fft.next_fast_len(2 * math.ceil(r - 0.01) + MARGIN) for r in reaches)

    def width_for(self, lines: int) -> int:
        return lines

    def central(self, lines: int, width: int) -> tuple["MeasuredOffGrid", BoolArray]:
        grid = self.grid
        mask = self.mask & (np.linalg.norm(grid.points, axis=-1) * max(self.matrix) < lines / 2)
        own = mask.any(axis=0)
        points, steps, times = grid.points[:, own], grid.steps[:, own], grid.times[own]
        block = replace(
            self,
            samples=np.ascontiguousarray(self.samples[..., own]),
            mask=mask[:, own],
            grid=replace(grid, samples=len(times), points=points, steps=steps, times=times),
            cells=self.cells[:, own],
            columns=self.columns[own],
        )
        return block, np.ones(len(mask), bool)

    def transform(self, shape: Shape) -> PathTransform:
        return PathTransform(shape, self.grid)

    def on_grid(self, values: Array, shape: Shape) -> Array:
        return centred(self._spread.onto_grid(values))

    def local_mean(self, values: Array, counted: Array, width: float) -> Array:
        both = self._spread.onto_grid(values * counted + 1j * counted)
        both = scipy.ndimage.gaussian_filter(both, width, truncate=2.5, mode="wrap")
        near = self._spread.at_points(both)
        return np.asarray(near.real / np.maximum(near.imag, 1e-3))

    def scored(self) -> tuple[int, int, BoolArray]:
        lines = _SCORED if max(self.matrix) > _SCORED else 2 * max(self.matrix)
        block = self.central(lines, lines)[0]
        steps = np.linalg.norm(block.grid.steps * self.grid.whole[::-1], axis=-1)
        run = int(np.clip(_RUN / np.median(steps), 1, max(block.grid.samples // 8, 1)))
        is_outer = np.linalg.norm(block._cycles, axis=-1) > _ECHO
        return lines, lines, hidden_runs(len(block.mask), block.grid.samples, run) & is_outer

    def gap_errors(self, images: Array) -> Array | float:
        if not self.has_gaps:
            return 0
        fourier = self.transform(images.shape[1:])
        gridded = fourier.adjoint(fourier.forward(images) * self.cells * self.mask)
        errors = power(to_kspace(gridded - images)) / len(images) * self.reached(images.shape[1:])
        return self._spread.at_points(
            scipy.ndimage.gaussian_filter(np.fft.ifftshift(errors), 2, mode="wrap")
        )

    def reached(self, shape: Shape) -> BoolArray:
        """Mark the cells of a centred grid that the trajectory surrounds."""
        down, across = (
            frequencies(n) / whole for n, whole in zip(shape, self.grid.whole, strict=True)
        )
        sides = _outline(self.grid.points[self.mask]).equations
        inside = np.ones(shape, bool)
        for x, y, offset in sides[:: -(-len(sides) // 64)]:
            inside &= np.add.outer(y * down, x * across) + offset < 0.25 / max(self.grid.whole)
        return inside

    @cached_property
    def _cycles(self) -> Array:
        return np.asarray(self.grid.points * self.grid.whole[::-1])

    @cached_property
    def _spread(self) -> Spread:
        return Spread(self._cycles, self.image_shape, (1, 1))


def measured_of(plane: Plane) -> Measured:
    return Measured.of(plane) if plane.trajectory is None else MeasuredOffGrid.of(plane)


def _noise(samples: Array, radii: Array) -> Array:
    """Take the quietest parts of each readout's spectrum, without the centre of k-space."""
    along = np.sin(
        np.pi * np.minimum(4 * (0.5 - np.abs(np.linspace(-0.5, 0.5, radii.shape[1]))), 0.5)
    )
    window = (radii / radii.max()) ** 4 * along**2
    window /= np.sqrt(np.mean(window**2))
    return quiet_covariance(fft(samples * window.astype(np.float32), (-1,)))


def _centre(weighted: Array, cycles: Array, shape: Shape) -> ComplexArray:
    """Return the middle of k-space, gridded."""
    wider = tuple(2 * size for size in shape)
    points = cycles / wider[::-1]
    near = np.abs(points).max(axis=-1) < 0.4
    return resize_centred(
        to_kspace(gridded_images(weighted[:, near], points[near], wider, 1)), shape
    )


def _field_of_view(samples: Array, points: Array, mask: BoolArray, matrix: Shape) -> Shape:
    """Look for signal outside the image, which readouts do not fold in but spread as streaks."""
    size, encoded = 8 * _SURVEYED, min(implied_size(points) / max(matrix), _FIELDS[-1])
    own = points * matrix[::-1] * (_FIELDS[-1] / size)
    radii = np.linalg.norm(own, axis=-1) * (size / _FIELDS[-1] / _SURVEYED)
    near = mask & (radii < 1)
    areas = sample_areas(own[near], (size, size))
    weights = areas * np.cos(np.pi / 2 * radii[near]) ** 2
    energy = power(gridded_images(samples[:, near], own[near], (size, size), weights))
    reach = np.abs(frequencies(size)) * (2 * _FIELDS[-1] / size)
    # Beyond the field of view that the readouts encode lie only copies of the object.
    is_object = (energy > _FAINT**2 * energy.max()) & (np.hypot.outer(reach, reach) < encoded)
    needed = np.maximum.outer(reach, reach)[is_object].max(initial=0) - _BLUR
    factor = next((factor for factor in _FIELDS if factor >= needed), _FIELDS[-1])
    return tuple(round(factor * n) for n in matrix)


def _outline(points: Array) -> "scipy.spatial.ConvexHull":
    return scipy.spatial.ConvexHull(points.astype(float))


def _leaves_gaps(points: Array, matrix: Shape) -> bool:
    """Whether (sample, 2) points miss Nyquist's condition, in a part of k-space that may show."""
    finer = tuple(round(_FINER * size) for size in matrix)
    covered = sample_areas(points, finer).sum(dtype=float) / math.prod(finer)
    return bool(covered < _COVERED * _outline(points).volume)
