"""Separate ghosts: copies of each coil's image, shifted and filtered (Yang 1998, equation 3.5)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_kspace.core.sampling import SamplingPattern
from napari_kspace.engine.method import CorrectedPlane, Plane, Tick
from napari_kspace.model.encoding import Encoding
from napari_kspace.model.measured import Measured, measured_lines
from napari_kspace.model.starts.ghosts.search import GhostModel, fit_model
from napari_kspace.model.starts.ghosts.synthesis import ghosts_of
from napari_kspace.model.term import Term
from napari_kspace.physics.arrays import BoolArray, ComplexArray
from napari_kspace.physics.fourier import resize_centred
from napari_kspace.physics.ghosts import ghost_response


@dataclass(frozen=True, eq=False)
class Ghosts(Term):
    """Their kernels multiply k-space by ``1 + response``."""

    artifact = "ghosts"
    model: GhostModel

    def describe(self, plane: Plane) -> str:
        offsets = ", ".join(f"{offset:+.0f}" for offset in self.model.offsets)
        return f"The object repeats at {offsets} pixels along the phase axis."

    def applied(self, encoding: Encoding, block: Measured, kept: BoolArray) -> Encoding:
        return encoding.times(1 + resize_centred(self._response[block.rows], (block.grid.samples,)))

    def could_be_tissue(self, coils: int) -> bool:
        return True

    def removed(self, plane: Plane, others: Sequence[Term], tick: Tick) -> CorrectedPlane:
        ghosts = ghosts_of(plane, self._response, self.model.support, tick)
        return CorrectedPlane(plane.kspace - ghosts, plane.mask, extras={"dtfs": self.model.dtfs})

    @cached_property
    def _response(self) -> ComplexArray:
        return ghost_response(self.model.offsets, self.model.dtfs, self.model.support.shape)


def starts(plane: Plane, tick: Tick, support: BoolArray | None = None) -> Iterator[Ghosts]:
    if not SamplingPattern.of(plane.mask).is_undersampled:
        model = fit_model(plane, support, None, tick)
        if model.is_credible and not _folds_onto_object(plane, model.offsets):
            yield Ghosts(model)


def _folds_onto_object(plane: Plane, offsets: Sequence[float]) -> bool:
    """Whether the measured lines see these copies as the object, so that unfolding made them."""
    lines = np.flatnonzero(measured_lines(plane))
    period = len(plane.mask) / np.median(np.diff(lines))
    return bool((np.abs((np.add(offsets, period / 2) % period) - period / 2) < 1).all())
