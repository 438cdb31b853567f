"""What a multiband scan knows of the slices that were excited together."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.lazy import LazyStack, Stack
from napari_kspace.core.readouts import Readouts
from napari_kspace.physics.arrays import Array, Shape

MOST_BANDS = 16


@dataclass(frozen=True)
class Bands:
    """The scan has every slice, and each holds the sum of its group until they are separated.

    Of n slices, a group is every ``n // factor``-th one.
    """

    factor: int
    shift: float | None = None
    """The stated move from one band to the next, as a share of the field of view along phase."""


def stated_bands(factor: float, shift: float = 0) -> Bands | None:
    """Take a header's values, in which 0 means that it does not say."""
    if factor > MOST_BANDS:
        raise KspaceError(
            f"It claims {factor:.0f} bands, and the limit is {MOST_BANDS}. It is probably damaged: "
            "copy it again, or set multiband."
        )
    return Bands(int(factor), shift or None) if factor >= 2 else None


def for_each_band(values: Any, axis: int, factor: int) -> Any:
    """Repeat the groups along an axis that is counted from the end, unless they all share it."""
    if values is None or values.ndim < -axis or values.shape[axis] == 1:
        return values
    return repeated_slices(values, values.ndim + axis, factor)


def repeated_slices(values: Stack, axis: int, factor: int) -> Stack:
    if not isinstance(values, LazyStack):
        return np.concatenate([values] * factor, axis)
    stack, groups = values.stack, values.shape[axis]

    def load(index: Shape) -> Array:
        return values.load((*index[:axis], index[axis] % groups, *index[axis + 1 :]))

    longer = (*stack[:axis], factor * groups, *stack[axis + 1 :])
    return LazyStack(longer, values.plane_shape, values.dtype, load)


def readouts_for_each_band(table: Readouts, stack: Shape, factor: int) -> Readouts:
    """Give each slice its group's rows. `stack` ends with the groups."""
    columns: dict[str, Any] = {n: np.repeat(own, factor) for n, own in table.columns.items()}
    outer, group = np.divmod(table.plane[:, np.newaxis], stack[-1])
    planes = (outer * factor + np.arange(factor, dtype=np.int32)) * stack[-1] + group
    columns["plane"] = planes.ravel()
    return replace(table, stack=(*stack[:-1], factor * stack[-1]), **columns)
