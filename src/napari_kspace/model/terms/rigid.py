"""The starts for rigid motion: a pose for each shot, shifts alone, and nods or drift."""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from napari_kspace.engine.method import Plane, Tick
from napari_kspace.model.fit import Fit
from napari_kspace.model.measured import Measured, can_move
from napari_kspace.model.starts.nods.search import LinearOrder, centred_times
from napari_kspace.model.starts.sharpness.lines import Lines
from napari_kspace.model.starts.shifts.search import are_phase_errors, search_shifts
from napari_kspace.model.starts.timing import (
    edge_misfits,
    interleave,
    nods,
    recorded_shots,
    repetition,
)
from napari_kspace.model.terms.pose import Pose
from napari_kspace.model.terms.shifts import Shifts
from napari_kspace.model.trace import trace_of
from napari_kspace.physics.arrays import Array, BoolArray

SHIFT_COILS = 3
"""The virtual coils in which shifts are searched for."""

# Central blocks of this many lines, and the steps on each. On a small block a large shift does not
# yet wrap the phase.
_SHOT_STAGES = ((32, 8), (64, 6))
# Where central lines are skipped, the image follows a wrong rotation for many steps.
_MOST_SETTLING_STEPS, _SETTLED = 24, 0.02  # pixels or degrees in one step
_LEAST_MOTION = 0.25  # pixels or degrees. Less is left alone, since regridding has an error too.
_FEWEST_IN_SHOT = 4  # lines, below which a pose fits their noise
_MISFIT_DETAIL = 96  # the readout's resolution, in lines: a line's misfit needs no fine detail
_SCREEN_SIDE = 160  # central samples that show whether shifts are worth a search on all
_SAME_POSE, _SAME_SHARE = 2.0, 0.1  # pixels or degrees, on all but this share of the lines
_MAP_ERROR = 0.4  # what errors of the coil maps may add to the logarithm of a central line's misfit


def starts(
    plane: Plane,
    tick: Tick,
    *,
    motion: str | None = None,
    rotation: bool = True,
    region: BoolArray | None = None,
    coils: int = SHIFT_COILS,
    force: bool = False,
) -> Iterator[Pose | Shifts]:
    """Propose one kind of `motion`, or all. Sharpness counts within the `region`."""
    if not can_move(plane):
        return
    measured = Measured.of(plane)
    lines, recorded = measured.grid.lines, recorded_shots(plane, measured)
    misfits = cache(partial(_line_misfits, plane, measured, tick))
    may_be_shots = rotation and motion in (None, "shots")
    may_guess = may_be_shots and plane.acquisition_order is None and plane.shots is None
    tried: list[int] = []
    if may_be_shots and recorded is not None:
        yield from _shots(measured, recorded, tick)
    elif may_guess and (period := interleave(lines, misfits())):
        # Two shots that moved alike make the misfit repeat sooner than the shots do.
        tried = [count for count in (period, 2 * period) if _FEWEST_IN_SHOT * count <= lines.size]
        for count in tried:
            yield from _shots(measured, lines % count, tick)
    if motion == "shots":
        return
    may_nod = rotation and motion in (None, "jerks", "drift") and (recorded is None or bool(motion))
    search = LinearOrder(plane, measured, region, tick)
    is_large = max(plane.mask.shape) > _SCREEN_SIDE and not force and region is None
    own = Lines.of(plane, coils, max(plane.mask.shape), region)
    is_likely = (
        not is_large or search_shifts(Lines.of(plane, 2, _SCREEN_SIDE), motion, tick).evidence > 0
    )
    if is_likely and ((found := search_shifts(own, motion, tick)).evidence > 0 or force):
        trace = trace_of(plane, found.shifts)
        # Blur decides a tie with a pose, so both need one measure of it.
        gain = search.sharpening_by(trace) if may_nod and found.model != "free" else found.gain
        yield Shifts(found.model, trace, gain, are_phase_errors(own, found))
        # Shots that all differ misfit evenly, and show their interleave only in their shifts.
        period = repetition(lines, trace[measured.rows, :2]) if may_guess else None
        if period and period not in tried:
            yield from _shots(measured, lines % period, tick)
    if may_nod:
        yield from _nods(search, misfits(), motion)


def _nods(search: LinearOrder, misfits: Array, motion: str | None) -> Iterator[Pose]:
    measured, first = search.measured, None
    times = nods(
        centred_times(search.plane)[measured.rows],
        misfits,
        0 if measured.has_few_coils else _MAP_ERROR,
        is_accelerated=bool(np.median(np.diff(measured.grid.lines)) > 2),
    )
    if first := search.search(motion, times):
        # A region asks for one part to be sharp, which a fit to all of the image would undo.
        yield Pose(*(first if search.region is None else first._replace(basis=first.basis[:, :0])))
    if motion != "drift" and search.region is None and (second := search.without_descent(times)):
        apart = np.abs(second.poses - first.poses).max(axis=1) if first else np.inf
        if np.mean(apart > _SAME_POSE) > _SAME_SHARE:
            yield Pose(*second)


def _shots(measured: Measured, shots: Array, tick: Tick) -> Iterator[Pose]:
    """Fit a pose to each shot. Each samples all of k-space, so the coils tie the poses together."""
    basis = np.equal.outer(shots, np.unique(shots)).astype(float)
    pose = Pose("shots", np.zeros((len(shots), 3)), basis)
    fit = Fit(measured, [pose], tick)
    for lines, steps in _SHOT_STAGES:
        fit.use(lines)
        for _ in range(steps):
            fit.step(is_free=True)
    for _ in range(_MOST_SETTLING_STEPS):
        if np.ptp(previous := fit.term(pose).poses, axis=0).max() < _LEAST_MOTION:
            return
        fit.step(is_free=True)
        if np.ptp(fit.term(pose).poses - previous, axis=0).max() < _SETTLED:
            break
    yield fit.term(pose)


def _line_misfits(plane: Plane, measured: Measured, tick: Tick) -> Array:
    """Return each line's misfit to one still object."""
    if measured.has_few_coils:
        return np.asarray(edge_misfits(plane.kspace)[measured.rows])
    fit = Fit(measured, [], tick)
    fit.use(2 * len(plane.mask), measured.width_for(_MISFIT_DETAIL))
    for _ in range(3):
        fit.step()
    return fit.line_misfits
