"""The options that the ghost methods share, and their checks."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from napari_kspace.contours.stacks import carry_over
from napari_kspace.core.errors import KspaceError
from napari_kspace.core.sampling import SamplingPattern
from napari_kspace.core.scan import Scan, stack_shape
from napari_kspace.engine.method import Plane, Tick
from napari_kspace.engine.options import Numbers, array_option, option
from napari_kspace.io.reading import read_kspace
from napari_kspace.physics.arrays import Array, BoolArray
from napari_kspace.physics.fourier import root_sum_of_squares, to_image

NEAREST = 4
"""The smallest offset that is taken for a ghost and not for blur, in pixels."""

_LEAST_BACKGROUND = 0.01  # of the image
_MOST_OFFSETS = 16  # each has a kernel to fit, and a DTF to keep


@dataclass(frozen=True, kw_only=True)
class RegionOptions:
    """What every method takes."""

    support: Array | None = array_option(
        "The object's region, used as given. A slice on which it is empty is outlined from its "
        "neighbour. By default it is found.",
        dtype=np.bool_,
        axes=("phase", "read"),
    )
    reference: Array | None = array_option(
        "The same scan without motion, as a scan file or its k-space. It serves only to report C.",
        dtype=np.complex64,
        axes=("coil", "phase", "read"),
        load=read_kspace,
    )


@dataclass(frozen=True, kw_only=True)
class OffsetOptions(RegionOptions):
    """What the methods take that look for separate ghosts."""

    offsets: Numbers | None = option(
        None,
        "The distance of each ghost along the phase axis, positive toward higher rows, as in "
        "-73, 68. By default they are found.",
        unit="pixels",
    )


@dataclass(frozen=True, kw_only=True)
class ModelOptions(OffsetOptions):
    """What the methods take that give each ghost a DTF."""

    dtfs: Array | None = array_option(
        "The centred distortion transfer function of each offset. By default they are estimated.",
        dtype=np.complex64,
        axes=("ghost", "phase", "read"),
    )


_Options = TypeVar("_Options", bound=RegionOptions)


def prepare(scan: Scan, options: _Options, tick: Tick) -> tuple[Scan, _Options]:
    """Check what was given, and carry the support to the slices that lack one."""
    if isinstance(options, OffsetOptions) and options.offsets is not None:
        _check_offsets(options.offsets, scan.kspace.shape[-2])
    if isinstance(options, ModelOptions) and options.dtfs is not None:
        count = options.dtfs.shape[-3]
        if options.offsets is None or len(options.offsets) != count:
            raise KspaceError(f"There are {count} dtfs. Give one offset for each, in their order.")
    if (support := options.support) is None:
        return scan, options
    if check_support(support).any(axis=(-2, -1)).all():
        return scan, options
    support = np.broadcast_to(support, (*stack_shape(scan), *support.shape[-2:]))
    carried = carry_over(support, lambda at: root_sum_of_squares(to_image(scan.kspace[at])), tick)
    return scan, replace(options, support=carried)


def check_support(support: BoolArray) -> BoolArray:
    if not support.any():
        raise KspaceError("The support is empty. Outline the object, or leave the support out.")
    if support.mean(axis=(-2, -1)).max() > 1 - _LEAST_BACKGROUND:
        raise KspaceError(
            "The support leaves no background, which is where ghosts are measured. "
            "Outline the object more tightly."
        )
    return support


def check_unfolded(plane: Plane) -> None:
    if SamplingPattern.of(plane.mask).is_undersampled:
        raise KspaceError(
            "This scan is undersampled, so its copies are aliasing and not motion ghosts. "
            "Unfold it with sense first."
        )


def check_lines(plane: Plane, method: str) -> None:
    """Refuse a slice whose rows of k-space are not the lines that were measured."""
    check_unfolded(plane)
    if not plane.has_phase:
        raise KspaceError(
            f"{method} rescales the measured lines, which a magnitude image no longer has. "
            "Open the complex data, or use joint."
        )


def _check_offsets(offsets: Numbers, lines: int) -> None:
    if len(offsets) > _MOST_OFFSETS:
        raise KspaceError(f"There are {len(offsets)} offsets. Give at most {_MOST_OFFSETS}.")
    if beyond := [offset for offset in offsets if abs(offset) >= lines]:
        raise KspaceError(f"The offset {beyond[0]:g} exceeds the {lines} rows. Give it in pixels.")
    if close := [offset for offset in offsets if min(offset % lines, -offset % lines) < NEAREST]:
        raise KspaceError(
            f"A ghost at the offset {close[0]:g} lies on the object itself. "
            f"Give ghosts that are at least {NEAREST} pixels away."
        )
    places = np.sort(np.mod(offsets, lines))
    if (np.diff(places) < 1).any():
        raise KspaceError("Two offsets name the same ghost. Give each ghost once.")
