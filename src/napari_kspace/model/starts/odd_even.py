"""Tells which lines of a plane were read backward, and finds their phase."""

import numpy as np

from napari_kspace.engine.method import Plane
from napari_kspace.physics.arrays import Array, BoolArray
from napari_kspace.physics.consistency import even_parts
from napari_kspace.physics.odd_even import FEWEST_SAMPLES, phase_between

_FEWEST_ECHOES = 4  # in a shot, for the shots to count as those of a segmented EPI


def obstacle(plane: Plane) -> str | None:
    """Say what the plane lacks, if the ghost cannot be looked for."""
    part, *calibration = even_parts(plane.mask)
    mask = plane.mask[part]
    if not plane.has_phase:
        return "complex data, which a magnitude image has lost"
    if calibration or not mask.any(axis=1).all():
        return "evenly spaced lines, with no calibration lines between them"
    if min(mask.shape) < FEWEST_SAMPLES:
        return f"at least {FEWEST_SAMPLES} samples along each axis"
    return None


def find_phase(plane: Plane, interleaves: int | None) -> tuple[BoolArray, Array] | None:
    """Return the lines that were read backward, and the phase by which each column differs."""
    part = even_parts(plane.mask)[0]
    mask = plane.mask[part]
    interleaves = interleaves or _interleaves(None if plane.shots is None else plane.shots[part[0]])
    is_reversed = np.zeros(len(plane.mask), bool)
    is_reversed[part[0]] = np.arange(len(mask)) // interleaves % 2
    phase = phase_between(plane.kspace, plane.mask, part, is_reversed)
    return None if phase is None else (is_reversed, phase)


def _interleaves(shots: Array | None) -> int:
    """Return the number of recorded shots, if they take turns from line to line."""
    if shots is None or _FEWEST_ECHOES * (count := len(np.unique(shots))) > len(shots):
        return 1
    return count if np.array_equal(shots[count:], shots[:-count]) else 1
