"""Small figures that follow napari's theme."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from magicgui.widgets import Container, Widget
from matplotlib import rc_context
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from napari.components import ViewerModel
from napari.utils.theme import get_theme
from psygnal import Signal
from qtpy.QtWidgets import QSizePolicy

from napari_kspace.physics.arrays import Array

_LEGEND_CHARACTERS, _LEGEND_ROW = 48, 16
"""What one row of a legend holds, and its height in pixels."""
_CURVE_COLOURS = ("#4b8ef0", "#e8821e", "#27a560", "#c75fd6", "#1ba8b5", "#d9566b")
"""Each shows on both a dark and a light background."""


class Chart(Container[Widget]):
    """Hidden until it has something to show."""

    def __init__(self, viewer: ViewerModel, name: str, tooltip: str) -> None:
        super().__init__(labels=False, name=name, tooltip=tooltip, gui_only=True)
        self.margins = (0, 0, 0, 0)
        self.figure = Figure((3, 1.7), layout="constrained")
        self._viewer = viewer
        self._paint: Callable[[Figure], None] | None = None
        self._canvas = FigureCanvasQTAgg(self.figure)  # type: ignore[no-untyped-call]
        self._canvas.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.native.layout().addWidget(self._canvas)
        self.hide()
        viewer.events.theme.connect(self._redraw)

    def draw(self, paint: Callable[[Figure], None] | None, height: int = 0) -> None:
        self._paint, self.visible = paint, paint is not None
        self.native.setFixedHeight(height)
        self._redraw()

    def _redraw(self) -> None:
        theme = get_theme(self._viewer.theme)
        text, background = theme.text.as_hex(), theme.background.as_hex()
        inks = ("text.color", "axes.labelcolor", "axes.edgecolor", "xtick.color", "ytick.color")
        look: Any = dict.fromkeys(inks, text) | {"axes.facecolor": background, "font.size": 7.5}
        look["text.parse_math"] = False  # a layer's name is text, even if it has dollar signs
        look["axes.prop_cycle"] = cycler(color=_CURVE_COLOURS)
        self.figure.clear()
        self.figure.set_facecolor(background)
        if self._paint is not None:
            with rc_context(look):
                self._paint(self.figure)
                for axes in self.figure.axes:  # Ticks are made later, outside this context.
                    axes.tick_params(colors=text, labelsize=7)
            self._canvas.draw_idle()  # type: ignore[no-untyped-call]


class LinePlot(Chart):
    """Curves, with their legend above them."""

    clicked = Signal(float)
    """With the place along x."""

    def __init__(self, viewer: ViewerModel, tooltip: str, name: str = "plot") -> None:
        super().__init__(viewer, name, tooltip)
        self._canvas.mpl_connect("button_press_event", self._on_press)
        self.curves: Mapping[str, tuple[Array, Array]] = {}
        self.marks: Mapping[str, Array] = {}

    def _on_press(self, event: Any) -> None:
        if event.xdata is not None:
            self.clicked.emit(float(event.xdata))

    def plot(
        self,
        curves: Mapping[str, tuple[Array, Array]],
        x_label: str,
        y_label: str,
        marks: Mapping[str, Array] | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> None:
        """Show each named (x, y) curve in place of the earlier ones, and mark places along x."""
        self.curves = curves
        self.marks = {name: places for name, places in (marks or {}).items() if len(places)}
        names = [(labels or {}).get(name, name) for name in (*curves, *self.marks)]
        columns = max(_LEGEND_CHARACTERS // (max(map(len, names), default=0) + 5), 1)

        def paint(figure: Figure) -> None:
            axes = figure.add_subplot(xlabel=x_label, ylabel=y_label)
            axes.spines[["top", "right"]].set_visible(False)
            lines = [axes.plot(x, y, linewidth=1.1)[0] for x, y in curves.values()]
            for places in self.marks.values():
                low, place = np.full(len(places), 0.04), axes.get_xaxis_transform()
                lines += axes.plot(places, low, "x", color="red", transform=place)
            figure.legend(lines, names, loc="outside upper center", ncols=columns, frameon=False)

        self.draw(paint if curves else None, 165 + _LEGEND_ROW * -(-len(names) // columns))
