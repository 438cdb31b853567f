"""Evidence of truncation: a measured extent smaller than the grid, or visible ripple."""

import itertools

import numpy as np

from napari_kspace.core.sampling import SamplingPattern
from napari_kspace.core.scan import Scan, stack_shape
from napari_kspace.core.volume import slice_axis, turned_masks
from napari_kspace.engine.method import Plane, Tick
from napari_kspace.engine.planes import scaled_plane
from napari_kspace.methods.ringing.acquisition import is_one_sided, matrix_of
from napari_kspace.methods.ringing.volume import examined_planes, volume_matrix
from napari_kspace.physics.arrays import Array, Shape, shape_text
from napari_kspace.physics.differences import gradient
from napari_kspace.physics.fourier import power, to_image

# An accelerated scan can lack a few outer lines without being truncated.
_LEAST_PADDING, _LEAST_MISSING_LINES = 1.1, 4
# On the plane's scale, where bright tissue is 1.
_STRONG_EDGE = 0.25
# Ripple is this many swings in a row, each the other way, and each within these shares of its edge.
_SWINGS, _LEAST_SWING, _MOST_SWING = 6, 0.01, 0.4
# Ringing is reported if there are this many edges, and this share of them has ripple. Lower values
# find fainter ringing, and take more texture for it.
_FEWEST_EDGES, _RINGING_SHARE = 30, 0.15
_PLAIN_SHARE = 0.3  # below this, removing it smooths about as much as it mends
OFFERED = "It is left, since most edges do not ring. To remove it, run unring."


def detect(plane: Plane, tick: Tick) -> str | None:
    """Describe the zero padding, or else the ripple beside the edges, if there is any."""
    grid, matrix = plane.mask.shape, matrix_of(plane)
    pattern = SamplingPattern.of(plane.mask)
    if any(map(_is_padded, grid, matrix)):
        return _padding(grid, matrix, is_interpolated=matrix != pattern.extent)
    if pattern.is_undersampled or is_one_sided(pattern):
        return None
    tick(0.5)
    images = to_image(plane.kspace)
    down, across = gradient(images)
    edges, ringing = np.add(_count_edges(across), _count_edges(down.swapaxes(1, 2)))
    return _ripple(edges, ringing, "pixel")


def detect_in_volume(scan: Scan) -> str | None:
    """Do the same for a 3D scan's partitions."""
    matrix = tuple(volume_matrix(scan).values())
    grid = (scan.kspace.shape[slice_axis(scan)], *scan.kspace.shape[-2:])
    if _is_padded(grid[0], matrix[0]):
        return _padding(grid, matrix, is_interpolated=scan.volume_mask is None)
    patterns = map(SamplingPattern.of, turned_masks(scan))
    if any(pattern.is_undersampled or is_one_sided(pattern) for pattern in patterns):
        return None
    planes = examined_planes(scan)
    scaled = filter(None, (scaled_plane(planes, at) for at in np.ndindex(stack_shape(planes))))
    counts = [_count_edges(gradient(to_image(plane.kspace))[1]) for plane in scaled]
    edges, ringing = np.sum([(0, 0), *counts], axis=0)
    return _ripple(edges, ringing, "slice")


def _is_padded(size: int, extent: int) -> bool:
    return size >= max(_LEAST_PADDING * extent, extent + _LEAST_MISSING_LINES)


def _padding(grid: Shape, matrix: Shape, *, is_interpolated: bool) -> str:
    if is_interpolated:
        return (
            f"The spectrum drops in one step beyond {shape_text(matrix)} samples, so the image "
            f"was interpolated to its {shape_text(grid)} pixels."
        )
    return (
        f"The measured samples end at {shape_text(matrix)} on a grid of {shape_text(grid)}. "
        "The rest is zero padding, so edges ring."
    )


def _ripple(edges: int, ringing: int, step: str) -> str | None:
    if edges < _FEWEST_EDGES or ringing < _RINGING_SHARE * edges:
        return None
    return (
        f"Beside {100 * ringing / edges:.0f} % of the strong edges, the image swings up and down "
        f"from {step} to {step} at least {_SWINGS} times in a row."
    ) + f" {OFFERED}" * int(ringing < _PLAIN_SHARE * edges)


def _count_edges(steps: Array) -> tuple[int, int]:
    """Count the strong edges among (coil, row, step) differences, and those with ripple beside."""
    energy = power(steps)
    is_peak = (energy >= np.roll(energy, 1, axis=1)) & (energy > np.roll(energy, -1, axis=1))
    rows, columns = (at[:, np.newaxis] for at in np.nonzero(is_peak & (energy > _STRONG_EDGE**2)))
    directions = steps[:, rows, columns].conj() / energy[rows, columns]
    rings = np.zeros(len(rows), bool)
    for side, start in itertools.product((-1, 1), (1, 2)):
        at = (columns + side * (start + np.arange(_SWINGS))) % steps.shape[2]
        # Ringing overshoots first, so the step after the edge goes against it.
        swings = (steps[:, rows, at] * directions).real.sum(axis=0) * -((-1) ** np.arange(_SWINGS))
        rings |= ((swings > _LEAST_SWING) & (swings < _MOST_SWING)).all(axis=1)
    return len(rows), int(rings.sum())
