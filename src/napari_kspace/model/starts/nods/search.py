"""Nods and drift among lines in linear order, fitted by sharpness."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from napari_kspace.engine.method import Plane, Tick
from napari_kspace.model.measured import Measured
from napari_kspace.model.starts.nods.outward import (
    TRANSIT,
    drift_basis,
    fit_outward,
    needed_functions,
    nod_basis,
    outer_nod,
)
from napari_kspace.model.starts.nods.turning import LARGE, TurningLines
from napari_kspace.model.starts.sharpness.lines import Lines
from napari_kspace.model.starts.shifts.search import PARAMETER_PENALTY, with_phase_model
from napari_kspace.physics.arrays import Array, BoolArray
from napari_kspace.physics.fourier import resize_centred
from napari_kspace.physics.motion import line_times

# More coils and lines show fainter motion, at a cost in proportion.
_COILS, _SEARCH_LINES, _MOST_LINES = 3, 176, 256
_LAST_NOD = 0.9  # of the way to the last line. A later nod leaves too few lines to show its pose.
# Blur that a nod and a drift must remove. On a still scan each reshapes the object a little.
_NOD_THRESHOLD, _DRIFT_THRESHOLD = 0.004, 0.02
# Lines beyond a nod that judge its move, until two counts agree within these pixels and degrees.
_LOOKS_AHEAD, _AGREEMENT = (20, 32, 48), 2.5
_MOST_DEGREES = 15.0  # noise alone can look sharper under a larger rotation


def centred_times(plane: Plane) -> Array:
    """Return the time of each row of k-space, in lines from the central one."""
    times = line_times(plane.mask, plane.acquisition_order).astype(float)
    return np.asarray(times - times[len(times) // 2])


class Nods(NamedTuple):
    """What `terms.pose.Pose` holds, in its order."""

    motion: str
    poses: Array
    basis: Array
    sharpening: float
    times: Array
    nods: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class LinearOrder:
    """The search on one plane. Sharpness counts within the `region`, or everywhere."""

    plane: Plane
    measured: Measured
    region: BoolArray | None
    tick: Tick

    def search(self, model: str | None, nods: Sequence[float]) -> Nods | None:
        """Fit nods at these times, then nods and drift. Return what best repays its cost."""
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
            if model or gain > needed:
                found.append(
                    (gain - needed, Nods(name, basis @ weights[kept], basis, gain, own, nods))
                )
        if not found:
            return None
        best = max(found, key=lambda entry: entry[0])[1]
        return self._with_outer_nods(best) if self.measured.has_few_coils and best.nods else best

    def sharpening_by(self, trace: Array) -> float:
        """Return the blur that a trace removes, as this search measures it."""
        lines = self._turning_lines(_SEARCH_LINES)
        poses = trace[lines.grid.lines + len(trace) // 2]
        return lines.blur_of(0 * poses) - lines.blur_of(poses)

    def without_descent(self, nods: Sequence[float]) -> Nods | None:
        """Place each nod by a wide search over all poses alone.

        A large turn leaves wedges of k-space empty. Their blur would lead a descent astray.
        """
        if not nods:
            return None
        times, lines = centred_times(self.plane), self._turning_lines(_SEARCH_LINES)
        at, moves = times[lines.grid.lines + len(times) // 2], dict[float, Array]()

        def poses_at(times: Array) -> Array:
            return np.asarray(
                nod_basis(times, list(moves)) @ np.reshape([*moves.values()], (-1, 3))
            )

        for nod in sorted(nods, key=abs):
            waiting = [other for other in nods if other * nod < 0 and other not in moves]
            is_placed = ~nod_basis(at, waiting).any(axis=1) | (np.abs(at) < abs(nod))
            is_placed &= (np.abs(np.subtract.outer(at, [nod, *moves])) > TRANSIT / 2).all(axis=1)
            beyond, last = (at - nod) * np.sign(nod), np.full(3, np.inf)
            for ahead in _LOOKS_AHEAD if (beyond[is_placed] > 0).any() else ():
                self.tick(0.0)
                kept = is_placed & (beyond < ahead)
                move = lines.part(kept).likely_moves(poses_at(at[kept]), beyond[kept] > 0, LARGE)[0]
                if np.abs(move).max() < 1:
                    break
                if np.abs(move - last).max() < _AGREEMENT:
                    moves[nod] = move
                    break
                last = move
        own = times[self.measured.rows]
        gain = max(lines.blur_of(0 * poses_at(at)) - lines.blur_of(poses_at(at)), 0)
        found = Nods("jerks", poses_at(own), nod_basis(own, list(moves)), gain, own, tuple(moves))
        return found if moves else None

    def _with_outer_nods(self, found: Nods) -> Nods:
        """Look for one more nod on each side, which few coils show once inner lines fit."""
        lines, own = self._turning_lines(_MOST_LINES), found.times
        distances = np.abs(np.subtract.outer(lines.grid.lines, self.measured.grid.lines))
        nearest = distances.argmin(axis=1)
        for last, end in ((min(0, *found.nods), own.min()), (max(0, *found.nods), own.max())):
            poses = found.poses[nearest]
            if nod := outer_nod(lines, poses, own[nearest], last, _LAST_NOD * end, self.tick):
                time, move = nod
                step = nod_basis(own, [time])
                found = found._replace(
                    poses=found.poses + step * move,
                    basis=np.hstack([found.basis, step]),
                    nods=(*found.nods, time),
                )
        return found

    def _turning_lines(self, side: int) -> TurningLines:
        plane = self.plane
        block = np.ones((side + 1, self.measured.width_for(side)), bool)
        mask = plane.mask & resize_centred(block, plane.mask.shape)
        central = replace(plane, kspace=plane.kspace * mask, mask=mask)
        lines = Lines.of(central, _COILS, max(mask.shape), self.region)
        return TurningLines.of(with_phase_model(lines), mask.shape, plane.aspect)
