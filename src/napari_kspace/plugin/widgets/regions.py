"""The layers that the Outline and Motion ghosts widgets share."""

from collections.abc import Sequence

import numpy as np
from napari.layers import Labels, Shapes
from napari.utils.colormaps import CyclicLabelColormap

from napari_kspace.contours.curves import resample, signed_area
from napari_kspace.contours.regions import (
    GHOST_ONLY,
    OBJECT,
    OVERLAP,
    contours_of,
    label_regions,
    support_of,
)
from napari_kspace.physics.arrays import Array, BoolArray, Shape
from napari_kspace.plugin.drawing import Canvas, Drawn, Role

REGIONS = Role("regions", (Labels, Shapes))
WINDOWS = Role("DTF windows", (Shapes,), "orange")
GHOST_OUTLINES = Role("ghost edges", (Shapes,), "magenta")

_COLOURS = {0: "transparent", OBJECT: "lime", GHOST_ONLY: "magenta", OVERLAP: "cyan"}
_VERTEX_SPACING = 4.0
"""In pixels. Closer vertices follow an outline better, and are slower to draw."""


def painted_regions(canvas: Canvas) -> Array:
    """Return a copy of the labels, as (..., phase, read), with the user's brush strokes."""
    layer = canvas.find(REGIONS)
    values = 0 if layer is None else canvas.painted(layer)
    return np.array(np.broadcast_to(values, canvas.shape), np.uint8)


def painted_support(canvas: Canvas, layer: Labels | Shapes | None) -> BoolArray:
    """Return the object on each plane. In a layer of the user's own, every label is the object."""
    if layer is not None and layer == canvas.find(REGIONS):
        return support_of(painted_regions(canvas))
    covered = canvas.mask(layer)
    return np.broadcast_to(covered is not None and covered, canvas.shape)


def show_regions(canvas: Canvas, labels: Array) -> Labels:
    is_new = canvas.find(REGIONS) is None
    layer = canvas.labels(REGIONS, labels)
    if is_new:
        # napari compiles for seconds before it shows its first direct colour map.
        layer.colormap = CyclicLabelColormap(colors=[_COLOURS.get(n, "white") for n in range(64)])
        layer.opacity = 0.2
    return layer


def show_plane_regions(
    canvas: Canvas,
    index: Shape,
    support: BoolArray,
    offsets: Sequence[float],
    ballooning: float = 0.0,
) -> Labels:
    labels = painted_regions(canvas)
    labels[index] = label_regions(support, offsets, ballooning)
    return show_regions(canvas, labels)


def show_ghost_outlines(
    canvas: Canvas, index: Shape, support: BoolArray, offsets: Sequence[float]
) -> Shapes:
    """Draw the object's outline at each offset, wrapped around the field of view."""
    shifted = (np.roll(support, round(offset), axis=0) for offset in offsets)
    loops = (resample(part, _VERTEX_SPACING) for region in shifted for part in contours_of(region))
    layer = canvas.shapes(GHOST_OUTLINES, per_plane=True)
    arcs = (arc for loop in loops for arc in _off_the_border(loop, len(support)))
    canvas.draw(layer, [Drawn("path", arc, index) for arc in arcs])
    return layer


def _off_the_border(loop: Array, lines: int) -> list[Array]:
    """Cut a loop where it wraps, since the border that closes it there is no ghost's edge."""
    points = np.vstack([loop, loop[:1]])
    on_border = (points[:, 0] < -0.4) | (points[:, 0] > lines - 0.6)
    arcs = np.split(points, np.flatnonzero(on_border[1:] & on_border[:-1]) + 1)
    return [arc for arc in arcs if len(arc) > 1]


def show_windows(canvas: Canvas, windows: Array) -> Shapes:
    layer = canvas.shapes(WINDOWS)
    circles = [Drawn.ellipse(w[:2], w[2], None) for w in windows if w[2]]
    canvas.draw(layer, circles)
    return layer


def drawn_windows(canvas: Canvas, layer: Shapes | None) -> Array | None:
    """Return (phase, read, radius) for each closed shape, as the circle of the same area."""
    windows = [
        (*shape.points.mean(axis=0), np.sqrt(abs(signed_area(shape.points)) / np.pi))
        for shape in canvas.drawn(layer)
        if shape.is_closed
    ]
    return np.array(windows) if windows else None
