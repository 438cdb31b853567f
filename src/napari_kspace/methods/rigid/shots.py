"""One pose for each interleaved shot, by aligned SENSE on the centre of k-space.

Every shot samples all of k-space, so the coils alone tie the poses together.
"""

from typing import NamedTuple

import numpy as np

from napari_kspace.engine.method import Tick
from napari_kspace.methods.rigid.aligned import NOISE_MISFIT, Alignment
from napari_kspace.methods.rigid.course import Course
from napari_kspace.methods.rigid.measured import Measured
from napari_kspace.methods.rigid.timing import interleave
from napari_kspace.physics.arrays import Array

# Central blocks of this many lines, and the steps on each. On a small block a large shift does not
# yet wrap the phase.
_STAGES = ((32, 8), (64, 6))
# Where central lines are skipped, the image follows a wrong rotation for many steps.
_MOST_SETTLING_STEPS, _SETTLED = 24, 0.02  # pixels or degrees in one step
_LEAST_MOTION = 0.25  # pixels or degrees. Less is left alone, since regridding has an error too.
# The poses must remove these shares of the misfit beyond the noise, and of the whole misfit.
# Less would find more motion, and take more of other faults for it.
_LEAST_EXPLAINED, _LEAST_MISFIT_DROP = 0.6, 0.1
_NEAR_NOISE = 1.5 * NOISE_MISFIT  # allows for errors of the coil maps, and of the noise level
_DOUBLING_RATIO = 0.8  # of the misfit: twice as many poses always lower it a little
_QUICK_LINES, _QUICK_DETAIL = 96, 32  # enough lines for a period of 24, at little cost
_FEWEST_IN_SHOT = 4  # lines, below which a pose fits their noise


class ShotFit(NamedTuple):
    """The poses of one set of shots."""

    course: Course
    misfit: float

    @property
    def is_conclusive(self) -> bool:
        """Whether the shots turn, which no shifts could imitate, and leave little but noise."""
        return np.ptp(self.course.poses[:, 2]) > 2 * _LEAST_MOTION and self.misfit < _NEAR_NOISE


class Shots:
    """Fits the shots of one plane. Each interleave is fitted once."""

    def __init__(self, measured: Measured, tick: Tick) -> None:
        self._measured, self._tick = measured, tick
        self._by_period: dict[int, ShotFit] = {}

    def fit(self, shots: Array) -> ShotFit:
        """Take each measured line's shot."""
        basis = np.equal.outer(shots, np.unique(shots)).astype(float)
        fit = self._still_fit()
        for lines, steps in _STAGES:
            fit.use(lines)
            for _ in range(steps):
                fit.step(basis)
        for _ in range(_MOST_SETTLING_STEPS):
            previous = fit.poses
            if np.ptp(previous, axis=0).max() < _LEAST_MOTION:
                break
            fit.step(basis)
            if np.ptp(fit.poses - previous, axis=0).max() < _SETTLED:
                break
        poses, after = fit.poses, fit.misfit
        if np.ptp(poses, axis=0).max() < _LEAST_MOTION:
            return ShotFit(Course("shots", poses, basis, -1.0), after)
        # A still object is fitted from the same maps, so that only the poses differ.
        fit.poses = 0 * poses + poses.mean(axis=0)
        fit.use(lines)
        for _ in range(3):
            fit.step()
        before = fit.misfit
        needed = max(_LEAST_EXPLAINED * (before - NOISE_MISFIT), _LEAST_MISFIT_DROP * before)
        return ShotFit(Course("shots", poses, basis, (before - after - needed) / before), after)

    def interleaved(self, period: int) -> ShotFit:
        """Fit this many shots, which take turns from line to line."""
        if period not in self._by_period:
            self._by_period[period] = self.fit(self._measured.grid.lines % period)
        return self._by_period[period]

    def from_misfits(self, misfits: Array, *, may_double: bool = True) -> ShotFit | None:
        """Fit the interleave with which the lines' misfit to a still object repeats, if it does."""
        lines, known = self._measured.grid.lines, np.isfinite(misfits)
        if (period := interleave(lines[known], misfits[known])) is None:
            return None
        found = self.interleaved(period)
        # Two shots that moved alike make the misfit repeat sooner than the shots do.
        if may_double and found.misfit > _NEAR_NOISE and 2 * _FEWEST_IN_SHOT * period <= lines.size:
            doubled = self.interleaved(2 * period)
            return doubled if doubled.misfit < _DOUBLING_RATIO * found.misfit else found
        return found

    def from_centre(self) -> ShotFit | None:
        """Do the same from the misfit of a small central block, which is quick."""
        fit = self._still_fit()
        fit.use(_QUICK_LINES, self._measured.width_for(_QUICK_DETAIL))
        for _ in range(2):
            fit.step()
        return self.from_misfits(fit.line_misfits, may_double=False)

    def _still_fit(self) -> Alignment:
        return Alignment(self._measured, np.zeros((self._measured.grid.lines.size, 3)), self._tick)
