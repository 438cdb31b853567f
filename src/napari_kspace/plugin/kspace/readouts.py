"""The samples of a scan with a trajectory, each in the cell of k-space that is nearest."""

import numpy as np

from napari_kspace.core.off_grid import OffGrid, measured_readouts
from napari_kspace.physics.arrays import Array, BoolArray, Shape
from napari_kspace.physics.density import nearest_cells


def drawn(off_grid: OffGrid, index: Shape) -> Array:
    """Return (coil, phase, read). Of the samples that share a cell, the strongest shows."""
    samples, matrix = off_grid.samples[index], off_grid.gridded.shape[-2:]
    order = np.argsort(np.abs(samples).sum(axis=0), axis=None)
    rows, columns = (at.flat[order] for at in nearest_cells(off_grid.points_at(index), matrix))
    plane = np.zeros((len(samples), *matrix), np.complex64)
    plane[:, rows, columns] = samples.reshape(len(samples), -1)[:, order]
    return plane


def own_cells(off_grid: OffGrid, index: Shape, readouts: Array | list[int]) -> BoolArray:
    """Return the marks that stand for these readouts: cells that no other passes through."""
    points, cells = off_grid.points_at(index), np.zeros(off_grid.gridded.shape[-2:], bool)
    is_other = measured_readouts(off_grid.samples[index])
    is_other[readouts] = False
    cells[nearest_cells(points[readouts], cells.shape)] = True
    cells[nearest_cells(points[is_other], cells.shape)] = False
    return cells


def readouts_through(off_grid: OffGrid, index: Shape, line: int, column: int) -> Array:
    rows, columns = nearest_cells(off_grid.points_at(index), off_grid.gridded.shape[-2:])
    return np.flatnonzero(((rows == line) & (columns == column)).any(axis=1))
