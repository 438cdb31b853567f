"""Moves the object of one plane between its lines."""

from dataclasses import replace

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.sampling import SamplingPattern
from napari_kspace.engine.method import Plane, Tick
from napari_kspace.physics.arrays import Array, ComplexArray
from napari_kspace.physics.fourier import to_image, to_kspace
from napari_kspace.physics.motion import RigidWarp, seen_frequencies, shift_factors
from napari_kspace.physics.operators import CoilMaps
from napari_kspace.physics.regrid import OffGridTransform
from napari_kspace.simulation.coils import estimated_maps
from napari_kspace.simulation.phantoms import phantom_at


def moved(plane: Plane, trace: Array, expansion: Array) -> ComplexArray:
    """Return k-space in which each line sees the object expanded, rotated and shifted."""
    kspace = plane.kspace.copy()
    # Only these samples leave the grid.
    off_grid = plane.mask & ((trace[:, 2] != 0) | (expansion != 0))[:, np.newaxis]
    if off_grid.any():
        shape = plane.mask.shape
        seen = seen_frequencies(trace[:, 2], shape, plane.aspect, 1 + expansion)
        down, across = (axis[off_grid] for axis in seen)
        if plane.phantom is None:
            kspace[:, off_grid] = _interpolated(plane, down, across)
        else:
            # As a difference, so that each sample keeps its own noise.
            rows, columns = (axis[off_grid] for axis in seen_frequencies(0 * expansion, shape))
            both = phantom_at(plane.phantom, np.stack([down, rows]), np.stack([across, columns]))
            kspace[:, off_grid] += (both[:, 0] - both[:, 1]) / plane.scale
    return kspace * shift_factors(trace, plane.mask.shape)


def still_coils_change(plane: Plane, trace: Array, tick: Tick) -> ComplexArray:
    """Return what `moved` lacks when the coils do not move with the object."""
    shape = plane.mask.shape
    maps = estimated_maps(plane.kspace)
    image = CoilMaps(maps[np.newaxis]).adjoint(to_image(plane.kspace))
    poses, states = np.unique(trace, axis=0, return_inverse=True)
    # Only a few lines of each state are wanted, which is quicker than a whole transform.
    waves = to_kspace(np.eye(shape[0]), (0,))
    lines = np.zeros_like(plane.kspace)
    for state, pose in enumerate(poses):
        tick(0.8 * state / len(poses))
        rows = states.ravel() == state
        warp = RigidWarp(shape, pose[:2], pose[2:], (plane.aspect, 1))
        lines[:, rows] = waves[rows] @ (maps * warp.forward(image))
    together = replace(plane, kspace=to_kspace(maps * image), phantom=None)
    return np.asarray(to_kspace(lines, (-1,)) - moved(together, trace, np.zeros(len(trace))))


def check_not_undersampled(plane: Plane, artifact: str) -> None:
    if SamplingPattern.of(plane.mask).is_undersampled:
        raise KspaceError(
            f"{artifact} needs the spectrum between the lines, which an undersampled scan lacks. "
            "Start from a fully sampled one, and set acceleration."
        )


def _interpolated(plane: Plane, down: Array, across: Array) -> ComplexArray:
    check_not_undersampled(plane, "Rotation or expansion")
    rows, columns = plane.mask.shape
    samples = OffGridTransform((rows, columns), down, across).forward(to_image(plane.kspace))
    # Beyond the grid nothing is known, and the transform would wrap around.
    return np.asarray(samples * ((np.abs(down) <= rows / 2) & (np.abs(across) <= columns / 2)))
