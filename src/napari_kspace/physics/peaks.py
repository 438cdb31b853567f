"""Peaks of a sequence. scipy.signal has them too, but takes a second to import."""

import numpy as np

from napari_kspace.physics.arrays import Array


def highest_peaks(values: Array, least: float, apart: int, count: int) -> list[int]:
    """Return up to `count` local maxima of at least `least`, the highest first.

    One that is fewer than `apart` places from a higher one is left out, as are both ends.
    """
    inner = values[1:-1]
    maxima = 1 + np.flatnonzero((inner > values[:-2]) & (inner >= values[2:]) & (inner >= least))
    found: list[int] = []
    for peak in maxima[np.argsort(-values[maxima])].tolist():
        if all(abs(peak - higher) >= apart for higher in found):
            found.append(peak)
    return found[:count]
