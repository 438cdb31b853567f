"""Shows some layers next to each other, and puts the viewer back as it was."""

from collections.abc import Sequence
from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer


class SideBySide:
    """Uses napari's grid, which gives a cell to each visible layer."""

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self._grid: dict[str, Any] = {}
        self._visible: dict[Layer, bool] = {}
        self._shown: list[Layer] = []

    def show(self, layers: Sequence[Layer]) -> None:
        if list(layers) == self._shown:
            return
        self._shown = list(layers)
        grid = self._viewer.canvas.grid
        settings = {"stride": 1, "shape": (1 if len(layers) < 4 else -1, -1), "enabled": True}
        for layer in self._viewer.layers:
            self._visible.setdefault(layer, layer.visible)
            layer.visible = layer in layers
        for name, value in settings.items():
            self._grid.setdefault(name, getattr(grid, name))
            setattr(grid, name, value)
        self._viewer.fit_to_view()

    def end(self) -> None:
        if not self._grid:
            return
        for name, value in self._grid.items():
            setattr(self._viewer.canvas.grid, name, value)
        for layer in self._viewer.layers:
            layer.visible = self._visible.get(layer, layer.visible)
        self._grid, self._visible, self._shown = {}, {}, []
        self._viewer.fit_to_view()
