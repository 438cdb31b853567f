"""Inspect's pictures of one slice: its coils, their noise, and its lines in time."""

import math
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from napari.components import ViewerModel

from napari_kspace.physics.arrays import Array
from napari_kspace.physics.display import contrast_limits
from napari_kspace.plugin.coil_views import Coils
from napari_kspace.plugin.line_order import LineOrder
from napari_kspace.plugin.widgets.controls import Group, Note
from napari_kspace.plugin.widgets.plot import Chart

_WIDTH, _HIGHEST_MONTAGE = 350, 236
_MOST_POINTS = 20_000
"""More readouts of a 3D scan would be slow to draw, and look the same."""


class CoilCharts(Group):
    """A montage of the coils in one window, and the correlation of their noise."""

    def __init__(self, viewer: ViewerModel) -> None:
        self._montage = Chart(viewer, "montage", "Each coil's image of the slice on show.")
        tooltip = "The magnitude of the correlation coefficient between each two coils' noise."
        self._matrix, self._caption = (
            Chart(viewer, "noise_correlation", tooltip),
            Note("", kind="quiet"),
        )
        super().__init__(self._montage, self._caption, self._matrix)

    def show_coils(self, coils: Coils | None, aspect: float = 1.0) -> None:
        """`aspect` is a pixel's height over its width."""
        if coils is None:
            self._montage.draw(None)
            self._matrix.draw(None)
            self._caption.say("An image that was already combined has no coils to show.")
            return
        count, rows, columns = coils.images.shape
        shape = rows * aspect / columns
        across = max(range(1, count + 1), key=partial(_tile_width, count, shape))
        height = math.ceil(count / across) * shape * _tile_width(count, shape, across)
        paint = partial(_paint_montage, coils.images, across, aspect)
        self._montage.draw(paint, round(height))
        if (matrix := coils.correlation) is None:
            self._matrix.draw(None)
            self._caption.say("Noise correlation needs several coils, and noise.")
            return
        self._matrix.draw(partial(_paint_matrix, matrix), 200)
        pairs = np.triu(matrix, 1)
        first, second = np.unravel_index(pairs.argmax(), pairs.shape)
        origin = "the noise scan" if coils.is_measured else "this slice's background"
        self._caption.say(
            f"Noise correlation, from {origin}. The highest is {pairs.max():.2f}, "
            f"of coils {first} and {second}."
        )


class TimingChart(Group):
    """Each readout's line against its time."""

    def __init__(self, viewer: ViewerModel) -> None:
        self._chart = Chart(viewer, "timing", "When each line of the slice on show was measured.")
        self._caption = Note("", kind="quiet")
        super().__init__(self._chart, self._caption)

    def show_order(self, order: LineOrder | None) -> None:
        self._chart.draw(order and partial(_paint_order, order), 300)
        if order is None:
            self._caption.say("This scan does not say in which order its lines were measured.")
        else:
            lines = len(np.unique(order.lines))
            self._caption.say(
                f"{len(order.lines)} readouts of {lines} lines. Line 0 is the centre."
            )


def _tile_width(count: int, shape: float, across: int) -> float:
    """Return it for this many tiles in a row. `shape` is a tile's height over its width."""
    return min(_WIDTH / across, _HIGHEST_MONTAGE / (math.ceil(count / across) * shape))


def _paint_montage(images: Array, across: int, aspect: float, figure: Figure) -> None:
    count, rows, columns = images.shape
    tiles = np.pad(images, ((0, -count % across), (0, 0), (0, 0)))
    sheet = np.vstack([np.hstack(line) for line in tiles.reshape(-1, across, rows, columns)])
    figure.set_layout_engine("none")
    axes = figure.add_axes((0, 0, 1, 1))
    axes.imshow(sheet, "gray", vmin=0, vmax=contrast_limits(images)[1], aspect=aspect)
    axes.set_axis_off()
    for coil in range(count):
        corner = (coil % across + 0.03) * columns, (coil // across + 0.03) * rows
        axes.text(*corner, str(coil), color="orange", va="top")


def _paint_matrix(matrix: Array, figure: Figure) -> None:
    figure.set_layout_engine("compressed")
    axes = figure.add_subplot(xlabel="Coil", ylabel="Coil")
    figure.colorbar(axes.imshow(matrix, "viridis", vmin=0, vmax=1))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(8, integer=True))


def _paint_order(order: LineOrder, figure: Figure) -> None:
    axes = figure.add_subplot(xlabel=order.clock, ylabel="Phase line")
    axes.spines[["top", "right"]].set_visible(False)
    shown = np.random.default_rng(0).permutation(len(order.lines))[:_MOST_POINTS]
    axes.plot(order.times[shown], order.lines[shown], ".", markersize=3)
