"""Tells whether a scan's averages can be added up as they are."""

import numpy as np

from napari_kspace.io.raw.assembly import Grid
from napari_kspace.io.raw.readouts import COUNTERS
from napari_kspace.io.raw.stacking import Stacking, are_whole_repeats, occurrences
from napari_kspace.physics.arrays import Array
from napari_kspace.physics.fourier import power

ALIGNED = "Its averages differ in phase, so they were aligned before they were averaged."
KEPT_APART = (
    "Its averages differ in phase, so they were kept apart on the repeat axis. correct aligns and "
    "averages them, once each is unfolded and its shots agree."
)
_MOST_PLANES = 16  # that are compared. Those without diffusion weighting agree.
_STRONGEST = 64  # samples. They hold the smooth phase, and little noise or motion.
_CLEAR = 50  # times the median power: noise then lowers the likeness by a few per cent at most
_LEAST_LIKENESS = 0.9  # below it, the mean of two would lose a twentieth of their energy


def averages_disagree(image: Array, grid: Grid) -> bool:
    if grid.shape[0] > 1 or not np.ptp(image["average"]):
        return False
    if not are_whole_repeats(np.bincount(occurrences(image, (*COUNTERS, "line")))):
        return False
    planes = [rows for rows in Stacking.of(image).split(image).values() if len(rows)]
    # Random, since equal steps could meet the same volume each time.
    chosen = np.random.default_rng(0).permutation(len(planes))[:_MOST_PLANES]
    return any(_least_likeness(planes[at], grid) < _LEAST_LIKENESS for at in chosen)


def _least_likeness(rows: Array, grid: Grid) -> float:
    """Return the cosine between the first average's strongest samples and the most unlike one's."""
    repeats = (
        grid.plane(rows[rows["average"] == number], 0, rows[:0], int(rows["coils"][0]))
        for number in np.unique(rows["average"])
    )
    first = next(repeats).astype(complex)
    energy = power(first)
    strongest = energy >= np.sort(energy, axis=None)[-_STRONGEST:][0]
    if not energy.any() or energy[strongest].mean() < _CLEAR * np.median(energy[energy > 0]):
        return 1.0
    cosines = [1.0]
    for own in (repeat[:, strongest].astype(complex) for repeat in repeats):
        shared = first[:, strongest] * (own != 0)
        if length := np.linalg.norm(shared) * np.linalg.norm(own):
            cosines.append(float(np.vdot(shared, own).real / length))
    return min(cosines)
