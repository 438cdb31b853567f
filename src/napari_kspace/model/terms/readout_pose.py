"""A head that moves between spokes, spiral arms or blades, all of which see the centre of k-space.

One spoke hardly shows a shift across itself. So the poses have a prior on the size of their changes
in time, which lets them rest, drift or jump.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from napari_kspace.engine.method import Plane, Tick
from napari_kspace.model.encoding import Encoding
from napari_kspace.model.measured import Measured
from napari_kspace.model.off_grid import MeasuredOffGrid
from napari_kspace.model.term import Derivatives, Linearised, Term
from napari_kspace.model.terms.along_paths import PathTerm, displaced, settled
from napari_kspace.model.terms.delays import from_echoes
from napari_kspace.model.terms.pose import Pose
from napari_kspace.physics.arrays import BoolArray
from napari_kspace.physics.trajectories import blade_numbers

_MOST_STATES = 256  # more follow quick moves closer, and cost their cube
# The cost of a change of one pixel or degree, and the change below which it grows as its square.
_STIFFNESS, _REST = 20.0, 0.02
_NEGLIGIBLE = 0.1  # pixels or degrees


@dataclass(frozen=True, eq=False)
class ReadoutPose(PathTerm, Pose):
    """Each function of its basis marks a blade, or a run of readouts."""

    def applied(self, encoding: Encoding, block: Measured, kept: BoolArray) -> Encoding:
        return displaced(encoding, poses=self.poses)

    def derivatives(self, fit: Linearised) -> Derivatives:
        free = super().derivatives(fit)
        assert free is not None
        states = self.poses[self.basis.argmax(axis=0)]
        differences = np.diff(np.eye(len(states)), axis=0)
        costs = _STIFFNESS / np.sqrt(np.square(differences @ states).sum(axis=1) + _REST**2)
        smoothness = np.kron(np.eye(3), differences.T * costs @ differences)
        slope = smoothness @ states.T.ravel()
        return replace(free, precision=free.precision + smoothness, slope=slope)

    def refined(self, plane: Plane, others: Sequence[Term], tick: Tick) -> Self:
        """Its start saw the samples without the other terms, whose removal knew no motion."""
        if not any(term.needs_image for term in others):
            return self
        return cast("Self", settled(MeasuredOffGrid.of(plane), [self, *others], tick)[0])


def starts(plane: Plane, tick: Tick) -> Iterator[ReadoutPose]:
    measured = MeasuredOffGrid.of(plane)
    blades = blade_numbers(measured.grid.points)
    states = blades * min(blades[-1] + 1, _MOST_STATES) // (blades[-1] + 1)
    if not states[-1]:
        return
    motion = "shots" if blades[-1] + 1 < len(blades) else "jerks"
    pose = ReadoutPose(motion, np.zeros((len(states), 3)), np.eye(states[-1] + 1)[states])
    # Delays would pass for a motion that follows each spoke's angle.
    found = settled(measured, [pose, from_echoes(measured)], tick)[0]
    assert isinstance(found, ReadoutPose)
    if np.ptp(found.poses, axis=0).max() > _NEGLIGIBLE:
        yield found
