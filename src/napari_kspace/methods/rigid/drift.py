"""Removes the slow drift of a series along phase, which a warming scanner gives to EPI.

Some frames are registered to the first by the correlation of their magnitude images, and a
parabola in time through their shifts moves every frame back.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.scan import Scan, stack_shape
from napari_kspace.core.volume import Check
from napari_kspace.engine.method import CorrectedPlane, Method, Plane, Sweep, SweepPlan, Tick
from napari_kspace.engine.options import array_option
from napari_kspace.physics.arrays import Array
from napari_kspace.physics.fourier import (
    frequencies,
    resize_centred,
    root_sum_of_squares,
    to_image,
    to_kspace,
)

_TIME_AXES = ("repetition", "frame", "time", "dynamic")
_MOST_FRAMES, _MOST_SLICES = 16, 3  # that are registered. More steady the fit, and take longer.
_FARTHEST = 1 / 10  # of the field of view. Folded copies match further out.
_VISIBLE = 0.1  # pixels, over the whole series


@dataclass(frozen=True)
class DriftOptions:
    """`drift` takes none."""


@dataclass(frozen=True, kw_only=True)
class _Shifts:
    pixels: Array | None = array_option("A frame's shift.", dtype=np.float64, axes=("shift",))


def detect(scan: Scan) -> str | None:
    """Describe the drift of an EPI series. Other series move for other reasons."""
    table = scan.readouts
    if table is None or table.is_reversed is None or _time_axis(scan) is None:
        return None
    directions = table.is_reversed[table.plane == table.plane[0]]
    if directions.all() or not directions.any() or (span := np.ptp(_shifts(scan))) < _VISIBLE:
        return None
    return f"Its frames drift along phase, by {span:.2f} pixels."


def _time_axis(scan: Scan) -> int | None:
    sizes = enumerate(zip(scan.leading_axes, stack_shape(scan), strict=True))
    return next((axis for axis, (name, size) in sizes if name in _TIME_AXES and size > 1), None)


def _shifts(scan: Scan, check: Check = lambda: None) -> Array:
    """Return each frame's, in pixels and laid out like the stack."""
    axis, stack, (lines, samples) = _time_axis(scan), stack_shape(scan), scan.kspace.shape[-2:]
    if axis is None:
        raise KspaceError("drift needs a series. Name its axis of time repetition.")
    frames = np.unique(np.linspace(0, stack[axis] - 1, _MOST_FRAMES).astype(int))
    places = np.zeros((_MOST_SLICES, len(stack)), int)
    if "slice" in scan.leading_axes:
        at = scan.leading_axes.index("slice")
        places[:, at] = np.linspace(0, stack[at], _MOST_SLICES + 2)[1:-1]

    def spectra(frame: int) -> Array:
        check()
        places[:, axis] = frame
        planes = np.array([scan.kspace[tuple(at)] for at in np.unique(places, axis=0).tolist()])
        # A magnitude has twice the frequencies, which would fold and pull the shift to a pixel.
        images = root_sum_of_squares(to_image(resize_centred(planes, (2 * lines, samples))))
        return resize_centred(to_kspace(images, (-2,)), (lines, samples))

    first = spectra(0).astype(complex)
    found = [_likeliest((spectra(frame) * first.conj()).sum(axis=(0, 2))) for frame in frames]
    course = np.polynomial.Polynomial.fit(frames, found, min(len(frames) - 1, 2))
    pixels = course(np.arange(stack[axis])) - course(0)
    return np.asarray(pixels.reshape(-1, *(1,) * (len(stack) - axis - 1)))


def _likeliest(products: Array) -> float:
    """Return the shift at which a cross-spectrum's correlation peaks."""
    radians = 2 * np.pi * frequencies(len(products)) / len(products)
    # Edges show a shift, and a change of contrast is mostly smooth.
    products = products * np.sin(radians) ** 2

    def cost(shift: float) -> float:
        return -float((products @ np.exp(1j * radians * shift)).real)

    nearest = min(frequencies(2 * round(_FARTHEST * len(products)) + 1).tolist(), key=cost)
    return float(scipy.optimize.minimize_scalar(cost, bounds=(nearest - 1, nearest + 1)).x)


def _plan(scan: Scan, options: DriftOptions, check: Check) -> SweepPlan | None:
    if np.ptp(pixels := _shifts(scan, check)) < _VISIBLE:
        return None
    return SweepPlan(scan, (Sweep("slice", _Shifts(pixels=pixels[..., np.newaxis]), _moved_back),))


def _moved_back(plane: Plane, options: _Shifts, tick: Tick) -> CorrectedPlane:
    assert options.pixels is not None
    lines, metrics = len(plane.mask), {"shift": float(options.pixels[0])}
    ramp = np.exp(2j * np.pi * options.pixels * frequencies(lines) / lines).astype(np.complex64)
    kspace = plane.kspace * ramp[:, np.newaxis]
    return CorrectedPlane(kspace, plane.mask, metrics, changed=bool(options.pixels.any()))


def _without_drift(plane: Plane, options: DriftOptions, tick: Tick) -> CorrectedPlane:
    return CorrectedPlane.unchanged(plane, "The frames do not drift, so nothing was changed.")


METHOD = Method(
    name="drift",
    title="Drift of a series",
    summary="Moves the frames of a series back along phase, by a smooth fit to their shifts.",
    options=DriftOptions,
    correct=_without_drift,
    plan=_plan,
)
