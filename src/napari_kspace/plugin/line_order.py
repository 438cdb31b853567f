"""When each line of a slice was measured."""

from typing import NamedTuple

import numpy as np

from napari_kspace.core.scan import Scan, plane_lines
from napari_kspace.core.timing import NO_SHOT
from napari_kspace.physics.arrays import Array, Shape
from napari_kspace.physics.fourier import frequencies


class LineOrder(NamedTuple):
    """Each readout's line, counted from the centre, against the best clock that the scan has."""

    times: Array
    lines: Array
    clock: str


def line_order(scan: Scan, index: Shape) -> LineOrder | None:
    """For a 3D scan, it covers all partitions. None if the file does not keep the order."""
    if (table := scan.readouts) is not None:
        own = table.picked([index[: len(table.stack)]], (1,) * len(table.stack))
        if own.time is not None and len(own) and np.ptp(own.time):
            return LineOrder(own.time, own.line, "Time (s)")
        return LineOrder(np.arange(len(own)), own.line, "Readout") if len(own) else None
    if (order := scan.acquisition_order) is not None:
        return LineOrder(np.arange(len(order)), order, "Readout")
    if (shots := plane_lines(scan, scan.shots, index)) is not None:
        return LineOrder(shots[shots != NO_SHOT], frequencies(len(shots))[shots != NO_SHOT], "Shot")
    return None
