"""Where a scan came from, and what has been done to it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from napari_kspace.core.arrays import Shape
from napari_kspace.core.options import OptionValue


@dataclass(frozen=True, kw_only=True)
class Stored:
    """A bare array as its file holds it, and what it was taken to be."""

    shape: Shape
    type: str
    variables: tuple[str, ...]
    """The arrays in the file that could be read as a scan."""
    read_as: Mapping[str, str]
    """The variable, axes and domain, whether guessed or given."""


@dataclass(frozen=True, kw_only=True)
class Origin:
    """The file behind a scan."""

    path: Path
    format: str
    overrides: Mapping[str, OptionValue]
    """The arguments that ``read`` was given."""
    stored: Stored


@dataclass(frozen=True)
class Step:
    """One correction: ``function(scan, method, **options)`` repeats it."""

    function: str
    method: str
    options: Mapping[str, OptionValue]
