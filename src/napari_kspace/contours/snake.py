"""The snake of Yang (1998), chapters 4 and 5: a contour that settles on an object's edge."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy
from numpy.typing import ArrayLike

from napari_kspace.contours.curves import (
    checked_contour,
    outward_normals,
    resample,
    signed_area,
    without_loops,
)
from napari_kspace.contours.cycles import best_cycles
from napari_kspace.core.arrays import Array
from napari_kspace.core.errors import KspaceError
from napari_kspace.core.options import option

_SPACING = 3.0
_FINEST_BLUR = 1.0
_SHARP = 3.0  # the most smoothing at which skin and the edges beneath it stand apart
_LEAP = 1.75
_STEPS_PER_BLUR = 60
_STEPS_PER_CHECK = 5
_SETTLED = 0.5  # pixels that any point may move between two checks
_SMALLEST_AREA = 9.0


@dataclass(frozen=True, kw_only=True)
class SnakeOptions:
    """What shapes a snake."""

    blur: float | None = option(
        None,
        "The first smoothing of the image, which is then halved down to 1. The snake finds edges "
        "about three times as far away. By default, 1/28 of the image's side.",
        unit="pixels",
        limits=(1, 64),
    )
    elasticity: float = option(0.5, "Resistance to stretching.", limits=(0, 100), advanced=True)
    rigidity: float = option(1.0, "Resistance to bending.", limits=(0, 100), advanced=True)
    edges: Literal["falling", "any"] = option(
        "falling",
        "Follow only edges that are darker outside, or any edge, as the thesis does.",
        advanced=True,
    )


def snake(image: Array, seed: ArrayLike, options: SnakeOptions | None = None) -> Array:
    """Return the contour on which the seed settles in a (phase, read) magnitude image."""
    return deque(snake_steps(image, seed, options), maxlen=1).pop()


def snake_steps(
    image: Array, seed: ArrayLike, options: SnakeOptions | None = None
) -> Iterator[Array]:
    """Yield the contour after each step. The last one does not cross itself."""
    options = options or SnakeOptions()
    corner = np.array(image.shape) - 0.5
    contour = resample(resample(checked_contour(seed), _SPACING).clip(-0.5, corner), _SPACING)
    if abs(signed_area(contour)) < _SMALLEST_AREA:
        raise KspaceError("The outline covers almost none of the image. Draw it around the object.")
    scaled = np.asarray(image / (np.max(image) or 1), np.float32)
    blur = options.blur or max(min(image.shape) / 28, _FINEST_BLUR)
    for width in np.geomspace(blur, _FINEST_BLUR, 1 + round(np.log2(blur / _FINEST_BLUR))):
        # Dark beyond the border, so that an object that leaves the image is closed there.
        smooth = scipy.ndimage.gaussian_filter(scaled, width, mode="constant", truncate=3)
        field = _Falling(smooth, width) if options.edges == "falling" else _Steepest(smooth)
        if options.edges == "falling" and width < min(blur, _SHARP):
            contour = _leap(contour, smooth, _LEAP * blur)
        for contour in _settle(contour, field, options, corner):  # noqa: B020
            yield contour
        contour = without_loops(contour)
    yield contour


def _leap(contour: Array, smooth: Array, reach: float) -> Array:
    """Move to the strongest edge within reach.

    Coarse smoothing merges the skin with the edges beneath it, and a snake that starts between
    them would take the nearest.
    """
    distances = np.arange(-np.ceil(reach) - 1, np.ceil(reach) + 2)[:, np.newaxis]
    points = contour[:, np.newaxis] + distances * outward_normals(contour)[:, np.newaxis]
    fall = -np.gradient(_sample(smooth, points), axis=1)
    if fall.max() <= 0:
        return contour
    best = points[np.arange(len(points)), best_cycles(fall[:, np.newaxis])[:, 0]]
    return without_loops(resample(best, _SPACING))


class _Falling:
    """The force toward the steepest fall of intensity along each outward normal."""

    def __init__(self, smooth: Array, width: float) -> None:
        self._smooth, self._reach = smooth, width * np.array([-1, 0, 1]).reshape(3, 1, 1)

    def __call__(self, contour: Array) -> Array:
        normals = outward_normals(contour)
        inner, middle, outer = _sample(self._smooth, contour + self._reach * normals)
        bend = 2 * middle - inner - outer
        # Of unit length, except at the edge itself, where that would overshoot for ever.
        length = np.abs(bend) + 0.3 * np.abs(inner - outer) / self._reach[2, 0] + 1e-4
        return np.asarray((bend / length)[:, np.newaxis] * normals)


class _Steepest:
    """The force up the Sobel gradient's magnitude, normalised (sections 5.7 and 5.8)."""

    def __init__(self, smooth: Array) -> None:
        self._edges = np.hypot(scipy.ndimage.sobel(smooth, 0), scipy.ndimage.sobel(smooth, 1))
        self._slopes = np.gradient(self._edges)

    def __call__(self, contour: Array) -> Array:
        force = np.column_stack([_sample(slope, contour) for slope in self._slopes])
        length = np.hypot(*force.T) + 0.05 * _sample(self._edges, contour) + 1e-6
        return np.asarray(force / length[:, np.newaxis])


def _settle(
    contour: Array, force: _Falling | _Steepest, options: SnakeOptions, corner: Array
) -> Iterator[Array]:
    checked = contour
    for step in range(1, _STEPS_PER_BLUR + 1):
        # Equation 4.8. Its matrix is circulant, so a Fourier transform solves it.
        second = 4 * np.sin(np.pi * np.fft.rfftfreq(len(contour))[:, np.newaxis]) ** 2
        stiffness = 1 + options.elasticity * second + options.rigidity * second**2
        pushed = np.fft.rfft(contour + force(contour), axis=0)
        moved = np.fft.irfft(pushed / stiffness, len(contour), axis=0)
        contour = resample(moved.clip(-0.5, corner), _SPACING)
        yield contour
        if step % _STEPS_PER_CHECK == 0:
            if abs(signed_area(contour)) < _SMALLEST_AREA:
                raise KspaceError("The snake found no edge and vanished. Draw nearer to the edge.")
            if _has_settled(contour, checked):
                return
            checked = contour


def _has_settled(contour: Array, earlier: Array) -> bool:
    """Compare along the normals only, since resampling slides the points along the contour."""
    nearest = scipy.spatial.distance.cdist(contour, earlier).argmin(axis=1)
    travel = np.abs(np.sum((contour - earlier[nearest]) * outward_normals(contour), axis=1))
    return bool(travel.max() < _SETTLED)


def _sample(values: Array, points: Array) -> Array:
    at = np.moveaxis(points, -1, 0)
    return np.asarray(scipy.ndimage.map_coordinates(values, at, order=1, mode="grid-constant"))
