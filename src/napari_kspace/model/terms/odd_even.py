"""Lines that were read in opposite directions differ in phase, which makes EPI's N/2 ghost."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_kspace.engine.method import CorrectedPlane, Plane, Tick
from napari_kspace.model.measured import as_measured
from napari_kspace.model.starts.odd_even import find_phase, obstacle
from napari_kspace.model.term import Term
from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray
from napari_kspace.physics.fourier import power, to_image
from napari_kspace.physics.odd_even import aligned

_AMBIGUOUS = (
    "The ghost was about as strong as the object, so the image may have moved by half the field "
    "of view."
)


@dataclass(frozen=True, eq=False)
class OddEven(Term):
    """The phase between the two sets of lines, in each column."""

    artifact = "nyquist_ghost"
    needs_image = False
    is_reversed: BoolArray
    phase: Array

    def describe(self, plane: Plane) -> str:
        return (
            f"Odd and even lines differ in phase, which puts {self._percent(plane):.2g} % of the "
            "object's amplitude half the field of view away."
        )

    def cleaned(self, kspace: ComplexArray) -> ComplexArray:
        return aligned(kspace, self.is_reversed, self.phase)

    def removed(self, plane: Plane, others: Sequence[Term], tick: Tick) -> CorrectedPlane:
        percent = self._percent(plane)
        return CorrectedPlane(
            self.cleaned(plane.kspace) * plane.mask,
            plane.mask,
            metrics={"ghost_percent": percent},
            extras={"phase": self.phase},
            notes=(_AMBIGUOUS,) if percent > 50 else (),
        )

    def _percent(self, plane: Plane) -> float:
        profile = power(to_image(plane.kspace, (-1,))).sum(axis=0)
        return float(100 * np.sqrt(np.average(np.sin(self.phase / 2) ** 2, weights=profile)))


def starts(plane: Plane, tick: Tick, interleaves: int | None = None) -> Iterator[OddEven]:
    mask = as_measured(plane)
    lines = replace(plane, kspace=plane.kspace * mask, mask=mask)
    if not obstacle(lines) and (found := find_phase(lines, interleaves)):
        yield OddEven(*found)
