"""The phase of the coil-combined image.

The coils' sensitivities are the leading eigenvectors of their local covariance (Walsh, Gmitro and
Marcellin 2000), which leaves each pixel's phase open. It is settled so that the sensitivities turn
as little as possible from pixel to pixel, and from slice to slice. Unlike a reference coil, that
has no null to put a singular point into the image, and it leaves the object its own phase.
"""

from collections.abc import Callable, Sequence

import numpy as np
import scipy

from napari_kspace.physics.arrays import Array, Shape
from napari_kspace.physics.coils.compression import compression

_GRID = 32  # points along an axis. More follow small coils closer, and their noise too.
_VIRTUAL_COILS = 8
# A faint, wide mean carries the sensitivities on into the background.
_OUTER_WEIGHT, _OUTER_WIDTH = 0.01, 6
_LEAST_WEIGHT = 1e-3  # of the brightest point: ties the background to the object


def sensitivities(slices: int, images_of: Callable[[int], Sequence[Array]]) -> list[Array]:
    """Return each slice's coarse (coil, row, column) maps, from coil images that share them."""
    maps, weights = zip(*(_eigenmaps(images_of(at)) for at in range(slices)), strict=True)
    start = int(np.argmax([own.sum() for own in weights]))
    turned = {start: _least_turning(maps[start], weights[start])}
    for at in (*range(start + 1, slices), *range(start - 1, -1, -1)):
        own = _least_turning(maps[at], weights[at])
        step = _overlap(own, turned[at - 1 if at > start else at + 1])
        weight = weights[at] * np.abs(step) ** 2
        angle = _integrated(*_links(step[np.newaxis]), weight)
        angle += np.angle(np.sum(weight * step * np.exp(-1j * angle)))
        turned[at] = own * np.exp(1j * angle)
    return [turned[at].astype(np.complex64) for at in range(slices)]


def combined_phase(images: Array, maps: Array) -> Array:
    """Return the phase of (coil, row, column) images under their coarse maps."""
    rows, columns = (own.T / own.sum(axis=0)[:, None] for own in _windows(images.shape[-2:], 0.7))
    return np.asarray(np.angle(_overlap(rows @ maps @ columns.T, images)), np.float32)


def _windows(shape: Shape, width: float) -> list[Array]:
    """Return the Gaussian (coarse, fine) weights along each axis. The image does not wrap."""
    distances = (np.linspace(0, _GRID - 1, size) - np.arange(_GRID)[:, None] for size in shape)
    return [np.exp(-0.5 * (distance / width) ** 2).astype(np.float32) for distance in distances]


def _eigenmaps(images: Sequence[Array]) -> tuple[Array, Array]:
    peak = max(float(np.abs(own).max()) for own in images) or 1
    coils = np.stack(images, axis=1) / np.float32(peak)
    mixing = compression(coils[..., ::2, ::2], _VIRTUAL_COILS).astype(np.complex64)
    virtual = np.tensordot(mixing, coils, 1)
    rows, columns = _windows(coils.shape[-2:], 1)
    covariance = np.array(
        [rows @ (own * virtual.conj()).sum(axis=1) @ columns.T for own in virtual]
    )
    energy = np.einsum("ccyx->yx", covariance).real
    wide = _windows((_GRID,), _OUTER_WIDTH)[0] / (np.sqrt(2 * np.pi) * _OUTER_WIDTH)
    covariance += _OUTER_WEIGHT * wide @ covariance @ wide.T
    leading = np.linalg.eigh(covariance.transpose(2, 3, 0, 1))[1][..., -1]
    return np.moveaxis(leading @ mixing.conj(), -1, 0), peak * np.sqrt(energy, dtype=float)


def _overlap(first: Array, second: Array) -> Array:
    return np.asarray((first.conj() * second).sum(axis=0))


def _links(maps: Array) -> tuple[Array, Array]:
    """Return how far the maps turn from each point to the next, down and across."""
    down, across = _overlap(maps[:, :-1], maps[:, 1:]), _overlap(maps[..., :-1], maps[..., 1:])
    return np.angle(down), np.angle(across)


def _least_turning(maps: Array, weights: Array) -> Array:
    # Carried down the first column and then along each row, the maps have no singular point.
    down, across = _links(maps)
    angle = np.cumsum(np.column_stack([np.cumsum([0, *down[:, 0]]), across]), axis=1)
    carried = maps * np.exp(-1j * angle)
    down, across = _links(carried)
    return np.asarray(carried * np.exp(-1j * _integrated(np.unwrap(down), across, weights)))


def _integrated(down: Array, across: Array, weights: Array) -> Array:
    """Return the angle whose steps fit these best, in the weighted least-squares sense."""
    sparse, size = scipy.sparse, len(weights)
    step = sparse.eye_array(size - 1, size, k=1) - sparse.eye_array(size - 1, size)
    same = sparse.eye_array(size)
    steps = sparse.vstack([sparse.kron(step, same), sparse.kron(same, step)]).tocsr()
    trust = np.asarray(abs(steps) @ (_LEAST_WEIGHT + weights.ravel() / (weights.max() or 1)))
    weighted = steps.T @ sparse.diags_array(trust)
    # The tiny ridge settles the constant, which no step can tell.
    normal = (weighted @ steps + 1e-9 * sparse.eye_array(size**2)).tocsc()
    angle = sparse.linalg.spsolve(normal, weighted @ np.append(down, across))
    return np.reshape(angle, weights.shape)
