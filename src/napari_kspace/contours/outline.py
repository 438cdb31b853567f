"""The outline of an object, found in its magnitude image alone."""

import numpy as np
import scipy

from napari_kspace.contours.cycles import strongest_cycle
from napari_kspace.contours.regions import INFLATION, region_of
from napari_kspace.contours.snake import SnakeOptions, snake
from napari_kspace.core.errors import KspaceError
from napari_kspace.physics.arrays import Array, BoolArray
from napari_kspace.physics.masks import inflate, object_mask

_RAYS = 120  # more follow finer detail, and take longer
_CENTRES = 12  # rows from which rays start. One of them must lie well inside the object.
# Ghosts have at most 0.6 of the object's contrast, and a threshold's outline follows theirs.
_WEAKER_EDGE = 0.75
# A chain of copies through every row is ghosts, even if their edges are nearly as sharp. The object
# has at most this share of its area, and its edge at most this share of the object's strength.
_SHARE_OF_CHAIN, _CHAIN_EDGE = 0.65, 0.9
_CLIP_PERCENTILE = 75  # keeps bright tissue from having stronger edges than the skin
_SNAKE = SnakeOptions(blur=1.5)  # little, since it starts on the edge
_EDGE_WINDOW = 5  # pixels: a threshold's outline lies a little off the steepest point
_MOST_RADII = 80  # across half the object's width, which bounds the time on a large image


def automatic_support(image: Array, inflation: float = INFLATION) -> BoolArray:
    """Return the object in a (phase, read) magnitude image, without its ghosts, and inflated.

    A threshold outlines an object that stands alone, whatever its shape. Where it takes in
    ghosts, its edge is weak, and a snake on the strongest closed edge replaces it.
    """
    support = object_mask(image)
    if not support.any():
        return support
    level = np.percentile(image[support], _CLIP_PERCENTILE) or image.max()
    clipped = np.minimum(image / level, 1).astype(np.float32)
    smooth = scipy.ndimage.gaussian_filter(clipped, 1.0)
    steepness = np.hypot(*np.gradient(smooth))
    # Ghosts stay in their object's columns, so objects side by side are independent.
    for (columns,) in scipy.ndimage.find_objects(scipy.ndimage.label(support.any(axis=0))[0]):
        loose = np.zeros_like(support)
        loose[:, columns] = support[:, columns]
        try:
            contour = snake(clipped, _strongest_loop(smooth, columns), _SNAKE)
        except KspaceError:
            continue
        tight = region_of(contour, image.shape)
        is_chain = loose.any(axis=1).all() and tight.sum() < _SHARE_OF_CHAIN * loose.sum()
        needed = (_CHAIN_EDGE if is_chain else _WEAKER_EDGE) * _edge_strength(tight, steepness)
        if _edge_strength(loose, steepness) < needed:
            support[:, columns] = tight[:, columns]
    return inflate(support, inflation)


def _edge_strength(region: BoolArray, steepness: Array) -> float:
    rim = region & ~scipy.ndimage.binary_erosion(region, border_value=1)
    nearby = scipy.ndimage.maximum_filter(steepness, _EDGE_WINDOW)
    return float(nearby[rim].mean()) if rim.any() else 0.0


def _strongest_loop(smooth: Array, columns: slice) -> Array:
    """Return the strongest closed edge that spans these columns, around any of several centres."""
    lines, half_width = smooth.shape[0], (columns.stop - columns.start) / 2
    radii = np.arange(
        half_width / 4, np.hypot(lines / 2, half_width) + 2, max(half_width / _MOST_RADII, 1)
    )
    angles = np.arange(_RAYS) * 2 * np.pi / _RAYS
    rays = np.column_stack([np.sin(angles), np.cos(angles)])[:, np.newaxis] * radii[:, np.newaxis]
    rows = (np.arange(_CENTRES) + 0.5) * lines / _CENTRES
    middle = columns.start + half_width - 0.5
    loops = [strongest_cycle(smooth, rays + np.array([row, middle])) for row in rows]
    scores = [fall * min(np.ptp(loop[:, 1]) / (2 * half_width), 1) ** 2 for loop, fall in loops]
    return loops[int(np.argmax(scores))][0]
