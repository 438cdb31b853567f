"""The contract between a method and the runner."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, Literal, TypeVar

from napari_kspace.core.axes import PLANE_AXES
from napari_kspace.core.errors import KspaceError
from napari_kspace.core.lazy import Stack
from napari_kspace.core.off_grid import Trajectory
from napari_kspace.core.provenance import OptionValue
from napari_kspace.core.scan import Scan
from napari_kspace.core.volume import Check
from napari_kspace.engine.options import Option, build, declared
from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray, Shape

Tick = Callable[[float], None]
"""A method calls this at each step with the fraction done. It raises once the run is cancelled."""

_Options = TypeVar("_Options")


def part_of(tick: Tick, index: int, count: int) -> Tick:
    """Return the tick of one of several equal stages."""
    return lambda fraction: tick((index + fraction) / count)


@dataclass(frozen=True)
class Plane:
    """One slice, scaled so that the bright parts of its image are near 1. It is read-only."""

    kspace: ComplexArray
    """(coil, phase, read)."""
    mask: BoolArray
    """(phase, read)."""
    scale: float = 1.0
    """What the data were divided by. An option in the data's units needs the same."""
    has_phase: bool = True
    calibration: ComplexArray | None = None
    """A separate reference scan, (coil, phase, read) on its own grid, scaled like `kspace`."""
    noise_covariance: ComplexArray | None = None
    """(coil, coil), of one sample of `kspace` as scaled."""
    acquisition_order: Array | None = None
    """The measured lines in time order, each as its offset from the centre line."""
    index: Shape = ()
    """Its place in the stack."""
    aspect: float = 1.0
    """A pixel's size along the phase axis over its size along the readout."""
    phantom: Mapping[str, OptionValue] | None = None
    """The options of `phantom`, if that made the plane and nothing has changed it since."""
    shots: Array | None = None
    """(phase,). The shot that acquired each line, counted in time order, or -1."""
    breathing: Array | None = None
    """(phase,). A belt's or navigator's signal at each line, or NaN."""
    acquired_lines: BoolArray | None = None
    """(phase,). The lines that the scanner measured, if a correction has filled others."""
    is_volume: bool = False
    """Whether it is part of a 3D scan, where no line of a slice is a single moment."""
    axes: tuple[str, str] = PLANE_AXES
    """Across a 3D scan's readout, partitions take the place of the readout."""
    trajectory: Trajectory | None = None
    """If it is set, `kspace` and `mask` are the samples along it, (coil, readout, sample)."""


@dataclass(frozen=True)
class CorrectedPlane:
    """A method's answer for one slice, on the scale of the plane that it was given."""

    kspace: ComplexArray
    mask: BoolArray
    metrics: Mapping[str, object] = field(default_factory=dict)
    """Numbers, or lists of them, that do not depend on the scale of the data."""
    extras: Mapping[str, Array] = field(default_factory=dict)
    """Arrays that do not depend on it either."""
    images: Mapping[str, Array] = field(default_factory=dict)
    """Further extras, which get the scale of the data back. ``navigators`` and ``samples`` go to
    the scan."""
    chosen: Mapping[str, object] = field(default_factory=dict)
    """The values taken for options that were left automatic."""
    notes: tuple[str, ...] = ()
    changed: bool = True

    @classmethod
    def unchanged(cls, plane: Plane, reason: str, **details: Any) -> "CorrectedPlane":
        """Say that there is nothing to correct. The runner keeps the plane bit for bit."""
        return cls(plane.kspace, plane.mask, notes=(reason,), changed=False, **details)


Correct = Callable[[Plane, _Options, Tick], CorrectedPlane]
Across = Literal["slice", "read"]


@dataclass(frozen=True)
class Sweep:
    """One pass over a scan's slices, or over the (phase, partition) planes across its readout."""

    across: Across
    options: Any
    correct: Correct[Any] | None = None
    """By default, the method's own."""
    indices: tuple[Shape, ...] | None = None
    """For a sweep that only looks, the planes to look at. By default, all."""


@dataclass(frozen=True)
class ImageSweep:
    """One pass over the fully sampled real images of one coil, which skips k-space."""

    options: Any
    correct: Callable[[Array, Any, Tick], Array]
    """Takes and gives float32 (plane, phase, read), on the data's own scale."""


@dataclass(frozen=True)
class Split:
    """A share of a 3D scan's k-space that is corrected apart, and added back."""

    share: Callable[[Array, Array, Array], Array]
    """Of (partition, phase, read), in cycles per voxel."""
    sweeps: tuple[Sweep, ...]


@dataclass(frozen=True)
class SweepPlan:
    """The axes that a method needs together. Sweeps across slices come first."""

    scan: Scan
    sweeps: tuple[Sweep, ...]
    split: Split | None = None
    chosen: Mapping[str, object] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    extras: Callable[[Scan], Mapping[str, Stack]] | None = None
    """Makes further extras from the corrected scan."""
    is_local: bool = True
    """Whether a voxel's result depends little on those far along the readout."""
    on_images: ImageSweep | None = None
    """A quicker way to the result of `sweeps`, which then do not run."""

    @property
    def every_sweep(self) -> tuple[Sweep, ...]:
        return self.sweeps + (self.split.sweeps if self.split else ())


@dataclass(frozen=True, kw_only=True)
class Method(Generic[_Options]):
    """A function on one slice, with its name and options."""

    name: str
    title: str = ""
    """What a widget calls it."""
    summary: str
    options: type[_Options]
    correct: Correct[_Options]
    plan: Callable[[Scan, _Options, Check], SweepPlan | None] | None = None
    """Says how to treat a 3D scan. Without a plan, every slice is corrected alone."""
    prepare: Callable[[Scan, _Options, Tick], tuple[Scan, _Options]] | None = None
    """Runs once before a sweep, for what its planes share. It may fill in scan or options."""
    finish: Callable[[Scan, _Options], Scan] | None = None
    """Updates what a changed scan says about itself, such as its noise."""

    @property
    def declared_options(self) -> tuple[Option, ...]:
        return declared(self.options)

    def checked_options(self, values: Mapping[str, object]) -> _Options:
        return build(self.options, values, f"The method {self.name}")


@dataclass(frozen=True, kw_only=True)
class Family:
    """The methods against one artifact. Each family has a function, a command and a widget."""

    function: str
    summary: str
    methods: tuple[Method[Any], ...]
    """The first is the default."""
    needs_processes: bool = False
    """Whether its methods take so many small steps in Python that threads gain little."""
    extras: Callable[[Scan, Scan], Mapping[str, Stack]] | None = None
    """Makes the extras that all of its methods share, from the source and the changed scan."""
    off_grid: Literal["refused", "gridded", "samples"] = "refused"
    """What its methods get of a scan with a trajectory. With samples, they take no other."""

    @property
    def default(self) -> str:
        return self.methods[0].name

    def method(self, name: str) -> Method[Any]:
        for method in self.methods:
            if method.name == name:
                return method
        names = ", ".join(method.name for method in self.methods)
        raise KspaceError(f"{self.function} has no method {name!r}. Choose from: {names}.")
