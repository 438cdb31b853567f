"""Adds the variables that hold sensing coils to a scan, as further channels."""

from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from napari_kspace.core.checks import checked_samples
from napari_kspace.core.errors import KspaceError
from napari_kspace.core.scan import Scan
from napari_kspace.io.bare.interpret import Interpretation
from napari_kspace.io.bare.stored import StoredArray
from napari_kspace.physics.arrays import shape_text


def with_sensors(found: Interpretation, arrays: Sequence[StoredArray], names: str) -> Scan:
    """Read each just as the scan was read, since noise gives no evidence for a guess."""
    others = [array for array in arrays if array.name != found.stored.read_as["variable"]]
    chosen: dict[str, StoredArray] = {}
    for name in map(str.strip, names.split(",")):
        matches = {a.name: a for a in others if a.name == name or fnmatchcase(a.name, name)}
        if not matches:
            held = ", ".join(array.name for array in others[:12]) or "none"
            raise KspaceError(f"No other variable is named {name!r}. The others are: {held}.")
        chosen |= matches
    channels = [found.scan.kspace[...]]
    for array in chosen.values():
        if array.shape != found.stored.shape:
            raise KspaceError(
                f"The sensor {array.name} is {shape_text(array.shape)}, and the scan is "
                f"{shape_text(found.stored.shape)}. Name only variables of the scan's size."
            )
        channels.append(found.convert(checked_samples(array.values())).kspace[...])
    note = f"Added {', '.join(chosen)} as sensors. They drown the image until it is repaired."
    kspace = np.concatenate(channels, axis=-3)
    return replace(found.scan, kspace=kspace, notes=(*found.scan.notes, note))
