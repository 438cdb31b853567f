"""The grid on which k-space is extrapolated, and the way back to the scan's own."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy

from napari_kspace.core.arrays import BoolArray, ComplexArray, Shape, shape_text
from napari_kspace.core.axes import PLANE_AXES
from napari_kspace.core.errors import KspaceError
from napari_kspace.core.fourier import frequencies, resize_centred, to_image, to_kspace, zero_fill
from napari_kspace.core.method import Plane
from napari_kspace.core.options import option
from napari_kspace.core.sampling import SamplingPattern

# A grid this many times the measured extent has room to extrapolate into.
_ROOM = 1.25
_REFINEMENT = 2
# Over all coils. The solvers hold about a dozen such arrays, at 8 bytes a sample.
_MOST_SAMPLES = 2**27


@dataclass(frozen=True, kw_only=True)
class RingingOptions:
    """What every ringing method takes."""

    zoom: int = option(
        1, "Makes the result's grid finer than the scan's.", unit="times", limits=(1, 8)
    )
    along: Literal["auto", "phase", "read", "both"] = option(
        "auto",
        "The axes to correct. auto takes those that are zero-padded, or both if neither is.",
        advanced=True,
    )


@dataclass(frozen=True)
class WorkingGrid:
    """A plane, zero-filled to a grid with room for the frequencies that were cut off."""

    kspace: ComplexArray
    measured: BoolArray
    unknown: BoolArray
    """The samples to estimate. Padding along an axis that is left alone is not among them."""
    output_shape: Shape
    notes: tuple[str, ...]

    @classmethod
    def of(cls, plane: Plane, options: RingingOptions) -> "WorkingGrid":
        pattern = SamplingPattern.of(plane.mask)
        output = tuple(options.zoom * size for size in plane.mask.shape)
        padded = [
            size >= _ROOM * extent for size, extent in zip(output, pattern.extent, strict=True)
        ]
        if options.along == "auto":
            active = padded if any(padded) else [True, True]
        else:
            active = [options.along in (axis, "both") for axis in PLANE_AXES]
        shape = tuple(
            size * (_REFINEMENT if wanted and not has_room else 1)
            for size, wanted, has_room in zip(output, active, padded, strict=True)
        )
        if len(plane.kspace) * math.prod(shape) > _MOST_SAMPLES:
            raise KspaceError(
                f"A working grid of {shape_text((len(plane.kspace), *shape))} (coil, phase, read) "
                f"is over the limit of {_MOST_SAMPLES} samples. Lower zoom, or use fewer coils."
            )
        measured = resize_centred(plane.mask, shape)
        reach = [
            np.ones(size, bool) if wanted else _within(size, axis.first, axis.last)
            for size, wanted, axis in zip(shape, active, (pattern.phase, pattern.read), strict=True)
        ]
        notes = []
        if pattern.is_undersampled:
            notes.append(
                "The scan is undersampled. Its gaps were filled too, which is no substitute for "
                "a parallel-imaging reconstruction: aliasing remains."
            )
        if shape != output:
            notes.append(
                "With too little zero padding to fill, k-space was extrapolated on a finer grid "
                "and the image averaged back. zoom 2 keeps that finer detail."
            )
        unknown = np.outer(*reach) & ~measured
        return cls(zero_fill(plane.kspace, shape), measured, unknown, output, tuple(notes))

    @property
    def output_mask(self) -> BoolArray:
        return resize_centred(self.measured | self.unknown, self.output_shape)

    def to_output(self, kspace: ComplexArray) -> ComplexArray:
        """Average the image over each output pixel. Cropping k-space would ring again."""
        if kspace.shape[-2:] == self.output_shape:
            return kspace
        image = to_image(kspace)
        for axis, size in zip((-2, -1), self.output_shape, strict=True):
            if image.shape[axis] != size:
                # An output pixel covers the fine pixel at its centre, and half of each neighbour.
                image = scipy.ndimage.convolve1d(image, [0.25, 0.5, 0.25], axis, mode="wrap")
                image = image.take(size + _REFINEMENT * frequencies(size), axis=axis)
        return to_kspace(image) * self.output_mask


def _within(size: int, first: int, last: int) -> BoolArray:
    lines = frequencies(size)
    return (first <= lines) & (lines <= last)
