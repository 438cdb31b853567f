"""Averages repetitions, which is all that helps against interference in a single coil."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.scan import Scan, plane_mask, stack_shape
from napari_kspace.core.volume import Check
from napari_kspace.engine.method import CorrectedPlane, Method, Plane, Sweep, SweepPlan, Tick
from napari_kspace.engine.options import array_option, option
from napari_kspace.methods.outcome import REDUCED
from napari_kspace.methods.repair.answer import repaired, untouched
from napari_kspace.model.starts.tones import find_bands
from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray
from napari_kspace.physics.fourier import frequencies, power, to_image, to_kspace

_AXES = ("repetition", "average")
_SMOOTHING = 5  # columns, over which a repetition's noise is measured


@dataclass(frozen=True, kw_only=True)
class AverageOptions:
    """What `average` takes."""

    columns: Literal["all", "noisy"] = option(
        "all",
        "Where to average. With noisy, only in bands of interference, so that elsewhere each "
        "repetition keeps what changed.",
    )


@dataclass(frozen=True, kw_only=True)
class _WithMean(AverageOptions):
    mean: Array | None = array_option(
        "Transformed along the readout.", dtype=np.complex64, axes=("coil", "phase", "read")
    )


def repetition_axis(scan: Scan) -> int | None:
    named = zip(scan.leading_axes, stack_shape(scan), strict=True)
    return next((at for at, (name, size) in enumerate(named) if name in _AXES and size > 1), None)


def _plan(scan: Scan, options: AverageOptions, check: Check) -> SweepPlan:
    if (axis := repetition_axis(scan)) is None:
        raise KspaceError(
            "This scan has no repetitions to average. If an axis holds them, read it again and "
            "name that axis repetition."
        )
    stack, means = stack_shape(scan), np.zeros(scan.kspace.shape, np.complex64)
    for rest in np.ndindex(stack[:axis] + stack[axis + 1 :]):
        check()
        indices = [(*rest[:axis], number, *rest[axis:]) for number in range(stack[axis])]
        planes = [(scan.kspace[index], plane_mask(scan, index)) for index in indices]
        means[(*rest[:axis], slice(None), *rest[axis:])] = _mean([p for p in planes if p[0].any()])
    return SweepPlan(scan, (Sweep("slice", _WithMean(columns=options.columns, mean=means)),))


def _mean(planes: list[tuple[ComplexArray, BoolArray]]) -> Array:
    """Weight each column by its noise in that repetition, once their phases agree."""
    total: Array = np.zeros(())
    weights: Array = np.full((), 1e-30)
    for kspace, mask in planes:
        lines = mask.any(axis=1)
        distance = np.abs(frequencies(len(mask)))
        hybrid = to_image(kspace * _turn(kspace, planes[0][0]), (-1,))
        noise = power(hybrid[:, lines & (distance >= np.median(distance[lines]))]).mean(axis=0)
        noise = scipy.ndimage.uniform_filter1d(noise, _SMOOTHING, mode="wrap")
        weight = np.outer(lines, 1 / (noise + 1e-6 * noise.max() + 1e-30))
        total, weights = total + weight * hybrid, weights + weight
    return np.asarray(total / weights, np.complex64)


def _turn(kspace: Array, onto: Array) -> complex:
    """Return the phase factor that aligns two scans, from the samples that are strong in both."""
    products = (kspace.conj() * onto).sum(axis=0, dtype=complex)
    return complex(np.exp(1j * np.angle(np.sum(products * np.abs(products)))))


def _replace(plane: Plane, options: AverageOptions, tick: Tick) -> CorrectedPlane:
    assert isinstance(options, _WithMean)
    bands = find_bands(plane.kspace, plane.mask)
    if options.columns == "noisy" and not bands.any():
        return untouched(plane, "No band of interference was found.")
    mean = np.asarray(options.mean) / plane.scale
    mean = mean * _turn(to_kspace(mean, (-1,)), plane.kspace)
    if options.columns == "noisy":
        mean = np.where(bands, mean, to_image(plane.kspace, (-1,)))
    kspace = np.asarray(to_kspace(mean, (-1,)) * plane.mask, np.complex64)
    metrics = {"interference": REDUCED} if bands.any() else {}
    return repaired(plane, kspace, np.zeros_like(plane.mask), metrics=metrics)


METHOD = Method(
    name="average",
    title="Average repetitions",
    summary="Replaces each repetition by the mean of all, in which noisy ones count less.",
    options=AverageOptions,
    correct=_replace,
    plan=_plan,
)
