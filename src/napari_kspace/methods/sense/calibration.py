"""Finds what calibrates a plane: its fully sampled centre, and its noise."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.sampling import mask_from_zeros
from napari_kspace.core.scan import Scan, plane_mask, stack_shape
from napari_kspace.engine.method import Plane, Tick
from napari_kspace.methods.sense.options import CalibrationOptions
from napari_kspace.methods.sense.pattern import LEAST_CALIBRATION, calibration_region, has_gaps
from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray, Shape
from napari_kspace.physics.coils.ratio import low_resolution, taper
from napari_kspace.physics.fourier import resize_centred, to_image
from napari_kspace.physics.noise import covariance, estimated_covariance

_TIME_AXES = ("repeat", "repetition", "frame", "time", "dynamic", "average", "cardiac_phase")
_SERIES_LINES = 32  # of a calibration that frames share. The maps use no more.
_LEAST_BACKGROUND_PIXELS = 64  # fewer leave the variance uncertain by over an eighth

_Options = TypeVar("_Options")


def prepare(scan: Scan, options: _Options, tick: Tick) -> tuple[Scan, _Options]:
    """Check the scan, and give the frames of a series one calibration and one noise estimate."""
    check_coils(scan)
    if not isinstance(options, CalibrationOptions):
        return scan, options  # bands are calibrated by their plan
    if options.calibration is None and (borrowed := series_calibration(scan, tick)) is not None:
        scan = replace(scan, calibration=borrowed)
    is_shared = scan.calibration is not None or options.calibration is not None
    if is_shared and scan.noise_covariance is None and frame_shape(scan) != stack_shape(scan):
        indices = np.ndindex(stack_shape(scan))
        if (first := next((at for at in indices if plane_mask(scan, at).any()), None)) is not None:
            noise = estimated_covariance(scan.kspace[first], plane_mask(scan, first))
            scan = replace(scan, noise_covariance=noise)
    return scan, options


def series_calibration(scan: Scan, tick: Tick) -> ComplexArray | None:
    """Return calibration for a series in which frames lack their own, or None if none does.

    It is the first frame that has central lines, or else the first frames put together.
    """
    stack, frame = stack_shape(scan), frame_shape(scan)
    if scan.calibration is not None or frame == stack:
        return None
    masks = scan.mask.reshape(-1, *scan.mask.shape[-2:])
    if all(_has_calibration(mask) for mask in masks if mask.any() and has_gaps(mask)):
        return None
    coils, *plane = scan.kspace.shape[-3:]
    # The full length is kept along the axis that is not accelerated.
    along_read = not masks.any(axis=1).all() and masks.any(axis=2).all()
    shape = tuple(min(n, _SERIES_LINES) if at == along_read else n for at, n in enumerate(plane))
    merged = np.zeros((*frame, coils, *shape), np.complex64)
    times = tuple(whole // part for whole, part in zip(stack, frame, strict=True))
    for place in np.ndindex(frame):
        tick(0.0)
        indices = [tuple(np.add(place, time).tolist()) for time in np.ndindex(times)]
        own = next((at for at in indices if _has_calibration(plane_mask(scan, at))), None)
        merged[place] = _merged(scan, indices if own is None else [own], shape)
    return merged


def calibration_block(plane: Plane, options: CalibrationOptions) -> tuple[ComplexArray | None, str]:
    """Return the centred block scaled to a peak of 1, if there is one, and where it is from."""
    reference = plane.calibration if options.calibration is None else options.calibration
    region = None if reference is None else calibration_region(mask_from_zeros(reference))
    if region is None and options.calibration is not None:
        raise KspaceError(
            f"The calibration has no fully sampled centre of {LEAST_CALIBRATION} lines or more. "
            "Give centred k-space that is not accelerated."
        )
    source = "separate"
    if reference is None or region is None:
        reference, region, source = plane.kspace, calibration_region(plane.mask), "embedded"
    if region is None:
        return None, "none"
    shape = tuple(np.minimum(region.shape, plane.mask.shape))
    block = resize_centred(reference, shape) * resize_centred(region, shape)
    peak = np.abs(block).max()
    return (np.asarray(block / peak, np.complex64), source) if peak else (None, "none")


def noise_covariance(plane: Plane, background: BoolArray | None) -> tuple[Array, str]:
    """Return the (coil, coil) covariance of one sample, and where it is from."""
    if background is not None and background.any():
        return background_covariance([(plane.kspace, plane.mask, background)]), "background"
    given = plane.noise_covariance
    if given is not None and np.isfinite(given).all() and given.trace().real > 0:
        return given, "scan"
    return estimated_covariance(plane.kspace, plane.mask), "estimate"


def check_coils(scan: Scan) -> None:
    if not scan.has_phase:
        raise KspaceError(
            "SENSE needs the complex data of several coils, and this is a magnitude image. "
            "Open the raw scan."
        )
    if scan.kspace.shape[-3] < 2:
        raise KspaceError(
            "SENSE needs several coils, and this scan has one. Open the uncombined coil data, or "
            "name its coil axis if that was taken for slices."
        )


def frame_shape(scan: Scan) -> Shape:
    """Return the shape of the stack with one frame of time."""
    sizes = zip(scan.leading_axes, stack_shape(scan), strict=True)
    return tuple(1 if name in _TIME_AXES else size for name, size in sizes)


def _merged(scan: Scan, indices: list[Shape], shape: Shape) -> Array:
    total, count = np.zeros((scan.kspace.shape[-3], *shape), np.complex64), np.zeros(shape, int)
    for index in indices:
        measured = resize_centred(plane_mask(scan, index), shape)
        if (measured & (count == 0)).any():
            total += resize_centred(scan.kspace[index], shape)
            count += measured
    return total / np.maximum(count, 1)


def _has_calibration(mask: BoolArray) -> bool:
    return calibration_region(mask) is not None


def background_covariance(regions: Iterable[tuple[Array, BoolArray, BoolArray]]) -> Array:
    """Pool the pixels of planes, each given as its k-space, its mask and its background."""
    samples, independent = [], 0.0
    for kspace, mask, background in regions:
        # The central lines give an image in which no copy of the object falls into the region.
        if (region := calibration_region(mask)) is not None:
            images = low_resolution(resize_centred(kspace, region.shape) * region, mask.shape)
            share = float(np.square(taper(region.shape) * region).sum()) / mask.size
        else:
            images, share = to_image(kspace), float(mask.mean())
        samples.append(images[:, background].astype(complex) / math.sqrt(share))
        independent += 2 * share * np.count_nonzero(background)
    pixels = np.concatenate(samples, axis=1)
    if pixels.shape[1] < _LEAST_BACKGROUND_PIXELS:
        raise KspaceError(
            f"The background holds {pixels.shape[1]} pixels, too few to measure noise. "
            f"Mark at least {_LEAST_BACKGROUND_PIXELS}."
        )
    return covariance(pixels, independent)
