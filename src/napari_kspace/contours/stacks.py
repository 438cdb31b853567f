"""Carries an outline through a stack, each slice seeding the snake on its neighbours."""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from napari_kspace.contours.curves import resample, without_loops
from napari_kspace.contours.outline import automatic_support
from napari_kspace.contours.regions import INFLATION, contours_of, region_of
from napari_kspace.contours.snake import SPACING, SnakeOptions, snake
from napari_kspace.core.errors import KspaceError
from napari_kspace.physics.arrays import Array, BoolArray, Shape


def carry_over(
    supports: BoolArray,
    image_at: Callable[[Shape], Array],
    tick: Callable[[float], object],
    options: SnakeOptions | None = None,
    inflation: float = INFLATION,
) -> BoolArray:
    """Outline the empty planes of (..., phase, read) supports. The others stay as they are."""
    filled = np.array(supports)
    done = np.asarray(filled.any(axis=(-2, -1)))
    waiting = deque(index for index in np.ndindex(done.shape) if done[index])
    while waiting:
        index = waiting.popleft()
        for neighbour in _neighbours(index, done.shape):
            if not done[neighbour]:
                tick(float(done.mean()))
                filled[neighbour] = _follow(filled[index], image_at(neighbour), options, inflation)
                done[neighbour] = True
                waiting.append(neighbour)
    return filled


def _follow(
    support: BoolArray, image: Array, options: SnakeOptions | None, inflation: float
) -> BoolArray:
    region = np.zeros_like(support)
    for seed in contours_of(support) if image.any() else ():
        try:
            contour = snake(image, without_loops(resample(seed, SPACING)), options)
        except KspaceError:
            continue  # This part of the object ends here.
        region |= region_of(contour, image.shape, inflation)
    return region if region.any() else automatic_support(image, inflation)


def _neighbours(index: Shape, stack: Shape) -> Iterator[Shape]:
    for axis, size in enumerate(stack):
        for position in (index[axis] - 1, index[axis] + 1):
            if 0 <= position < size:
                yield (*index[:axis], position, *index[axis + 1 :])
