"""From the positions and directions of slices to a scan's geometry."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_kspace.core.geometry import Geometry
from napari_kspace.physics.arrays import Array, Shape

RAS_TO_LPS = np.diag([-1.0, -1, 1, 1])
UNCHECKED_DIRECTIONS = (
    "Its directions follow the vendor's conventions, but have not been compared with a scanner's "
    "DICOM. Check left and right before you rely on them."
)
_ANGLE_TOLERANCE = 1e-3  # radians. Headers round their direction cosines.
_LEAST_SPACING = 1e-3  # mm. Closer slices lie in one place, but for rounding.
_SPACING_TOLERANCE = 0.02  # of the spacing, since positions are rounded too


def order_of_slices(positions: Array, directions: Array) -> Array:
    """Sort parallel slices along their normal. Others keep their order."""
    if not _are_parallel(positions, directions):
        return np.arange(len(positions))
    return np.argsort(np.round(positions @ directions[0, 0], 3), kind="stable")


def geometry_of(
    positions: Array,
    directions: Array,
    voxel_size: tuple[float, float, float],
    **details: Any,
) -> tuple[Geometry, list[str]]:
    """Describe sorted slices, given their centres (n, 3) and (n, slice phase read, 3) directions.

    The first of `voxel_size` is used where the positions give no spacing.
    """
    thickness, height, width = map(float, voxel_size)
    if not (0 < height < np.inf and 0 < width < np.inf):
        return Geometry(**details), []
    thickness = thickness if 0 < thickness < np.inf else 1.0
    if not _are_parallel(positions, directions):
        notes = [
            "The slices are not parallel, so they keep their order and have no joint position."
        ]
        unplaced = Geometry(voxel_size=(thickness, height, width), **details)
        return unplaced, notes if directions.any() and len(positions) > 1 else []
    axes, notes = directions[0].astype(float), []
    steps = np.diff(positions.astype(float), axis=0)
    step = np.median(steps, axis=0) if len(steps) else np.zeros(3)
    if (spacing := float(np.linalg.norm(step))) > _LEAST_SPACING:
        thickness, axes[0] = spacing, step / spacing
        if np.abs(steps - step).max() > _SPACING_TOLERANCE * spacing:
            notes.append(
                "The slices are unevenly spaced, or some are missing. They are shown and saved "
                f"{spacing:.3g} mm apart."
            )
    slice_axis, phase_axis, read_axis = map(tuple, axes.tolist())
    geometry = Geometry(
        voxel_size=(thickness, height, width),
        orientation=(slice_axis, phase_axis, read_axis),
        position=tuple(positions[0].tolist()),
        **details,
    )
    return geometry, notes


def geometry_of_slabs(
    centres: Array,
    directions: Array,
    voxel_size: tuple[float, float, float],
    partitions: int,
    **details: Any,
) -> tuple[Geometry, list[str]]:
    """Do as `geometry_of`, for slabs whose centres lie in their slice ``partitions // 2``."""
    firsts = centres - partitions // 2 * voxel_size[0] * directions[:, 0]
    if not _are_parallel(firsts, directions):
        return geometry_of(firsts, directions, voxel_size, **details)
    geometry, notes = geometry_of(firsts[:1], directions[:1], voxel_size, **details)
    if geometry.position is None or not np.ptp(firsts, axis=0).any():
        return geometry, notes
    note = f"Its {len(firsts)} slabs lie in different places. NIfTI and MIF get a file for each."
    return replace(geometry, slab_positions=tuple(map(tuple, firsts.tolist()))), [*notes, note]


def magnet_to_patient(is_feet_first: bool, posture: str) -> Array:
    """Return the matrix to LPS from a magnet's frame, which is RAS for a head-first, supine body.

    `posture` is "prone", "left" or "right". Anything else is supine.
    """
    cos, sin = {"prone": (-1, 0), "left": (0, -1), "right": (0, 1)}.get(posture, (1, 0))
    turn = np.array([[-cos, sin, 0], [-sin, -cos, 0], [0, 0, 1.0]])
    return np.asarray(turn * ((-1, 1, -1) if is_feet_first else 1))


def geometry_of_affine(affine: Array, plane: Shape, is_placed: bool) -> Geometry:
    """Describe (slice, rows, columns), given the way from (column, row, slice) to RAS in mm."""
    affine = RAS_TO_LPS @ affine
    steps = affine[:3, 2::-1].T
    sizes = np.linalg.norm(steps, axis=1)
    centre = (affine @ (plane[1] // 2, plane[0] // 2, 0, 1))[np.newaxis, :3]
    directions = is_placed * (steps / sizes[:, np.newaxis])[np.newaxis]
    return geometry_of(centre, directions, tuple(sizes))[0]


def _are_parallel(positions: Array, directions: Array) -> bool:
    if not (np.isfinite(positions).all() and np.isfinite(directions).all()):
        return False
    first = directions[0].astype(float)
    # Three unit vectors that span space. Directions that a file lacks are zero.
    is_frame = np.allclose(np.linalg.norm(first, axis=1), 1, atol=0.01)
    is_frame &= abs(np.linalg.det(first)) > 0.1
    return bool(is_frame and np.abs(directions - first).max() < _ANGLE_TOLERANCE)
