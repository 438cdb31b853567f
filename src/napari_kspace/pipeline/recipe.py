"""A recipe: the history of a result, as a JSON file that can be replayed on other scans."""

import json
import os
import warnings
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.provenance import OptionValue, Step
from napari_kspace.core.result import Result
from napari_kspace.core.scan import Scan
from napari_kspace.core.version import VERSION
from napari_kspace.engine.method import Family
from napari_kspace.engine.options import build
from napari_kspace.engine.runner import check_scan
from napari_kspace.io.options import ReadOptions
from napari_kspace.io.paths import user_path
from napari_kspace.io.text import write_text
from napari_kspace.methods import FAMILIES
from napari_kspace.pipeline import recipe_arrays
from napari_kspace.pipeline.recipe_steps import SIMULATE, repeatable

_FORMAT = "napari-kspace recipe"
_FORMAT_VERSION = 1
_MOST_BYTES = 2**31
_KEYS = {"format", "version", "written_by", "read", "phase_axis", "steps"}


@dataclass(frozen=True)
class Recipe:
    """Steps in order, and how their source was read."""

    steps: tuple[Step, ...]
    overrides: Mapping[str, OptionValue] = field(default_factory=dict)
    read_first: bool | None = None
    """The phase axis that the user chose for a plain image, which no file records."""

    @property
    def warning(self) -> str:
        """What to know before it is replayed, if anything."""
        if all(step.function != SIMULATE for step in self.steps):
            return ""
        return (
            "This recipe simulates artifacts, and adds them to every scan that it is run on. "
            "Unless you want that, delete its simulate step, or save it again."
        )

    @classmethod
    def of(cls, scan: Scan) -> "Recipe":
        if scan.origin is not None:
            return cls(scan.history, scan.origin.first_overrides)
        return cls(scan.history, {}, None if scan.has_phase else scan.geometry.read_first)

    def to_text(self) -> str:
        document: dict[str, Any] = {
            "format": _FORMAT,
            "version": _FORMAT_VERSION,
            "written_by": VERSION,
            "read": dict(self.overrides),
            **self.to_comparable(),
        }
        return json.dumps(document, indent=2) + "\n"

    def to_comparable(self) -> dict[str, Any]:
        """Return the JSON-ready part that decides the result."""
        axis = {None: None, False: "rows", True: "columns"}[self.read_first]
        steps = [{**vars(step), "options": _encoded(step.options)} for step in self.steps]
        return {"read": dict(self.overrides), "phase_axis": axis, "steps": steps}


def save_recipe(
    path: str | os.PathLike[str],
    scan_or_result: Scan | Result,
    *,
    overwrite: bool = False,
    drawings: bool = False,
) -> Path:
    """Save the corrections that led to a result, for ``correct(scan, recipe=path)`` to repeat.

    Options that were left automatic stay so. Simulated artifacts are left out. So are outlines and
    other drawings, which fit only their own scan, unless `drawings` is true. A warning names what
    was left out.
    """
    scan = scan_or_result.scan if isinstance(scan_or_result, Result) else scan_or_result
    check_scan(scan, "save_recipe")
    target = user_path(path)
    if left_out := write_recipe(target, scan, overwrite, drawings):
        warnings.warn(left_out, stacklevel=2)
    return target


def write_recipe(target: Path, scan: Scan, overwrite: bool, drawings: bool) -> str:
    """Save a scan's recipe, and say what was left out of it."""
    steps, left_out = repeatable(scan.history, drawings)
    if not steps:
        simulated = " Simulated artifacts are no part of one." if scan.history else ""
        raise KspaceError(f"Nothing was corrected in this scan, so it has no recipe.{simulated}")
    if target.suffix.lower() != ".json":
        raise KspaceError(f"A recipe is a JSON file. End {target.name} in .json.")
    write_text(target, replace(Recipe.of(scan), steps=steps).to_text(), overwrite)
    return left_out


def load_recipe(path: str | os.PathLike[str]) -> Recipe:
    """Read a recipe, and give its warning."""
    recipe = read_recipe(path)
    if recipe.warning:
        warnings.warn(recipe.warning, stacklevel=2)
    return recipe


def read_recipe(path: str | os.PathLike[str]) -> Recipe:
    """Check every step, so that a mistake shows before any work."""
    source = user_path(path)
    try:
        with source.open("rb") as file:
            if os.fstat(file.fileno()).st_size > _MOST_BYTES or b"{" not in file.read(4096):
                raise KspaceError("It is not a recipe. Save one from a result.")
        # From bytes, json tells UTF-8 from UTF-16 and drops a byte-order mark.
        return _parse(json.loads(source.read_bytes(), object_pairs_hook=_without_repeats))
    except OSError as error:
        cause = f"It cannot be opened ({error.strerror}). Check the path."
    except json.JSONDecodeError as error:
        cause = f"It is not valid JSON at line {error.lineno} ({error.msg}). Correct that line."
    except (ValueError, RecursionError):
        cause = "It is not JSON in UTF-8 or UTF-16. Save it again as UTF-8."
    except KspaceError as error:
        cause = str(error)
    raise KspaceError(f"{source.name or source}: {cause}")


def family_of(function: str) -> Family:
    for family in FAMILIES:
        if family.function == function:
            return family
    names = ", ".join(family.function for family in FAMILIES)
    raise KspaceError(f"There is no function {function!r}. Choose from: {names}.")


def _encoded(options: Mapping[str, OptionValue]) -> dict[str, object]:
    return {
        name: recipe_arrays.encode(value) if isinstance(value, np.ndarray) else value
        for name, value in options.items()
    }


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for name, value in pairs:
        if name in entries:
            raise KspaceError(f"It gives {name!r} twice in one place. Remove one.")
        entries[name] = value
    return entries


def _parse(document: Any) -> Recipe:
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise KspaceError(f'It is not a recipe, which starts with "format": "{_FORMAT}".')
    if document.get("version") != _FORMAT_VERSION:
        raise KspaceError(
            f"Its format version is {document.get('version')!r}, and this release reads version "
            f"{_FORMAT_VERSION}. Upgrade napari-kspace, or correct the number."
        )
    _check_keys(document, _KEYS, "A recipe")
    steps, overrides = document.get("steps"), document.get("read") or {}
    if not isinstance(steps, list) or not steps or not isinstance(overrides, dict):
        raise KspaceError('"steps" must be a list of at least one step, and "read" an object.')
    build(ReadOptions, overrides, "read")
    if (axis := document.get("phase_axis")) not in (None, "rows", "columns"):
        raise KspaceError(f'"phase_axis" must be "rows", "columns" or null, not {axis!r}.')
    parsed = []
    for number, step in enumerate(steps, 1):
        try:
            parsed.append(_parse_step(step))
        except KspaceError as error:
            raise KspaceError(f"In step {number}: {error}") from None
    return Recipe(tuple(parsed), overrides, None if axis is None else axis == "columns")


def _parse_step(step: Any) -> Step:
    if not isinstance(step, dict) or not isinstance(step.get("options", {}), dict):
        raise KspaceError('Give an object with "function", "method" and an object of "options".')
    _check_keys(step, {"function", "method", "options"}, "A step")
    family = family_of(step.get("function", ""))
    method = family.method(step.get("method", family.default))
    arrays = {option.name for option in method.declared_options if option.array}
    values = {
        name: _parse_array(name, value) if name in arrays and value is not None else value
        for name, value in step.get("options", {}).items()
    }
    options = build(method.options, values, f"The method {method.name}")
    return Step(family.function, method.name, dict(vars(options)))


def _parse_array(name: str, entry: Any) -> object:
    # A path is refused too: the result would depend on a file that the recipe does not hold.
    if not isinstance(entry, dict | list):
        raise KspaceError(f"{name} must be an array that is written out in the recipe.")
    try:
        return recipe_arrays.decode(entry) if isinstance(entry, dict) else entry
    except (ValueError, TypeError, LookupError, OverflowError, zlib.error) as error:
        raise KspaceError(f"The array {name} is damaged ({error}). Save it again.") from None


def _check_keys(entries: dict[str, Any], known: set[str], owner: str) -> None:
    if unknown := sorted(entries.keys() - known):
        raise KspaceError(f"{owner} has no {unknown[0]!r}. It takes {', '.join(sorted(known))}.")
