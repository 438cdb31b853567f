"""Selects the model's terms on some of a scan's slices, and turns them into findings."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.lazy import swap_plane_axes
from napari_kspace.core.scan import Scan, is_volume, plane_mask, stack_shape
from napari_kspace.core.volume import central_partition, is_aliased_in_3d
from napari_kspace.engine.job import NO_SIGNAL
from napari_kspace.engine.method import (
    CorrectedPlane,
    Family,
    Method,
    Plane,
    Sweep,
    SweepPlan,
    Tick,
)
from napari_kspace.methods.ghosts.shots import with_unweighted_frame
from napari_kspace.methods.modelled import WHOLE_OBJECT, Known, examined, finished, gain_in_words
from napari_kspace.methods.off_grid import OFF_GRID
from napari_kspace.methods.repair.average import repetition_axis
from napari_kspace.methods.repair.refill import NO_SENSOR, lines_obstacle
from napari_kspace.methods.ringing.detection import OFFERED
from napari_kspace.methods.sense.calibration import series_calibration
from napari_kspace.model.catalogue import RECEIVER, STARTS
from napari_kspace.model.measured import measured_lines
from napari_kspace.model.prediction import MARGIN
from napari_kspace.model.select import Selection
from napari_kspace.model.terms import interference
from napari_kspace.physics.arrays import BoolArray, Shape
from napari_kspace.physics.solvers import no_report
from napari_kspace.pipeline.chain import Chain
from napari_kspace.pipeline.findings import ARTIFACTS, Finding

LOOKS = 3
"""The parts of a chain's progress that an examination takes."""
IN_THE_MASK = ("multiband", "acceleration", "partial_fourier")
"""These need no look at the samples."""
DOUBTFUL = (
    "Motion and ghosts were neither looked for nor corrected, since the file may have been "
    "misread. See the scan's notes, and read it again with its axes or domain given."
)
BY_AVERAGING = "No other channel predicts it, so the repetitions are averaged in those columns."

_BETWEEN_LINES = (*(name for name in STARTS if name not in RECEIVER), "inconsistency")
NEED_MEASURED_LINES = tuple(name for name in _BETWEEN_LINES if name != "nyquist_ghost")
"""A fit would take the errors of a separation of bands for these. That ghost is found in edges."""
_MOST_PLANES = 8  # more find what spoils few slices more often, and take longer
_PROBES = 2  # of those, which are searched first and for everything
_GOLDEN_RATIO = 0.618  # its multiples, modulo 1, spread most evenly
_UNDECIDED = (
    "The data cannot tell whether that is a ghost or a second object, so it is left. If it is a "
    "ghost, run deghost."
)
_ONLY_REPORTED = (_UNDECIDED, NO_SENSOR, OFFERED)


def is_misread(scan: Scan) -> bool:
    """Whether the reader's doubts go beyond what trying both phase axes settles."""
    return scan.is_doubtful and not scan.has_open_phase_axis


def folds_slices(scan: Scan) -> bool:
    return scan.bands is not None or is_aliased_in_3d(scan)


def obstacle(name: str, scan: Scan) -> str | None:
    """Say why an artifact cannot be looked for in this scan."""
    if ARTIFACTS[name].family is OFF_GRID:
        return "The scan is Cartesian."
    if name in (*_BETWEEN_LINES, "drift") and is_misread(scan):
        return DOUBTFUL
    if name in _BETWEEN_LINES and folds_slices(scan):
        return "The scan is still aliased."
    if name == "inconsistency" and is_volume(scan) and scan.volume_mask is not None:
        return "Its partitions are not all measured."
    return lines_obstacle(scan) if name == "corrupted_lines" else None


@dataclass(frozen=True, eq=False)
class _Sight:
    """What one plane shows."""

    lines: BoolArray
    selection: Selection
    evidence: Mapping[str, str | None]


class Examination:
    """The search through one scan, for the named artifacts. It runs when it is first needed."""

    def __init__(self, scan: Scan, chain: Chain, names: Collection[str] = ARTIFACTS) -> None:
        self.scan, self._chain = scan, chain
        self._names = [name for name in names if not obstacle(name, scan)]

    def find(self, name: str) -> Finding | None:
        artifact, scan = ARTIFACTS[name], self.scan
        if artifact.detect_in_scan:
            text = artifact.detect_in_scan(scan) if name in self._names else None
            return Finding(name, text, artifact.function, tuple(self._indices)) if text else None
        if (
            artifact.detect_in_volume
            and is_volume(scan)
            and (text := artifact.detect_in_volume(scan))
        ):
            return Finding(name, text, artifact.function, tuple(self._indices))
        texts: dict[Shape, str | None]
        if name in IN_THE_MASK:
            texts = {index: self._from_mask(name, index) for index in self._indices}
        else:
            sights = self._search[0].items()
            texts = {at: own.evidence[name] for at, own in sights if name in own.evidence}
        return summed_up(name, texts, scan)

    def on_likelier_axis(self) -> "Examination":
        """Where the phase axis is open, return the search along the one that explains more."""
        if not self.scan.has_open_phase_axis or not set(self._names) & set(_BETWEEN_LINES):
            return self
        other = Examination(with_other_phase_axis(self.scan), self._chain, self._names)
        return other if other._gain > self._gain + MARGIN else self

    @property
    def _gain(self) -> float:
        gains = (own.selection.gains.values() for own in self._search[0].values())
        return max((sum(max(gain, 2 * MARGIN) for gain in own) for own in gains), default=0.0)

    def known_at(self, name: str) -> Known:
        """Return what was found, for the step against one artifact. Those before it are gone."""
        sights, known = self._search
        order = list(ARTIFACTS)
        later = order[order.index(name) :]
        selections = {
            index: replace(
                own.selection, terms=tuple(t for t in own.selection.terms if t.artifact in later)
            )
            for index, own in sights.items()
            if name in own.evidence
        }
        return replace(known, selections=selections, is_asked=False)

    @cached_property
    def _sensors(self) -> BoolArray | None:
        return interference.find_sensors(self.scan) if "interference" in self._names else None

    @cached_property
    def _indices(self) -> list[Shape]:
        return spread(self.scan, _MOST_PLANES)

    @cached_property
    def _search(self) -> tuple[dict[Shape, _Sight], Known]:
        scan, names, indices = self.scan, self._names, self._indices
        # Frames of a series may borrow the calibration of another.
        if (borrowed := series_calibration(scan, no_report)) is not None:
            scan = replace(scan, calibration=borrowed)
        scan = with_unweighted_frame(scan) if "shot_phase" in names else scan
        sights: dict[Shape, _Sight] = {}
        if is_volume(scan):
            probes = self._centre(
                [name for name in names if name in STARTS and name != "breathing"]
            )
            moved = {name for own in probes for name, text in own.evidence.items() if text}
            # Motion spoils every slice of a 3D scan, so what only a few show is anatomy.
            names = [name for name in names if name not in WHOLE_OBJECT or name in moved]
        else:
            places = np.linspace(0, len(indices), _PROBES + 2)[1:-1]
            sights = self._look(scan, sorted({indices[int(at)] for at in places}), names, Known())
            probes = list(sights.values())
        known = Known.from_probes([(own.lines, own.selection) for own in probes])
        if is_volume(scan):
            known = replace(known, enough=0.0)
        sights |= self._look(scan, [at for at in indices if at not in sights], names, known)
        # A spike spoils one slice only, and is quick to find.
        others = [at for at in np.ndindex(stack_shape(scan)) if at not in sights]
        return sights | self._look(scan, others * ("spikes" in names), ["spikes"], known), known

    def _centre(self, names: list[str]) -> list[_Sight]:
        """Look at the central partition, each line of which was measured at a single moment."""
        centre = central_partition(self.scan) if set(names) & set(WHOLE_OBJECT) else None
        if centre is None or not centre.kspace[...].any():
            return []
        return list(self._look(centre, [()], names, Known()).values())

    def _from_mask(self, name: str, index: Shape) -> str | None:
        mask, detect = plane_mask(self.scan, index), ARTIFACTS[name].detect
        # This spares a lazy scan the reading.
        blank = np.broadcast_to(np.complex64(0), self.scan.kspace.shape[-3:])
        return detect and detect(Plane(blank, mask, has_phase=self.scan.has_phase), no_report)

    def _look(
        self, scan: Scan, indices: Sequence[Shape], names: Sequence[str], known: Known
    ) -> dict[Shape, _Sight]:
        if not indices:
            return {}
        sweep = Sweep("slice", _NoOptions(), indices=tuple(indices))
        method = Method(
            name="look",
            summary="",
            options=_NoOptions,
            correct=partial(_sight, names, known, self._sensors),
            plan=lambda scan, options, check: SweepPlan(scan, (sweep,)),
        )
        family = Family(function="diagnose", summary="", methods=(method,), needs_processes=True)
        report = self._chain.attempt(family, scan).report
        for note in report["notes"]:
            self._chain.note(note)
        sights = np.array(report["metrics"].get("sight", np.full(stack_shape(scan), None)), object)
        return {index: sights[index] for index in indices if sights[index] is not None}


def with_other_phase_axis(scan: Scan) -> Scan:
    """Return the same picture, with phase and read exchanged."""
    kspace, mask = swap_plane_axes(scan.kspace), scan.mask.swapaxes(-2, -1)
    return replace(scan, kspace=kspace, mask=mask, geometry=scan.geometry.with_axes_exchanged())


@dataclass(frozen=True)
class _NoOptions:
    pass


def _sight(
    names: Sequence[str],
    known: Known,
    sensors: BoolArray | None,
    plane: Plane,
    _: _NoOptions,
    tick: Tick,
) -> CorrectedPlane:
    starts = {name: start for name, start in STARTS.items() if name in names}
    if "interference" in starts:
        starts["interference"] = partial(interference.starts, sensors=sensors)
    model = examined(plane, starts, tick, known)
    selection = model.selection if starts.keys() <= RECEIVER.keys() else finished(model)
    evidence: dict[str, str | None] = dict.fromkeys(starts)
    for term in selection.terms:
        evidence[term.artifact] = (
            f"{term.describe(plane)} {gain_in_words(selection, term.artifact)}"
        )
    if ghosts := selection.suspected("ghosts"):
        evidence["ghosts"] = f"{ghosts.describe(plane)} {_UNDECIDED}"
    is_explained = any(evidence.get(name) for name in _BETWEEN_LINES)
    for name in names:
        if (
            (detect := ARTIFACTS[name].detect)
            and name not in IN_THE_MASK
            and not evidence.get(name)
        ):
            evidence[name] = (
                None if name == "inconsistency" and is_explained else detect(model.plane, tick)
            )
    # Added signals are large, and quick to find again.
    terms = tuple(term for term in selection.terms if term.artifact not in RECEIVER)
    selection = replace(selection, terms=terms, unproven={})
    sight = _Sight(measured_lines(plane), selection, evidence)
    return CorrectedPlane(plane.kspace, plane.mask, {"sight": sight}, changed=False)


def summed_up(name: str, texts: Mapping[Shape, str | None], scan: Scan) -> Finding | None:
    """Make one finding of what each examined plane shows, if any does."""
    if not (seen := [(text, at) for at, text in sorted(texts.items()) if text]):
        return None
    proven = [entry for entry in seen if not entry[0].endswith(_ONLY_REPORTED)]
    typical, index = (seen := proven or seen)[len(seen) // 2]
    if len(seen) < len(texts) or any(text != typical for text, _ in seen):
        place = ", ".join(map("{} {}".format, scan.leading_axes, index))
        typical = f"In {len(seen)} of {len(texts)} slices examined. At {place}: {typical}"
    function = ARTIFACTS[name].function if proven else ""
    if not proven and name == "interference" and repetition_axis(scan) is not None:
        typical, function = typical.replace(NO_SENSOR, BY_AVERAGING), ARTIFACTS[name].function
    return Finding(name, typical, function, tuple(at for _, at in seen))


def spread(scan: Scan, count: int) -> list[Shape]:
    """Choose this many planes with signal, spread over every leading axis, or all if no more."""
    is_measured = np.broadcast_to(scan.mask.any(axis=(-2, -1)), (*stack_shape(scan), 1))
    candidates = [index for index in np.ndindex(stack_shape(scan)) if is_measured[index][0]]
    chosen = _stratified(candidates, count)
    # A plane that the mask calls measured can be all zeros. Only then are all planes read.
    if not all(scan.kspace[index].any() for index in chosen):
        chosen = _stratified([index for index in candidates if scan.kspace[index].any()], count)
    if not chosen:
        raise KspaceError(NO_SIGNAL)
    return chosen


def _stratified(indices: list[Shape], count: int) -> list[Shape]:
    if len(indices) <= count:
        return indices
    # Each lies elsewhere within its share. Equal steps could meet the same slice of every echo.
    within = (0.5 + _GOLDEN_RATIO * np.arange(count)) % 1
    places = ((np.arange(count) + within) * (len(indices) / count)).astype(int)
    return [indices[place] for place in np.unique(places)]
