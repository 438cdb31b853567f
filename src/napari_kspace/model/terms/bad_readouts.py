"""Spokes, arms or lines of a blade that the others contradict, as after a spike or a dropout."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from napari_kspace.engine.method import Plane, Tick
from napari_kspace.engine.wording import in_runs
from napari_kspace.model.encoding import Encoding
from napari_kspace.model.fit import NOISE_MISFIT, Fit
from napari_kspace.model.measured import Measured
from napari_kspace.model.off_grid import MeasuredOffGrid
from napari_kspace.model.terms.along_paths import PathTerm
from napari_kspace.physics.arrays import BoolArray

_ROUNDS = 4  # in each, the worst are left out, and stop hiding others
_OUTLIER, _SPIKE = 3.0, 30.0  # the misfit of a readout, and of a sample, over the usual one
_OF_WORST = 0.3  # what is bad raises the misfit of its neighbours too, but less than this
_CENTRE = 48  # cells across the disc on which the coil maps settle


@dataclass(frozen=True, eq=False)
class BadReadouts(PathTerm):
    """They are left out of the fit, whole or in part, which then predicts them."""

    artifact = "corrupted_lines"
    bad: BoolArray
    """(readout, sample)."""

    def describe(self, plane: Plane) -> str:
        readouts = self.bad.any(axis=1)
        part = "" if self.bad[readouts].all() else f"{self.bad.sum()} of the samples of "
        named = in_runs("readout", np.flatnonzero(readouts))
        return f"The rest of k-space contradicts {part}{named}."

    def applied(self, encoding: Encoding, block: Measured, kept: BoolArray) -> Encoding:
        assert isinstance(block, MeasuredOffGrid)
        return replace(encoding, within=~self.bad[:, block.columns])


def starts(plane: Plane, tick: Tick) -> Iterator[BadReadouts]:
    """Propose single samples, and then whole readouts."""
    first = Fit(MeasuredOffGrid.of(plane), [BadReadouts(np.zeros(plane.mask.shape, bool))], tick)
    first.use(_CENTRE)
    first.step()
    first.use(2 * max(first.measured.grid.whole))
    first.step()
    for is_whole in (False, True):
        fit, bad = copy.copy(first), np.zeros(plane.mask.shape, bool)
        for _ in range(_ROUNDS):
            misfits = fit.errors / fit.floor
            if is_whole:
                misfits = np.broadcast_to(misfits.mean(axis=1, keepdims=True), misfits.shape)
            usual = max(np.median(misfits[fit.usable]), NOISE_MISFIT)
            least = max((_OUTLIER if is_whole else _SPIKE) * usual, _OF_WORST * misfits.max())
            if not (worst := misfits > least).any():
                break
            bad = bad | worst
            fit.update(BadReadouts(bad))
            fit.step()
        if bad.any():
            yield BadReadouts(bad)
