"""The samples that a partial-Fourier scan measures."""

from dataclasses import replace

import numpy as np

from napari_kspace.core.arrays import BoolArray, Shape
from napari_kspace.core.axes import PLANE_AXES
from napari_kspace.core.errors import KspaceError
from napari_kspace.core.fourier import resize_centred
from napari_kspace.core.lazy import map_planes
from napari_kspace.core.sampling import SamplingPattern
from napari_kspace.core.scan import Scan, stack_shape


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


def cut_short(scan: Scan, fraction: float, axes: tuple[str, ...] = ("phase",)) -> Scan:
    """Drop the low side of the measured extent. A lazy scan stays lazy."""
    shape = scan.kspace.shape[-2:]
    measured = np.broadcast_to(scan.mask.any(axis=tuple(range(scan.mask.ndim - 2))), shape)
    extent = SamplingPattern.of(measured).extent
    block = np.logical_and.reduce([partial_fourier_mask(extent, fraction, axis) for axis in axes])
    kept, order = resize_centred(block, shape), scan.acquisition_order
    if order is not None:
        order = order[kept[order + shape[0] // 2].any(axis=1)]
    return replace(
        scan,
        kspace=map_planes(lambda plane: plane * kept, scan.kspace, stack_shape(scan)),
        mask=scan.mask & kept,
        acquisition_order=order,
        notes=(*scan.notes, f"Cut to {fraction:.3g} of the lines along {' and '.join(axes)}."),
        phantom=None,
    )
