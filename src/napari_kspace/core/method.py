"""The contract between a method and the runner."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from napari_kspace.core.arrays import Array, BoolArray, ComplexArray
from napari_kspace.core.errors import KspaceError
from napari_kspace.core.options import Option, declared

Tick = Callable[[float], None]
"""A method calls this at each step with the fraction done. It raises once the run is cancelled."""

_Options = TypeVar("_Options")


@dataclass(frozen=True)
class Plane:
    """One slice, scaled so that the bright parts of its image are near 1."""

    kspace: ComplexArray
    """(coil, phase, read)."""
    mask: BoolArray
    """(phase, read)."""


@dataclass(frozen=True)
class CorrectedPlane:
    """A method's answer for one slice, on the scale of the plane that it was given."""

    kspace: ComplexArray
    mask: BoolArray
    metrics: Mapping[str, float] = field(default_factory=dict)
    """Numbers that do not depend on the scale of the data."""
    extras: Mapping[str, Array] = field(default_factory=dict)
    """Arrays that do not depend on it either."""
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Method(Generic[_Options]):
    """A function on one slice, with its name and options."""

    name: str
    summary: str
    options: type[_Options]
    correct: Callable[[Plane, _Options, Tick], CorrectedPlane]

    @property
    def declared_options(self) -> tuple[Option, ...]:
        return declared(self.options)


@dataclass(frozen=True, kw_only=True)
class Family:
    """The methods against one artifact. Each family has a function, a command and a widget."""

    function: str
    summary: str
    methods: tuple[Method[Any], ...]
    """The first is the default."""

    @property
    def default(self) -> str:
        return self.methods[0].name

    def method(self, name: str) -> Method[Any]:
        for method in self.methods:
            if method.name == name:
                return method
        names = ", ".join(method.name for method in self.methods)
        raise KspaceError(f"{self.function} has no method {name!r}. Choose from: {names}.")
