"""The compiled loops of the off-grid Fourier transform and of the motion models built on it.

The oversampled grid is periodic, and its channels come last, as pairs of floats. `cells` and
`weights` are (axis, point, tap), with four taps. This module imports numba, so import it only
where it is used.
"""

from typing import Any

import numpy as np

from napari_kspace.physics.arrays import Array
from napari_kspace.physics.compiled import kernel

# An unsigned index needs no test for a negative value, which would prevent vector instructions.
_index = np.uint64


@kernel
def gather(grid: Array, cells: Array, weights: Array, samples: Array) -> None:
    """Interpolate the grid into (point, channel) samples."""
    if grid.shape[2] == 2:
        _gather_one_channel(grid, cells, weights, samples)
        return
    flat, out = grid.reshape(-1), samples.reshape(-1)
    count, stride = _index(grid.shape[2]), _index(grid[0].size)
    for point in range(len(samples)):
        rows, down = _four(cells, 0, point), _four(weights, 0, point)
        columns, across = _four(cells, 1, point), _four(weights, 1, point)
        for part in range(count):
            total = np.float32(0)
            for i in range(4):
                at, along_row = rows[i] * stride + part, np.float32(0)
                for j in range(4):
                    along_row += across[j] * flat[at + columns[j] * count]
                total += down[i] * along_row
            out[_index(point) * count + part] = total


@kernel
def scatter(grid: Array, cells: Array, weights: Array, samples: Array) -> None:
    """Add to the grid, as the adjoint of `gather`."""
    if grid.shape[2] == 2:
        _scatter_one_channel(grid, cells, weights, samples)
        return
    flat, values = grid.reshape(-1), samples.reshape(-1)
    count, stride = _index(grid.shape[2]), _index(grid[0].size)
    # The four cells of a row are adjacent in memory, unless they wrap around its end.
    run, length = np.empty(4 * grid.shape[2], np.float32), _index(4) * count
    for point in range(len(samples)):
        for j in range(4):
            weight = weights[1, point, j]
            for part in range(count):
                run[_index(j) * count + part] = weight * values[_index(point) * count + part]
        column = cells[1, point, 0] * count
        unwrapped = min(length, stride - column)
        for i in range(4):
            weight, row = weights[0, point, i], cells[0, point, i] * stride
            for at in range(unwrapped):
                flat[row + column + at] += weight * run[at]
            for at in range(unwrapped, length):
                flat[row + (column + at) % stride] += weight * run[at]


@kernel
def _gather_one_channel(grid: Array, cells: Array, weights: Array, samples: Array) -> None:
    for point in range(len(samples)):
        real = imaginary = np.float32(0)
        for i in range(4):
            for j in range(4):
                weight = weights[0, point, i] * weights[1, point, j]
                real += weight * grid[cells[0, point, i], cells[1, point, j], 0]
                imaginary += weight * grid[cells[0, point, i], cells[1, point, j], 1]
        samples[point, 0], samples[point, 1] = real, imaginary


@kernel
def _scatter_one_channel(grid: Array, cells: Array, weights: Array, samples: Array) -> None:
    for point in range(len(samples)):
        columns, across = _four(cells, 1, point), _four(weights, 1, point)
        for i in range(4):
            row, weight = cells[0, point, i], weights[0, point, i]
            real, imaginary = weight * samples[point, 0], weight * samples[point, 1]
            for j in range(4):
                grid[row, columns[j], 0] += across[j] * real
                grid[row, columns[j], 1] += across[j] * imaginary


@kernel
def _four(values: Array, axis: int, point: int) -> tuple[Any, Any, Any, Any]:
    """Load a point's taps once, which the compiler cannot do while it writes to other arrays."""
    return (
        values[axis, point, 0],
        values[axis, point, 1],
        values[axis, point, 2],
        values[axis, point, 3],
    )


@kernel
def taps(positions: Array, size: int, table: Array, cells: Array, weights: Array) -> None:
    """Fill in each point's cells and weights along one axis. `table` is (fraction, tap)."""
    width = table.shape[1]
    for point in range(len(positions)):
        # Whole periods are added, so that truncation rounds down.
        place = positions[point] + 8 * size
        below = int(place)
        row = table[int((place - below) * (len(table) - 1) + 0.5)]
        cell = (below + 1 - width // 2) % size
        for tap in range(width):
            cells[point, tap], weights[point, tap] = cell, row[tap]
            cell = cell + 1 if cell + 1 < size else 0


@kernel
def pad(images: Array, gain: Array, grid: Array) -> None:
    """Put centred (channel, row, column) images, times `gain`, around the grid's index 0."""
    channels, height, width = images.shape
    for y in range(height):
        row = grid[y - height // 2]
        for x in range(width):
            column, factor = x - width // 2, gain[y, x]
            for channel in range(channels):
                value = images[channel, y, x]
                row[column, 2 * channel] = factor * value.real
                row[column, 2 * channel + 1] = factor * value.imag


@kernel
def crop(images: Array, gain: Array, grid: Array) -> None:
    """Fill the images, as the adjoint of `pad`."""
    channels, height, width = images.shape
    for y in range(height):
        row = grid[y - height // 2]
        for channel in range(channels):
            for x in range(width):
                column, factor = x - width // 2, gain[y, x]
                real, imaginary = row[column, 2 * channel], row[column, 2 * channel + 1]
                images[channel, y, x] = complex(factor * real, factor * imaginary)
