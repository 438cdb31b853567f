"""Nods and drift among lines in linear order, fitted by sharpness and tested against chance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_kspace.engine.method import Plane, Tick
from napari_kspace.methods.rigid.course import Course
from napari_kspace.methods.rigid.estimate import PARAMETER_PENALTY, with_phase_model
from napari_kspace.methods.rigid.lines import Lines
from napari_kspace.methods.rigid.measured import Measured
from napari_kspace.methods.rigid.outward import (
    drift_basis,
    fit_outward,
    needed_functions,
    nod_basis,
    outer_nod,
)
from napari_kspace.methods.rigid.turning import TurningLines
from napari_kspace.physics.arrays import Array, BoolArray
from napari_kspace.physics.fourier import resize_centred
from napari_kspace.physics.motion import line_times

# More coils and lines show fainter motion, at a cost in proportion.
_COILS, _SEARCH_LINES, _MOST_LINES = 3, 176, 256
_LAST_NOD = 0.9  # of the way to the last line. A later nod leaves too few lines to show its pose.
# Blur that a nod and a drift must remove. On a still scan each reshapes the object a little.
_NOD_THRESHOLD, _DRIFT_THRESHOLD = 0.004, 0.02
_MOST_DEGREES = 15.0  # noise alone can look sharper under a larger rotation


def centred_times(plane: Plane) -> Array:
    """Return the time of each row of k-space, in lines from the central one."""
    times = line_times(plane.mask, plane.acquisition_order).astype(float)
    return np.asarray(times - times[len(times) // 2])


@dataclass(frozen=True, eq=False)
class LinearOrder:
    """The search on one plane. Sharpness counts within the `region`, or everywhere."""

    plane: Plane
    measured: Measured
    region: BoolArray | None
    tick: Tick

    def course(self, model: str | None, nods: Sequence[float]) -> Course | None:
        """Fit nods at these times, then nods and drift, and return the one with more evidence."""
        times, lines = centred_times(self.plane), self._turning_lines(_SEARCH_LINES)
        rows, own = lines.grid.lines + len(times) // 2, times[self.measured.rows]
        still, found = lines.blur_of(np.zeros((rows.size, 3))), []
        moves: Array | None = None
        for name in ("jerks", "drift") if model is None else (model,):
            drift = drift_basis(times) if name == "drift" else np.zeros((times.size, 0))
            steps, count = nod_basis(times[rows], nods), len(nods)
            if not (basis := np.hstack([steps, drift[rows]])).size:
                continue
            least = None if model or nods else _DRIFT_THRESHOLD / 2  # ends early on a still scan
            weights = fit_outward(lines, steps, drift[rows], self.tick, moves, least)
            kept = needed_functions(lines, basis, weights, count)
            poses = basis[:, kept] @ weights[kept]
            if not kept.any() or np.ptp(poses[:, 2]) > _MOST_DEGREES:
                nods = ()
                continue
            nods = tuple(np.compress(kept[:count], nods).tolist())
            moves, gain = weights[:count][kept[:count]], still - lines.blur_of(poses)
            needed = _NOD_THRESHOLD * len(nods)
            needed += PARAMETER_PENALTY * 3 * int(kept.sum()) / lines.lines.pixels
            if name == "drift":
                needed += _DRIFT_THRESHOLD * (1 + len(nods) / 2)
            basis = np.hstack([nod_basis(own, nods), drift[self.measured.rows]])
            found.append(Course(name, basis @ weights[kept], basis, gain - needed, gain, own, nods))
        return max(found, key=lambda course: course.evidence, default=None)

    def with_outer_nods(self, course: Course) -> Course:
        """Look for one more nod on each side, now that the inner lines are in place."""
        if course.times is None or not course.nods:
            return course
        lines, own = self._turning_lines(_MOST_LINES), course.times
        distances = np.abs(np.subtract.outer(lines.grid.lines, self.measured.grid.lines))
        nearest = distances.argmin(axis=1)
        for last, end in ((min(0, *course.nods), own.min()), (max(0, *course.nods), own.max())):
            poses = course.poses[nearest]
            if found := outer_nod(lines, poses, own[nearest], last, _LAST_NOD * end, self.tick):
                time, move = found
                step = nod_basis(own, [time])
                course = replace(
                    course,
                    poses=course.poses + step * move,
                    basis=np.hstack([course.basis, step]),
                    nods=(*course.nods, time),
                )
        return course

    def _turning_lines(self, side: int) -> TurningLines:
        plane = self.plane
        block = np.ones((side + 1, self.measured.width_for(side)), bool)
        mask = plane.mask & resize_centred(block, plane.mask.shape)
        central = replace(plane, kspace=plane.kspace * mask, mask=mask)
        lines = Lines.of(central, _COILS, max(mask.shape), self.region)
        return TurningLines.of(with_phase_model(lines), mask.shape, plane.aspect)
