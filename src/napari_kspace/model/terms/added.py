"""What the faults of a receiver share: they add a signal that does not come from the object."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from napari_kspace.engine.method import CorrectedPlane, Plane, Tick
from napari_kspace.model.prediction import direct_gain
from napari_kspace.model.term import Term
from napari_kspace.physics.arrays import BoolArray, ComplexArray


@dataclass(frozen=True, eq=False)
class AddedSignal(Term):
    """A signal on the scale of the plane that it was found in."""

    needs_image = False
    compact_along: ClassVar[tuple[int, ...]] = ()
    """The axes whose transform gathers the signal in few places."""
    signal: ComplexArray
    """(coil, phase, read)."""

    @property
    def replaced(self) -> BoolArray | bool:
        """The samples of which nothing measured is left."""
        return False

    def gain(self, plane: Plane) -> float:
        return direct_gain(plane.kspace, self.signal, plane.mask, self.compact_along)

    def cleaned(self, kspace: ComplexArray) -> ComplexArray:
        return np.asarray(kspace - self.signal)

    def removed(self, plane: Plane, others: Sequence[Term], tick: Tick) -> CorrectedPlane:
        extras = {"replaced": plane.mask & self.replaced}
        return CorrectedPlane(self.cleaned(plane.kspace), plane.mask, extras=extras)
