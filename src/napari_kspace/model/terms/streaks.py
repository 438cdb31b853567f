"""Gaps between readouts, which plain gridding leaves empty, and the fitted image fills."""

from collections.abc import Iterator
from dataclasses import dataclass

from napari_kspace.engine.method import Plane, Tick
from napari_kspace.model.off_grid import MeasuredOffGrid
from napari_kspace.model.term import Term


@dataclass(frozen=True, eq=False)
class Streaks(Term):
    """It has no parameters. A model without it is scored with the errors of gridding."""

    artifact = "streaks"
    needs_image = False
    fills_gaps = True

    def describe(self, plane: Plane) -> str:
        return "The readouts leave gaps in k-space, which gridding shows as streaks."


def starts(plane: Plane, tick: Tick) -> Iterator[Streaks]:
    if MeasuredOffGrid.of(plane).has_gaps:
        yield Streaks()
