"""Layers that were drawn on a scan, as a .kspace.h5 file keeps them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from napari_kspace.physics.arrays import Array


@dataclass(frozen=True, eq=False)
class Drawing:
    """Save them with `writing.write_drawn`, and get them back from `reading.saved_drawings`."""

    name: str
    kind: Literal["shapes", "labels"]
    arrays: tuple[Array, ...]
    """The (vertex, axis) array of each shape, or the one array of the labels."""
    details: Mapping[str, Any] = field(default_factory=dict)
    """Anything that JSON can hold, such as the shapes' types, the layer's role and its scale."""
