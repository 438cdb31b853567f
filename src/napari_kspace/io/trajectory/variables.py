"""Finds a trajectory among a file's arrays or in another file, and lays it out."""

import re
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.off_grid import check_finite
from napari_kspace.io.bare.stored import StoredArray, choose
from napari_kspace.physics.arrays import Array, shape_text
from napari_kspace.physics.trajectories import as_pairs

Opener = Callable[[Path], AbstractContextManager[list[StoredArray]]]

_SURE_NAME = re.compile(r"traj|coord")
_LIKELY_NAME = re.compile(r"k|kk|om(ega)?|(k|kspace|sample)?_?(xyz?|locs?|locations?|pos|rad)")
_BENDING = 0.5  # a path's usual change of step, over its step. For data it is near 2.
_JUMP = 8  # times the longest usual step: a new readout starts


@dataclass(frozen=True)
class Found:
    """A trajectory as it is stored."""

    values: Array
    """(..., coordinate), without axes of length 1."""
    name: str


def among(arrays: Sequence[StoredArray], variable: str | None) -> Found | None:
    """Return the trajectory that lies beside the samples, if a name and its values say so."""
    by_leaf = {re.split(r"[/.]", a.name.lower())[-1]: a for a in arrays if a.name != variable}
    if len(arrays) < 2:
        return None
    if {"kx", "ky"} <= by_leaf.keys() and by_leaf["kx"].could_be_scan:
        return named(arrays, f"{by_leaf['kx'].name}+{by_leaf['ky'].name}")
    for leaf, array in by_leaf.items():
        if array.could_be_scan and _SURE_NAME.search(leaf):
            return named(arrays, array.name)
    for leaf, array in by_leaf.items():
        has_pairs = array.is_complex or {2, 3} & set(array.shape)
        is_smaller = any(np.prod(a.shape) >= np.prod(array.shape) / 3 for a in arrays if a != array)
        if array.could_be_scan and has_pairs and is_smaller and _LIKELY_NAME.fullmatch(leaf):
            found = named(arrays, array.name)
            if _is_smooth(found.values):
                return found
    return None


def named(arrays: Sequence[StoredArray], name: str | None) -> Found:
    stored = choose(arrays, name)
    if not stored.is_complex and stored.dtype.kind not in "iuf":
        raise KspaceError(f"The trajectory holds {stored.dtype.name}. Give its coordinates.")
    values = np.squeeze(stored.values())
    # BART keeps real coordinates in complex numbers.
    if np.iscomplexobj(values) and np.nan_to_num(values.imag).any():
        return Found(as_pairs(values), stored.name)
    order = [0, -1] if stored.column_major else [-1, 0]
    axes = [
        a for a in (*order, *range(values.ndim)) if values.ndim > 1 and values.shape[a] in (2, 3)
    ]
    if not axes:
        raise KspaceError(
            f"The trajectory is {shape_text(values.shape)}, with no axis of 2 or 3 for its "
            "coordinates. Give them along one axis, or as complex numbers."
        )
    return Found(np.moveaxis(values.real, axes[0], -1).astype(float), stored.name)


def in_file(opener: Opener, path: Path) -> Found:
    with opener(path) as arrays:
        return replace(among(arrays, None) or named(arrays, None), name=path.name)


def sample_axis(values: Array) -> int:
    """Return the axis along which the points of (..., coordinate) move most from the centre."""
    check_finite(values)
    radii = np.hypot(values[..., 0], values[..., 1])
    return int(np.argmax([np.ptp(radii, axis=axis).mean() for axis in range(radii.ndim)]))


def readout_length(values: Array) -> int:
    """Return the samples in each readout of one long list of points."""
    steps = np.linalg.norm(np.diff(values[:, :2], axis=0), axis=1)
    starts = 1 + np.flatnonzero(steps > _JUMP * np.percentile(steps, 80))
    length = int(np.gcd.reduce([*starts, len(values)]))
    return length if length > 1 else len(values)


def _is_smooth(values: Array) -> bool:
    """Whether it runs steadily along some axis, as no k-space does."""
    plane = np.nan_to_num(values[..., :2])
    return any(
        np.median(np.abs(np.diff(plane, 2, axis)).sum(-1))
        < _BENDING * np.median(np.abs(np.diff(plane, 1, axis)).sum(-1))
        for axis in range(plane.ndim - 1)
        if plane.shape[axis] > 8
    )
