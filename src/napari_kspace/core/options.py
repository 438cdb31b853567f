"""Options, declared once as dataclass fields. The API, widgets, flags and docs all read them."""

import dataclasses
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, cast, get_args, get_origin

import numpy as np

from napari_kspace.core.errors import KspaceError

OptionValue = bool | int | float | str | None

_Value = TypeVar("_Value")
_Options = TypeVar("_Options")


@dataclass(frozen=True, kw_only=True)
class Option:
    """All that is known about one option."""

    name: str
    kind: type
    default: OptionValue
    help: str
    unit: str
    limits: tuple[float, float] | None
    choices: tuple[str, ...]
    automatic: bool
    """Whether None is allowed, which leaves the choice to the program."""
    advanced: bool

    @property
    def allowed(self) -> str:
        """The valid values, in words."""
        if self.choices:
            return "one of " + ", ".join(self.choices)
        words = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
        span = " from {:g} to {:g}".format(*self.limits) if self.limits else ""
        return words[self.kind] + span

    @property
    def description(self) -> str:
        unit = f" Unit: {self.unit}." if self.unit else ""
        span = f" {self.allowed.capitalize()}." if self.limits else ""
        default = "" if self.default is None else f" Default: {self.default}."
        return self.help + unit + span + default

    def checked(self, value: object) -> OptionValue:
        """Return the value as a plain Python one, or say what is allowed."""
        if isinstance(value, np.generic):
            value = value.item()
        if value is None and self.automatic:
            return None
        if not self._accepts(value):
            raise KspaceError(f"{self.name} must be {self.allowed}, not {value!r}.")
        return cast("OptionValue", self.kind(value))

    def _accepts(self, value: object) -> bool:
        if self.kind in (bool, str):
            return isinstance(value, self.kind) and (not self.choices or value in self.choices)
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            return False
        low, high = self.limits or (-math.inf, math.inf)
        return low <= float(value) <= high and (self.kind is float or float(value).is_integer())


def option(
    default: _Value,
    help: str,
    *,
    unit: str = "",
    limits: tuple[float, float] | None = None,
    advanced: bool = False,
) -> _Value:
    """Declare a field of an options dataclass.

    Annotate it as bool, int, float, str or a Literal of strings, with ``| None`` if it can be
    automatic. Widgets fold advanced options away.
    """
    details = {"help": help, "unit": unit, "limits": limits, "advanced": advanced}
    return dataclasses.field(default=default, metadata=details)


def declared(options_class: type) -> tuple[Option, ...]:
    """List the options of a dataclass whose fields were made with `option`."""
    return tuple(_describe(field) for field in dataclasses.fields(options_class))


def build(options_class: type[_Options], values: Mapping[str, object], owner: str) -> _Options:
    """Check the values, and fill in the defaults."""
    known = {entry.name: entry for entry in declared(options_class)}
    if unknown := [name for name in values if name not in known]:
        raise KspaceError(f"{owner} has no option {unknown[0]!r}. It takes {', '.join(known)}.")
    return options_class(**{name: known[name].checked(value) for name, value in values.items()})


def _describe(field: dataclasses.Field[Any]) -> Option:
    hint: Any = field.type
    members = get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)
    (kind,) = (member for member in members if member is not NoneType)
    choices = get_args(kind) if get_origin(kind) is Literal else ()
    return Option(
        name=field.name,
        kind=str if choices else kind,
        default=cast("OptionValue", field.default),
        choices=choices,
        automatic=NoneType in members,
        **field.metadata,
    )
