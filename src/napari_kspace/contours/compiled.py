"""The snake's inner loops. Import this inside functions, since numba is slow to import.

A point is a complex number here: its row is the real part, and its column the imaginary one.
"""

import math

import numpy as np

from napari_kspace.physics.arrays import Array
from napari_kspace.physics.compiled import kernel

_EASING = 0.3  # more weakens the force further from the edge, which overshoots less and is slower
_LARGEST_JUMP = 4  # radii from ray to ray. More follow a more oblique edge, and take longer.


@kernel
def _bilinear(field: Array, point: complex) -> float:
    """Interpolate a field that is zero beyond its border."""
    top, left, total = math.floor(point.real), math.floor(point.imag), 0.0
    if 0 <= top < field.shape[0] - 1 and 0 <= left < field.shape[1] - 1:
        down, across = point.real - top, point.imag - left
        upper = (1 - across) * field[top, left] + across * field[top, left + 1]
        lower = (1 - across) * field[top + 1, left] + across * field[top + 1, left + 1]
        return float((1 - down) * upper + down * lower)
    for row in range(max(top, 0), min(top + 2, field.shape[0])):
        for column in range(max(left, 0), min(left + 2, field.shape[1])):
            share = (1 - abs(point.real - row)) * (1 - abs(point.imag - column))
            total += share * field[row, column]
    return total


@kernel
def _length(vector: complex) -> float:
    return math.sqrt(vector.real**2 + vector.imag**2) + 1e-12


@kernel
def _force(field: Array, at: complex, normal: complex, width: float, falling: bool) -> complex:
    """Return a force of unit length, except at the edge itself, where that would overshoot."""
    middle = _bilinear(field, at)
    if falling:
        inner, outer = _bilinear(field, at - width * normal), _bilinear(field, at + width * normal)
        bend = 2 * middle - inner - outer
        return normal * (bend / (abs(bend) + _EASING * abs(inner - outer) / width + 1e-4))
    down = _bilinear(field, at + width) - _bilinear(field, at - width)
    across = _bilinear(field, at + 1j * width) - _bilinear(field, at - 1j * width)
    slope = complex(down, across)
    return slope * (1 / (_length(slope) + _EASING * middle + 1e-6))


@kernel
def step(
    points: Array, field: Array, binning: int, width: float, falling: bool, response: Array
) -> tuple[Array, float]:
    """Take one step of equation 4.8. Returns the points, and how far any went across the contour.

    The points run counterclockwise. `response` is a row of the inverse of the circulant matrix,
    centred, and `field` has one sample for each square of `binning` pixels.
    """
    count, reach = len(points), len(response) // 2
    pushed, normals, moved = np.empty_like(points), np.empty_like(points), np.empty_like(points)
    for n in range(count):
        chord = points[(n + 1) % count] - points[n - 1]
        normals[n] = chord * (-1j / _length(chord))
        at = (points[n] - (binning - 1) * (0.5 + 0.5j)) * (1 / binning)
        pushed[n] = points[n] + _force(field, at, normals[n], width, falling)
    rows, columns = np.empty(count + 2 * reach), np.empty(count + 2 * reach)
    for n in range(len(rows)):
        point = pushed[(n - reach) % count]
        rows[n], columns[n] = point.real, point.imag
    farthest = 0.0
    for n in range(count):
        row, column = 0.0, 0.0
        for tap in range(len(response)):
            row += response[tap] * rows[n + tap]
            column += response[tap] * columns[n + tap]
        moved[n] = total = complex(row, column)
        farthest = max(farthest, abs(((total - points[n]) * normals[n].conjugate()).real))
    return moved, farthest


@kernel
def resample(points: Array, spacing: float, corner: complex) -> tuple[Array, float]:
    """Keep the points within the image and space them evenly. Also returns their signed area."""
    count, length, area = len(points), 0.0, 0.0
    kept = np.empty_like(points)
    for n in range(count):
        row, column = min(points[n].real, corner.real), min(points[n].imag, corner.imag)
        kept[n] = complex(max(row, -0.5), max(column, -0.5))
    for n in range(count):
        length += _length(kept[n] - kept[n - 1])
        area += (kept[n - 1].conjugate() * kept[n]).imag / 2
    even = np.empty(max(int(length / spacing + 0.5), 8), np.complex128)
    made, passed = 0, 0.0
    for n in range(count):
        side = kept[(n + 1) % count] - kept[n]
        size = _length(side)
        while made < len(even) and made * length / len(even) <= passed + size:
            even[made] = kept[n] + side * ((made * length / len(even) - passed) / size)
            made += 1
        passed += size
    return even, area


@kernel
def first_crossing(points: Array) -> tuple[int, int]:
    """Return the points at which two crossing sides end, or (0, 0) if no sides cross."""
    for a in range(len(points)):
        start, side = points[a - 1], (points[a] - points[a - 1]).conjugate()
        for b in range(a + 2, len(points)):
            if (side * (points[b - 1] - start)).imag * (side * (points[b] - start)).imag < -1e-9:
                other = (points[b] - points[b - 1]).conjugate()
                if (other * (start - points[b])).imag * (other * (points[a] - points[b])).imag < 0:
                    return a, b
    return 0, 0


@kernel
def best_cycle(gain: Array, stiffness: float) -> Array:
    """Choose for each ray of (ray, radius) a radius of high gain, by dynamic programming.

    A change of radius, by at most `_LARGEST_JUMP`, costs `stiffness` times its square.
    """
    rays, radii = gain.shape
    totals, sources = np.zeros((2 * rays + 1, radii)), np.empty((2 * rays, radii), np.int64)
    # Of two laps, the middle no longer depends on where the path starts and ends.
    at = 0
    for ray in range(2 * rays):
        for radius in range(radii):
            best = -1e300  # not infinity, which fast maths does not promise
            for source in range(
                max(radius - _LARGEST_JUMP, 0), min(radius + _LARGEST_JUMP + 1, radii)
            ):
                total = totals[ray, source] - stiffness * (source - radius) ** 2
                if total > best:
                    best, sources[ray, radius] = total, source
            totals[ray + 1, radius] = best + gain[ray % rays, radius]
    for radius in range(radii):
        at = radius if totals[-1, radius] > totals[-1, at] else at
    path = np.empty(rays, np.int64)
    for ray in range(2 * rays - 1, rays // 2 - 1, -1):
        path[ray % rays] = at
        at = sources[ray, at]
    return path
