"""Guesses which two axes of an array form the plane, and which of them is the phase axis."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
import scipy

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.sampling import SamplingPattern
from napari_kspace.io.bare.evidence import Evidence, Profile
from napari_kspace.physics.arrays import Array, Shape, shape_text
from napari_kspace.physics.coils.compression import compressed
from napari_kspace.physics.consistency import CoilModel
from napari_kspace.physics.envelope import envelope
from napari_kspace.physics.fourier import frequencies, power, to_kspace

OPEN_PHASE_AXIS = "Nothing in the data tells phase from read, so the usual order was taken."

_COILS, _TREND, _CENTRE = 4, 15, 4  # virtual coils, and lines
# The unrest that noise gives, and its ratio between the axes. Still scans reach 8.
_CHANCE, _CLEAR_GHOSTS = 0.1, 10.0
_SHORTEST_SIDE = 8  # a shorter axis is taken for a stack, or for the columns of a table
_USUAL_SIDE = 64  # an axis this long may be a side of the plane, however long the others are
_SAMPLED_PLANES = 8  # more give a surer guess, and take longer
# An axis is spatial if its energy falls below this share of its peak, as it does beside an object.
_SPATIAL_DEPTH = 0.3
_MOST_ASPECT = 4  # an axis this many times shorter than the longest is more likely a stack
_SHORT_PARTITION = 0.6  # of the other two axes: one this short is the partition, wherever it lies
_SAMPLING_DIFFERENCE = 0.05  # in the measured share of lines. A smaller one does not tell phase.


def guess_plane(
    shape: Shape, evidence: Mapping[int, Evidence], column_major: bool
) -> tuple[tuple[int, int], bool]:
    """Choose two of the axes that have evidence, and say whether more than their sizes told."""
    usable = {axis: seen for axis, seen in evidence.items() if shape[axis] >= _SHORTEST_SIDE}
    encoded = [axis for axis, seen in evidence.items() if seen.is_encoded]
    if len(clear := [axis for axis in encoded if evidence[axis].is_clearly_encoded]) >= 2:
        encoded = clear
    if len(encoded) == 3:
        encoded.remove(guess_partition({a: evidence[a].profile for a in encoded}, column_major))
    encoded = [axis for axis in encoded if axis in usable]
    if len(encoded) >= 2:
        return plane_by_size(shape, encoded, column_major), True
    smooth = [axis for axis, seen in usable.items() if seen.is_smooth and axis not in encoded]
    longest = max((shape[axis] for axis in smooth), default=0)
    spatial = [
        axis
        for axis in smooth
        if usable[axis].depth < _SPATIAL_DEPTH and _MOST_ASPECT * shape[axis] >= longest
    ]
    is_half_encoded = encoded and (clear or len(spatial) < 2)
    if is_half_encoded and (others := [axis for axis in usable if axis not in encoded]):
        # Hybrid space, or readouts that are not Cartesian.
        partner = max(others, key=lambda axis: shape[axis] * (2 if axis in spatial else 1))
        return (min(encoded[0], partner), max(encoded[0], partner)), True
    likely = next((axes for axes in (spatial, smooth) if len(axes) >= 2), list(evidence))
    long_sides = [axis for axis in usable if axis in likely and shape[axis] >= _USUAL_SIDE]
    return plane_by_size(shape, likely, column_major), likely is spatial or len(long_sides) <= 2


def guess_partition(profiles: Mapping[int, Profile], column_major: bool) -> int:
    """Choose one of three encoded axes: the customary one, unless it has to be the readout."""
    usual, middle, other = sorted(profiles, reverse=column_major)
    sizes = {axis: len(profile.energy) for axis, profile in profiles.items()}
    even = [axis for axis, profile in profiles.items() if profile.is_evenly_sampled]
    is_short = (
        sizes[other] < _SHORT_PARTITION * min(sizes[usual], sizes[middle])
        and abs(usual - middle) == 1
    )
    return other if even == [usual] or (is_short and even != [other]) else usual


def plane_by_size(shape: Shape, free: list[int], column_major: bool) -> tuple[int, int]:
    """Choose two of the free axes, in stored order."""
    long_enough = [axis for axis in free if shape[axis] >= _SHORTEST_SIDE]
    if len(long_enough) < 2:
        raise KspaceError(
            f"An array of {shape_text(shape)} looks like a table, not MRI data: a plane has at "
            f"least {_SHORTEST_SIDE} x {_SHORTEST_SIDE} samples. If it is a scan, set axes."
        )
    # A long stack can outgrow the plane, so any axis of a usual matrix size stays a candidate.
    least = min(sorted(shape[axis] for axis in long_enough)[-2], _USUAL_SIDE)
    pairs = list(combinations([axis for axis in long_enough if shape[axis] >= least], 2))
    if not column_major:
        pairs.reverse()

    def score(pair: tuple[int, int]) -> tuple[bool, bool]:
        first, second = (shape[axis] for axis in pair)
        longest = max(shape[axis] for axis in long_enough)
        adjacent = pair[1] - pair[0] == 1
        is_square = adjacent and first == second and _MOST_ASPECT * first >= longest
        return is_square, max(first, second) == longest

    return max(pairs, key=score)


def strongest_planes(values: Array, plane: tuple[int, int]) -> Array:
    """Return the few planes with the most signal, as (n, rows, columns) scaled to a peak of 1."""
    planes = np.moveaxis(values, plane, (-2, -1))[np.newaxis]
    strength = np.abs(planes).sum(axis=(-2, -1), dtype=np.float64)
    best = np.argsort(strength, axis=None)[::-1][:_SAMPLED_PLANES]
    chosen = planes[np.unravel_index(best[strength.flat[best] > 0], strength.shape)]
    return np.asarray(chosen / np.abs(chosen).max())


def guess_read_first(planes: Array, is_kspace: bool, column_major: bool) -> tuple[bool, str]:
    """Return whether the rows of (n, rows, columns) run along the readout, and the evidence."""
    if is_kspace:
        pattern = SamplingPattern.of(np.asarray(planes.any(axis=0)))
        rows, columns = (axis.count / axis.size for axis in (pattern.phase, pattern.read))
        if abs(rows - columns) > _SAMPLING_DIFFERENCE:
            return rows > columns, "The phase axis is the one with missing lines."
    if planes.imag.any() and min(planes.shape[-2:]) >= _USUAL_SIDE:
        rows, columns = _unrest(planes if is_kspace else to_kspace(planes))
        if max(rows, columns) > _CLEAR_GHOSTS * min(rows, columns):
            return columns > rows, "The phase axis is the one along which the image ghosts."
    rows, columns = planes.shape[-2:]
    if rows != columns:
        return rows > columns, "The phase axis is taken to be the shorter one."
    return column_major, OPEN_PHASE_AXIS


def _unrest(planes: Array) -> tuple[float, float]:
    """Return how much single rows, and single columns, of k-space contradict their neighbours.

    What happens during a scan happens to whole lines, while a readout is over too soon for it.
    """
    virtual = compressed(planes.astype(np.complex64), _COILS)
    flat = virtual / envelope(virtual, np.asarray(planes.any(axis=0)))
    residuals, found = power(CoilModel.of(flat)(flat)), []
    for axis in (1, 0):
        logs, signal = np.log(residuals.mean(axis=axis) + 1e-30), power(virtual).sum(axis=axis)
        excess = logs - scipy.ndimage.median_filter(logs, _TREND, mode="wrap")
        # Edges along an axis set the central lines apart, and the outermost meet each other.
        distance = np.abs(np.roll(frequencies(len(logs)), signal.argmax() - len(logs) // 2))
        counted = (distance > _CENTRE) & (distance < 0.45 * len(logs))
        found.append(float(np.mean(excess[counted].clip(0) ** 2)) * residuals.shape[axis])
    return max(found[0], _CHANCE), max(found[1], _CHANCE)
