"""Where a scan came from, and what has been done to it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from napari_kspace.physics.arrays import Array, Shape

OptionValue = bool | int | float | str | tuple[float, ...] | Array | None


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
    takes: tuple[str, ...] = ()
    """The overrides that apply to its format."""
    stored: Stored | None = None
    identity: str = ""
    """Tells a DICOM series from any other, for the headers of a derived one."""
    header: object = None
    """A NIfTI or MIF file's, for a corrected one."""
    sidecars: Mapping[str, bytes] = field(default_factory=dict)
    """The JSON, bval and bvec files beside a NIfTI file, by their extensions."""
    is_pair: bool = False
    """Whether the scan joins a magnitude file and a phase file."""
    inherited: Mapping[str, OptionValue] = field(default_factory=dict)
    """For our own format: the overrides with which the scan was first read."""

    @property
    def first_overrides(self) -> Mapping[str, OptionValue]:
        return self.inherited or self.overrides

    @property
    def stem(self) -> str:
        return stem_of(self.path)


def stem_of(path: Path) -> str:
    """Return a scan's name: a folder's whole, and a file's without its extensions."""
    for ending in (".nii.gz", ".mif.gz", ".kspace.h5"):
        if path.name.lower().endswith(ending):
            return path.name[: -len(ending)]
    return path.name if path.is_dir() else path.stem


@dataclass(frozen=True, eq=False)
class Step:
    """One correction: ``function(scan, method, **options)`` repeats it."""

    function: str
    method: str
    options: Mapping[str, OptionValue]

    def __eq__(self, other: object) -> bool:
        # Options can be arrays, which the generated method cannot compare.
        return (
            isinstance(other, Step)
            and (self.function, self.method) == (other.function, other.method)
            and self.options.keys() == other.options.keys()
            and all(
                np.array_equal(np.asarray(value), np.asarray(other.options[name]))
                for name, value in self.options.items()
            )
        )
