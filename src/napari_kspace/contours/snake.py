"""The snake of Yang (1998), chapters 4 and 5: a contour that settles on an object's edge.

The contour v(s) descends the energy

    sum over s of  elasticity |v'(s)|^2 / 2 + rigidity |v''(s)|^2 / 2 + P(v(s))

where P is low on the edges of the blurred image. The force of P is scaled to unit length.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
import scipy
from numpy.typing import ArrayLike

from napari_kspace.contours.curves import (
    as_complex,
    checked_contour,
    outward_normals,
    resample,
    signed_area,
    without_loops,
)
from napari_kspace.contours.cycles import strongest_cycle
from napari_kspace.core.errors import KspaceError
from napari_kspace.engine.options import option
from napari_kspace.physics.arrays import Array
from napari_kspace.physics.fourier import real_ifft

SPACING = 3.0
"""Pixels between points. Closer ones follow finer detail, and noise too."""

_FINEST_BLUR = 1.0  # pixels. Less places the edge more exactly, and leaves more noise.
_SEARCH_REACH = 1.75  # times the first blur. Further finds the skin from deeper, and ghosts too.
_STEPS_PER_BLUR = 60  # a point moves at most a pixel in each, so this bounds its way and the time
_SETTLED = 0.1  # pixels that any point may still move in a step
_SMALLEST_AREA = 9.0  # pixels: the square of the spacing, which is the least that points resolve
_PIN_REACH = 3.0  # points over which a pin's displacement decays. Fewer leave a cusp.
_BLURS_ACROSS = 28  # the image's side over the first blur, which finds edges a tenth of it away
_BLUR_PER_BIN = 1.3  # less bins more coarsely, which is quicker, and aliases more
_RESPONSE_POINTS = 256  # of the circulant matrix: its row dies away well within them
_SOBEL = np.array([[-1, 0, 1], [-2, 0, 2], [-1, 0, 1]])
_DIAGONAL_SOBEL = np.array([[0, 1, 2], [-1, 0, 1], [-2, -1, 0]])
_COMPASS = (_SOBEL, _SOBEL.T, _DIAGONAL_SOBEL, _DIAGONAL_SOBEL[::-1])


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
    edges: Literal["falling", "any", "compass", "none"] = option(
        "falling",
        "falling follows only edges that are darker outside, and any the gradient's magnitude. "
        "compass sums the Sobel masks of eight directions, as the thesis does. none leaves the "
        "snake to the line energy.",
        advanced=True,
    )
    line: float = option(
        0.0,
        "The weight of the line energy. Above 0 the snake seeks dark lines, and below 0 light "
        "ones. With it, falling acts as any.",
        limits=(-100, 100),
        advanced=True,
    )

    def __post_init__(self) -> None:
        if self.edges == "none" and not self.line:
            raise KspaceError("Nothing attracts this snake. Set line, or choose other edges.")


def snake(
    image: Array, seed: ArrayLike, options: SnakeOptions | None = None, pins: ArrayLike = ()
) -> Array:
    """Return the contour on which the seed settles in a (phase, read) magnitude image.

    It passes through any `pins`, which are (phase, read) points.
    """
    return deque(snake_steps(image, seed, options, pins), maxlen=1).pop()


def snake_steps(
    image: Array, seed: ArrayLike, options: SnakeOptions | None = None, pins: ArrayLike = ()
) -> Iterator[Array]:
    """Yield the contour after each step. The last one does not cross itself."""
    from napari_kspace.contours import compiled

    options = options or SnakeOptions()
    corner = np.array(image.shape) - 0.5
    contour = resample(resample(checked_contour(seed), SPACING).clip(-0.5, corner), SPACING)
    if abs(signed_area(contour)) < _SMALLEST_AREA:
        raise KspaceError("The outline covers almost none of the image. Draw it around the object.")
    scaled = np.asarray(image / (np.max(image) or 1), np.float32)
    response = _response(options.elasticity, options.rigidity)
    falling = options.edges == "falling" and not options.line
    fixed = np.asarray(pins, float).reshape(-1, 2)
    if not ((fixed >= -0.5) & (fixed <= corner)).all():
        raise KspaceError("A pinned point lies outside the image. Move it, or delete it.")
    blur = options.blur or max(min(image.shape) / _BLURS_ACROSS, _FINEST_BLUR)
    for width in np.geomspace(blur, _FINEST_BLUR, 1 + round(np.log2(blur / _FINEST_BLUR))):
        smooth, binning = _smoothed(scaled, width)
        if falling and width == _FINEST_BLUR < blur:
            contour = _to_strongest_edge(contour, smooth, _SEARCH_REACH * blur)
        field = smooth if falling else _attraction(smooth, options)
        points = as_complex(contour if signed_area(contour) > 0 else contour[::-1])
        for _ in range(_STEPS_PER_BLUR):
            points, travel = compiled.step(
                points, field, binning, width / binning, falling, response
            )
            points, area = compiled.resample(points, SPACING, complex(*corner))
            if area < _SMALLEST_AREA:
                raise KspaceError("The snake found no edge and vanished. Draw nearer to the edge.")
            if len(fixed):
                points = _pinned(points, as_complex(fixed))
            yield (contour := points.view(float).reshape(-1, 2))
            if travel < _SETTLED:
                break
        contour = without_loops(contour)
    yield contour


def _attraction(smooth: Array, options: SnakeOptions) -> Array:
    """Return the image energy of sections 4.4.2 and 5.7, negated and made positive."""
    field = abs(options.line) * (smooth.max() - smooth if options.line > 0 else smooth)
    if options.edges == "compass":
        # Opposite masks respond alike. The factor gives the sum about the gradient's size.
        field += 0.4 * sum(np.abs(scipy.ndimage.correlate(smooth, mask)) for mask in _COMPASS)
    elif options.edges != "none":
        field += np.hypot(*(scipy.ndimage.sobel(smooth, axis) for axis in (0, 1)))
    return np.asarray(field, np.float32)


def _pinned(points: Array, pins: Array) -> Array:
    """Move the nearest point onto each pin, and its neighbours part of the way."""
    count = len(points)
    nearest = np.abs(points[:, np.newaxis] - pins).argmin(axis=0)
    apart = (np.arange(count)[:, np.newaxis] - nearest + count // 2) % count - count // 2
    shares = np.exp(-np.abs(apart) / _PIN_REACH)
    weights = np.linalg.lstsq(shares[nearest], pins - points[nearest], rcond=1e-6)[0]
    return np.asarray(points + shares @ weights)


@lru_cache(8)
def _response(elasticity: float, rigidity: float) -> Array:
    """Return the centre of a row of the inverse of equation 4.9's matrix, which is circulant."""
    second = 4 * np.sin(np.pi * np.fft.rfftfreq(_RESPONSE_POINTS)) ** 2
    row = real_ifft(1 / (1 + elasticity * second + rigidity * second**2), _RESPONSE_POINTS)
    reach = np.flatnonzero(np.abs(row[: _RESPONSE_POINTS // 2]) > 1e-4 * row[0])[-1]
    kept = row[np.arange(-reach, reach + 1)]
    return np.asarray(kept / kept.sum())


def _smoothed(image: Array, width: float) -> tuple[Array, int]:
    """Blur the image, on a grid that is as much coarser as the blur allows."""
    binning = max(round(width / _BLUR_PER_BIN), 1)
    down, across = (_smoothing(size, width, binning) for size in image.shape)
    return down @ image @ across.T, binning


@lru_cache(32)
def _smoothing(size: int, width: float, binning: int) -> Array:
    """Return the matrix that bins and then blurs one axis."""
    bins = np.arange(-(-size // binning))[:, np.newaxis] == np.arange(size) // binning
    # Dark beyond the border, so that an object that leaves the image is closed there.
    blurred = scipy.ndimage.gaussian_filter1d(
        bins / binning, width / binning, axis=0, mode="constant", truncate=2.4
    )
    return np.asarray(blurred, np.float32)


def _to_strongest_edge(contour: Array, smooth: Array, reach: float) -> Array:
    """Move to the strongest edge within reach.

    Coarse smoothing merges the skin with the edges beneath it, and a snake that starts between
    them would take the nearest.
    """
    distances = np.arange(-np.ceil(reach) - 1, np.ceil(reach) + 2)[:, np.newaxis]
    rays = contour[:, np.newaxis] + distances * outward_normals(contour)[:, np.newaxis]
    loop, fall = strongest_cycle(smooth, rays)
    return without_loops(resample(loop, SPACING)) if fall > 0 else contour
