"""The contract of a term: one thing that may have happened to a scan, with its parameters.

    y = sample terms . Fourier . coil maps . object terms . x + noise

A term overrides only the parts that it has. It is immutable, and its parameters are in units of
the whole scan, so that it serves on any block of k-space.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from napari_kspace.engine.method import CorrectedPlane, Plane, Tick
from napari_kspace.model.encoding import Encoding
from napari_kspace.model.measured import Measured
from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray
from napari_kspace.physics.solvers import Prior


@dataclass(frozen=True, eq=False)
class Linearised:
    """The fit at its present parameters, as a term sees it."""

    block: Measured
    kept: BoolArray
    """Which of the measured readouts the block holds."""
    encoding: Encoding
    images: Array
    predicted: Array


@dataclass(frozen=True, eq=False)
class Derivatives:
    """How the samples follow a term's parameters, and their Gaussian prior.

    A change c of the parameters adds ``sum(changes * (design @ c))`` to each readout.
    """

    changes: Array
    """(kind, coil, readout, sample)."""
    design: Array
    """(readout, kind, parameter)."""
    precision: Array
    """(parameter, parameter), in units of the noise's variance."""
    slope: Array
    """(parameter,): half the gradient of the prior's cost, in the same units."""


class Term(ABC):
    """See the module."""

    artifact: ClassVar[str]
    """Its name in findings and reports. A model holds at most one term of each name."""
    needs_image: ClassVar[bool] = True
    """False for a term that `cleaned` removes."""
    fills_gaps: ClassVar[bool] = False
    """Whether the fitted image, and not plain gridding, fills k-space between readouts."""

    @property
    def blur_removed(self) -> float:
        """The fall of `starts.sharpness.blur`, for a term that prediction alone may not see."""
        return 0.0

    @abstractmethod
    def describe(self, plane: Plane) -> str:
        """Say in a sentence what happened."""

    def cleaned(self, kspace: ComplexArray) -> ComplexArray:
        """Return a plane's k-space without the term, if that needs no image. The fit sees this."""
        return kspace

    def calibrated(self, measured: Measured) -> Measured:
        """Replace the centre that the first coil maps come from, if the term has spoilt it."""
        return measured

    def applied(self, encoding: Encoding, block: Measured, kept: BoolArray) -> Encoding:
        """Put the term's operator into the encoding of a block."""
        return encoding

    def weights(self, measured: Measured) -> Array:
        """Return how much each readout counts, from 0 to 1."""
        return np.ones(len(measured.rows), np.float32)

    def remainder(self, fit: Linearised) -> Array | None:
        """Return the part of the samples that the operator leaves out, for speed."""
        return None

    def derivatives(self, fit: Linearised) -> Derivatives | None:
        """Return None if the parameters are to stay as the start found them."""
        return None

    def moved(self, change: Array, kept: BoolArray) -> Self:
        """Add a change to the parameters of `derivatives`."""
        return self

    def priors(self, images: Array, noise: float) -> list[Prior]:
        """Return a prior for each image that `applied` adds to the tissue's."""
        return []

    def refitted(self, images: Array, residuals: Array) -> Self:
        """Update the coil weights of those images, given the coils' residual images."""
        return self

    def could_be_tissue(self, coils: int) -> bool:
        """Whether what it takes away may be part of a still object, unless the coils disagree."""
        return False

    def refined(self, plane: Plane, others: Sequence["Term"], tick: Tick) -> Self:
        """Take the steps that are too costly for a term that may yet be turned down."""
        return self

    def removed(self, plane: Plane, others: Sequence["Term"], tick: Tick) -> CorrectedPlane:
        """Return what would have been measured without the term, and with the `others`."""
        return CorrectedPlane(self.cleaned(plane.kspace), plane.mask)


Start = Callable[[Plane, Tick], Iterable[Term]]
"""Proposes terms for one artifact, the simplest first. Later ones may never be asked for."""
