"""Shifts alone, as a phase ramp on each line. They also cover a scanner's errors of phase."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_kspace.engine.method import CorrectedPlane, Plane, Tick
from napari_kspace.model.encoding import Encoding
from napari_kspace.model.fit import Fit
from napari_kspace.model.measured import Measured
from napari_kspace.model.starts.shifts.regression import wrapped
from napari_kspace.model.term import Term
from napari_kspace.model.trace import in_words, shifted_back
from napari_kspace.physics.arrays import Array, BoolArray
from napari_kspace.physics.fourier import frequencies


@dataclass(frozen=True, eq=False)
class Shifts(Term):
    """Every sample stays where it was measured, so nothing is interpolated."""

    artifact = "rigid_motion"
    motion: str
    """``"jerks"``, ``"periodic"``, ``"drift"`` or ``"free"``."""
    trace: Array
    """(phase, 3), with no rotation."""
    sharpening: float
    are_phase_errors: bool
    """Whether the shifts along the phase axis only imitate those."""

    @property
    def blur_removed(self) -> float:
        # A phase for every line sharpens any image, and prediction sees a real one.
        return 0.0 if self.motion == "free" else self.sharpening

    def describe(self, plane: Plane) -> str:
        if self.motion == "free":
            return "The lines disagree in phase or position."
        return f"The object moved {in_words(self.motion, self.trace[plane.mask.any(axis=1), :2])}."

    def applied(self, encoding: Encoding, block: Measured, kept: BoolArray) -> Encoding:
        return encoding.times(block.grid.shift_factors(self.trace[block.rows]))

    def removed(self, plane: Plane, others: Sequence[Term], tick: Tick) -> CorrectedPlane:
        metrics, trace = {"sharpness_gain": self.sharpening}, self.trace
        answer = shifted_back(plane, trace, metrics=metrics, chosen={"motion": self.motion})
        if plane.acquired_lines is not None:
            # Unfolding filled the other lines from ones that disagreed.
            fit = Fit.finished(Measured.of(replace(plane, kspace=answer.kspace)), [], tick)
            answer = replace(answer, kspace=fit.resynthesised([]) * plane.mask)
        if not self.are_phase_errors:
            return answer
        radians = -2 * np.pi * trace[:, 0] * frequencies(len(trace)) / len(trace)
        shown = {"motion": trace * (0, 1, 0), "phase_error": wrapped(radians)}
        return replace(answer, extras={**answer.extras, **shown})
