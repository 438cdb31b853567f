"""The multiband part of a Pulseq sequence: which slices each pulse excites, and their blips."""

import numpy as np

from napari_kspace.core.bands import Bands
from napari_kspace.physics.arrays import Array


def set_references(rows: Array, heights: Array) -> bool:
    """Return whether the image is multiband. If so, what single bands gave is its reference.

    `heights` is (readout, band), with NaN for the bands that a pulse lacks.
    """
    is_single = np.isnan(heights).any(axis=1)
    if heights.shape[1] == 1 or not rows["is_image"][~is_single].any():
        return False
    rows["is_reference"] = is_single & (rows["is_reference"] | rows["is_image"])
    rows["is_reference_navigator"] = is_single & (
        rows["is_reference_navigator"] | rows["is_navigator"]
    )
    for role in ("is_image", "is_navigator"):
        rows[role] &= ~is_single
    return True


def bands_of(rows: Array, heights: Array, blips: Array) -> tuple[Bands, float]:
    """Return them, and the slices' spacing in m. `blips` are the places along the slice axis."""
    image, heights, blips = (values[rows["is_image"]] for values in (rows, heights, blips))
    distance = float(np.median(np.diff(heights, axis=1)))
    own = image["slice"] == image["slice"][0]
    lines, firsts = np.unique(image["line"][own], return_index=True)
    steps = np.diff(blips[own][firsts]) / np.diff(lines)
    shift = float(distance * steps[np.abs(steps).argmin()]) if len(steps) else 0.0
    return Bands(heights.shape[1], shift), distance / len(np.unique(image["slice"]))
