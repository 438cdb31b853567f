"""The table of what was measured: a row for each readout, in time order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from napari_kspace.core.lazy import Stack
from napari_kspace.physics.arrays import Array, BoolArray, Shape, read_only

NO_ECHO = -1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Readouts:
    """Every array has one entry for each readout, and is None if the file does not tell it.

    Places count from the centre of k-space, so they hold on a finer grid and after a cut along
    the readout. A line that was averaged has several rows, and one that was filled in has none.
    A further column, such as a trajectory of (readout, sample, 2), needs only its field here.
    """

    stack: Shape
    """The scan's leading axes, without the slice axis of a 3D scan."""
    plane: Array
    """The flat index into `stack`."""
    line: Array
    partition: Array | None = None
    """None for a 2D scan."""
    is_reversed: BoolArray | None = None
    time: Array | None = None
    """In seconds from the first readout. A scanner's clock may tick slower than its readouts."""
    shot: Array | None = None
    """Counts from 0 in each plane, as `Scan.shots` does."""
    echo: Array | None = None
    """The place in its shot's echo train, from 0."""

    def __post_init__(self) -> None:
        for name, values in self.columns.items():
            object.__setattr__(self, name, read_only(values))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def __len__(self) -> int:
        return len(self.line)

    def __repr__(self) -> str:
        return f"Readouts({len(self)} rows of {', '.join(self.columns)})"

    @property
    def columns(self) -> dict[str, Array]:
        return {name: own for name, own in vars(self).items() if isinstance(own, np.ndarray)}

    def picked(self, indices: Sequence[Shape], stack: Shape) -> "Readouts":
        """Keep the rows of these distinct planes, which make up a new `stack` in this order."""
        numbers = np.arange(math.prod(self.stack)).reshape(self.stack)
        renumbered = np.full(numbers.size, -1, np.int32)
        renumbered[[numbers[index] for index in indices]] = np.arange(len(indices))
        planes = renumbered[self.plane]
        columns: dict[str, Any] = {**self.columns, "plane": planes}
        return replace(self, stack=stack, **{n: own[planes >= 0] for n, own in columns.items()})

    def fits(self, leading_axes: tuple[str, ...], stack: Shape) -> bool:
        """Whether it can describe a scan with these leading axes."""
        if self.partition is None:
            return self.stack == stack
        return leading_axes[-1:] == ("slice",) and self.stack == stack[:-1] and stack[-1] > 1


class _Scan(Protocol):
    @property
    def readouts(self) -> Readouts | None: ...
    @property
    def kspace(self) -> Stack: ...
    @property
    def mask(self) -> BoolArray: ...
    @property
    def volume_mask(self) -> BoolArray | None: ...


def line_times(scan: _Scan) -> Array | None:
    """Return when each line was measured, in seconds, or NaN. It is laid out as by `per_line`."""
    return None if scan.readouts is None else per_line(scan, scan.readouts.time, math.nan)


def line_echoes(scan: _Scan) -> Array | None:
    """Return each line's place in its echo train, or `NO_ECHO`. It is laid out as by `per_line`."""
    return None if scan.readouts is None else per_line(scan, scan.readouts.echo, NO_ECHO)


def per_line(scan: _Scan, column: Array | None, missing: float) -> Array | None:
    """Lay a value for each readout out like the mask: (..., 1, phase, 1), for all leading axes.

    The slice axis of a 3D scan counts partitions. A line has `missing` if it was not measured,
    has since been dropped, or is the average of unlike values. None if that holds for all lines.
    """
    table, (*stack, _, lines, _) = scan.readouts, scan.kspace.shape
    if table is None or column is None:
        return None
    depth = 1 if table.partition is None else stack[-1]
    partition = depth // 2 + (0 * table.line if table.partition is None else table.partition)
    line = lines // 2 + table.line
    is_inside = (partition >= 0) & (partition < depth) & (line >= 0) & (line < lines)
    places = ((table.plane.astype(np.int64) * depth + partition) * lines + line)[is_inside]
    values, is_known = (
        np.zeros((*stack, 1, lines, 1), column.dtype),
        np.zeros((*stack, 1, lines, 1), bool),
    )
    values.flat[places], is_known.flat[places] = column[is_inside], True
    is_known.flat[places[values.flat[places] != column[is_inside]]] = False
    mask = scan.mask if scan.volume_mask is None else scan.volume_mask
    is_known &= mask.any(axis=-1, keepdims=True)
    return np.where(is_known, values, missing).astype(column.dtype) if is_known.any() else None
