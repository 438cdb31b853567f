"""What the non-iterative methods share: an operator that is made once and applied to frames."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.engine.method import CorrectedPlane, Method, Plane, Tick
from napari_kspace.methods.sense.cache import Cache
from napari_kspace.methods.sense.calibration import prepare
from napari_kspace.methods.sense.coils import CoilModel
from napari_kspace.methods.sense.folding import Folding, g_factor, gram, inverse
from napari_kspace.methods.sense.lattice import find_lattice
from napari_kspace.methods.sense.options import CoilOptions, PriorOptions
from napari_kspace.methods.sense.pattern import has_gaps
from napari_kspace.methods.sense.plans import plan
from napari_kspace.methods.sense.problem import FLAT, NO_CALIBRATION, NOTHING_SKIPPED, Problem
from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray, FloatArray
from napari_kspace.physics.coils.grids import regridded
from napari_kspace.physics.coils.ratio import low_resolution
from napari_kspace.physics.coils.whitening import mix
from napari_kspace.physics.fourier import power

# Automatic weights move in steps, so that the frames of a series can share an operator.
_STEPS_PER_OCTAVE = 3
_LEAST_SIGNAL = 0.1  # of the power: bounds the weight where the noise seems to be all of it


@dataclass(frozen=True, eq=False)
class System:
    """The paper's ``y = A x + n`` with white noise. Images lie on the folding's grid."""

    folding: Folding
    coils: CoilModel

    @cached_property
    def support(self) -> BoolArray:
        return self.coils.support(self.folding.grid)

    @cached_property
    def maps(self) -> ComplexArray:
        return np.asarray(self.coils.maps(self.folding.grid) * self.support)

    @cached_property
    def encoding(self) -> ComplexArray:
        return self.folding.encoding(self.maps)

    @cached_property
    def mean(self) -> ComplexArray:
        """The calibration image, combined with the maps so that it has their phase."""
        assert self.coils.block is not None
        images = low_resolution(self.coils.block, self.folding.grid, FLAT)
        return np.asarray((self.maps.conj() * images).sum(axis=0))

    def plain_g_factor(self) -> FloatArray:
        normal = gram(self.encoding)
        return self.folding.image(g_factor(normal, inverse(normal)))


@dataclass(frozen=True)
class Solver:
    """The paper's ``x = G y + g``."""

    apply: Callable[[ComplexArray], Array]
    """From folded virtual coil images to an image."""
    constant: Array | None
    """For the calibration at its own scale. None if the prior mean is zero."""
    g_factor: FloatArray


@dataclass(frozen=True)
class Operator:
    """A solver, with the scale and phase of the calibration within one frame."""

    system: System
    solver: Solver
    gain: complex
    chosen: Mapping[str, float]

    def unfold(self, lines: Array, scale: float = 1.0) -> ComplexArray:
        """Unfold the lattice's lines of all coils, given at `scale` times the plane's scale."""
        system = self.system
        image = self.solver.apply(system.folding.fold(mix(system.coils.reduce, lines)))
        if self.solver.constant is not None:
            image = image + self.solver.constant * (self.gain * scale)
        return np.asarray(image, np.complex64)


_solvers: Cache[tuple[System, Solver]] = Cache(2)  # few, since one can take gigabytes


@dataclass(frozen=True, kw_only=True)
class DirectMethod:
    """A method whose answer is linear in the data."""

    name: str
    title: str
    summary: str
    options: type[CoilOptions]
    factorise: Callable[..., Solver]
    """Takes the system, `tick`, and the method's own options by name."""
    has_mean: bool = False
    strength: float = 1.0
    """The automatic weight, over the ratio of the noise's variance to the prior's.

    More leaves less noise, and more blur and aliasing.
    """

    @property
    def method(self) -> Method[Any]:
        return Method(
            name=self.name,
            title=self.title,
            summary=self.summary,
            options=self.options,
            correct=self._correct,
            plan=partial(plan, self.name, self._correct),
            prepare=prepare,
        )

    def operator(self, plane: Plane, options: CoilOptions, tick: Tick) -> tuple[Problem, Operator]:
        if (lattice := find_lattice(plane.mask)) is None:
            raise KspaceError(
                f"{self.name} needs lines that are evenly spaced, and this "
                "scan's are not. Use adaptive, which takes any pattern."
            )
        problem = Problem.of(plane, options, tick)
        if self.has_mean and problem.coils.block is None:
            raise KspaceError(
                f"{NO_CALIBRATION} {self.name} takes its prior from it, so give calibration, or "
                "use adaptive."
            )
        gain, expected = problem.fitted_calibration() if self.has_mean else (0j, 0.0)
        own = {k: v for k, v in vars(options).items() if k not in vars(CoilOptions())}
        if isinstance(options, PriorOptions) and options.weight is None:
            own["weight"] = self.strength * _noise_to_signal(problem, expected)

        def make() -> tuple[System, Solver]:
            system = System(Folding(lattice, problem.shape), problem.coils)
            return system, self.factorise(system, tick, **own)

        key = (self.name, problem.coils, lattice, problem.shape, *own.items())
        return problem, Operator(*_solvers.get(key, (), make), gain, own)

    def _correct(self, plane: Plane, options: CoilOptions, tick: Tick) -> CorrectedPlane:
        if not has_gaps(plane.mask):
            return CorrectedPlane.unchanged(plane, NOTHING_SKIPPED)
        problem, operator = self.operator(plane, options, tick)
        tick(0.9)
        image = operator.unfold(operator.system.folding.lines(plane.kspace))
        g_map = regridded(operator.solver.g_factor, plane.mask.shape)
        return problem.corrected(operator.system.maps * image, g_map, operator.chosen)


def solve_by_sets(system: System, precision: Array | float, has_mean: bool = False) -> Solver:
    """Precompute ``G`` and ``g`` for a prior in which pixels are independent."""
    folding, encoding = system.folding, system.encoding
    normal = gram(encoding)
    precision = folding.sets(np.broadcast_to(precision, folding.grid))
    inverted = inverse(normal, precision)
    matrix = np.einsum("yxab,cbyx->acyx", inverted, encoding.conj()).astype(np.complex64, order="C")
    constant = None
    if has_mean:
        of_mean = np.einsum("yxab,byx->ayx", inverted, precision * folding.sets(system.mean))
        constant = folding.image(of_mean.astype(np.complex64))
    return Solver(
        lambda folded: folding.image((matrix * folded).sum(axis=1)),
        constant,
        folding.image(g_factor(normal, inverted @ normal @ inverted)),
    )


def _noise_to_signal(problem: Problem, expected: Array | float) -> float:
    """Return the noise's variance over that of a pixel of the object about the prior mean."""
    energy = power(problem.samples - expected)
    assert problem.lattice is not None
    total = float(energy[problem.mask & problem.lattice.mask(problem.shape)].mean())
    signal = max(total - len(problem.samples) * problem.noise, _LEAST_SIGNAL * total, 1e-12)
    ratio = problem.noise * float(problem.coils.region.mean()) / signal
    return float(2 ** (round(_STEPS_PER_OCTAVE * math.log2(ratio)) / _STEPS_PER_OCTAVE))
