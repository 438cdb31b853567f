"""The samples that a partial-Fourier scan measures."""

import numpy as np

from napari_kspace.core.arrays import BoolArray, Shape
from napari_kspace.core.axes import PLANE_AXES
from napari_kspace.core.errors import KspaceError


def partial_fourier_mask(
    shape: Shape, fraction: float, axis: str = "phase", side: str = "low"
) -> BoolArray:
    """Return the (phase, read) mask that keeps a fraction of the lines, and always the centre.

    `side` is the one that is missing: ``"low"`` for negative frequencies, or ``"high"``.
    """
    if not 0.5 <= fraction <= 1:
        raise KspaceError(f"The partial-Fourier fraction must be from 0.5 to 1, not {fraction!r}.")
    if axis not in PLANE_AXES:
        raise KspaceError(f"axis must be 'phase' or 'read', not {axis!r}.")
    if side not in ("low", "high"):
        raise KspaceError(f"side must be 'low' or 'high', not {side!r}.")
    mask = np.ones(shape[-2:], bool)
    lines = mask if axis == "phase" else mask.T
    size, kept = len(lines), round(fraction * len(lines))
    if side == "low":
        lines[: min(size - kept, size // 2)] = False
    else:
        lines[max(kept, size // 2 + 1) :] = False
    return mask
