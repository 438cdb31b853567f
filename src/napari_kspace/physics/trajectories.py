"""Paths through k-space, as (readout, sample, 2) along columns and rows, in cycles per pixel."""

import math

import numpy as np
import scipy

from napari_kspace.physics.arrays import Array

GOLDEN_ANGLE = math.pi * (math.sqrt(5) - 1) / 2
ORDERINGS = ("radial", "radial360", "golden")

_STRAIGHT = 0.98  # a readout's ends over its length. Measured spokes bend a little.
_PARALLEL = 1e-3  # radians
_CENTRE = 0.15  # of the reach: where a spiral of variable density is densest
_SPIRAL_MARGIN = 1.1  # on the field of view that a spiral's turns encode, which is an estimate


def spoke_angles(ordering: str, numbers: Array, count: int) -> Array:
    steps = {"radial": math.pi / count, "radial360": 2 * math.pi / count, "golden": GOLDEN_ANGLE}
    return numbers * steps[ordering]


def as_pairs(places: Array) -> Array:
    return np.stack([places.real, places.imag], axis=-1)


def as_places(points: Array) -> Array:
    """Return complex numbers, whose real part runs along the columns."""
    return np.asarray(points[..., 0] + 1j * points[..., 1])


def spokes(angles: Array, samples: int, centre: int | None = None) -> Array:
    """Angles run from the columns toward the rows. The longer side of a spoke reaches 0.5."""
    centre = samples // 2 if centre is None else centre
    along = (np.arange(samples) - centre) / max(2 * centre, 2 * (samples - centre) - 1)
    return as_pairs(np.exp(1j * angles)[..., np.newaxis] * along)


def blade_numbers(points: Array) -> Array:
    """Count the runs of readouts that are straight and parallel, as the lines of a blade are."""
    places = as_places(points)
    chords = places[:, -1] - places[:, 0]
    turns = np.abs(np.sin(np.diff(np.angle(chords))))
    is_same = (turns < _PARALLEL) & is_straight(points)
    return np.concatenate([[0], np.cumsum(~is_same)])


def is_straight(points: Array) -> bool:
    places = as_places(points)
    lengths = np.abs(np.diff(places)).sum(axis=-1)
    return bool(np.abs(places[:, -1] - places[:, 0]).sum() >= _STRAIGHT * lengths.sum())


def kind_of(points: Array) -> str:
    if not is_straight(points):
        return "spiral"
    return "PROPELLER" if _line_spacing(points) else "radial"


def longest_step(points: Array) -> float:
    """Return the usual readout's, which ramps and a slow start do not shorten."""
    steps = np.abs(np.diff(as_places(points)))
    return float(np.median(np.percentile(steps, 90, axis=-1)))


def reach_of(points: Array) -> float:
    """Return how far the readouts run from the centre, without the corners of blades."""
    places = as_places(points)
    if not is_straight(points):
        return float(np.abs(places).max())
    along = np.exp(-1j * np.angle(places[:, -1:] - places[:, :1]))
    return max(float(np.abs((places * along).real).max()), float(np.abs(points).max()) / 1.1)


def implied_size(points: Array) -> int:
    """Return the even number of pixels across the field of view that the samples encode."""
    if is_straight(points):
        step = max(longest_step(points), _line_spacing(points))
    else:
        step = _gap(points) / _SPIRAL_MARGIN
    return 2 * math.ceil(0.5 / step - 0.01)


def _line_spacing(points: Array) -> float:
    """Return the least distance between the lines of a blade, or 0."""
    places = as_places(points)
    normals = 1j * np.exp(1j * np.angle(places[1:, -1] - places[1:, 0]))
    distances = np.abs((np.diff(places[:, 0]) * normals.conj()).real)
    is_beside = (np.diff(blade_numbers(points)) == 0) & (distances > longest_step(points) / 4)
    return float(distances[is_beside].min()) if is_beside.any() else 0.0


def _gap(points: Array) -> float:
    """Return the distance between neighbouring turns, near the centre."""
    flat = points.reshape(-1, 2)
    probes = np.random.default_rng(0).uniform(-1, 1, (2000, 2)) * _CENTRE * np.abs(flat).max()
    return 2 * float(np.percentile(scipy.spatial.KDTree(flat).query(probes)[0], 98))
