"""Layers that explain a result, added on request."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from magicgui.widgets import Widget
from napari.layers import Layer

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.result import Result
from napari_kspace.plugin.drawing import Canvas
from napari_kspace.plugin.layers import Cut, add_layer, extra_layer, qualified
from napari_kspace.plugin.widgets.controls import Choice, Field, named

Adders = dict[str, Callable[[], Layer]]
"""For each layer on offer, a function that adds it."""
Styles = Mapping[str, Mapping[str, Any]]


class Diagnostics(Field):
    """Hidden until a result has something to show."""

    def __init__(self, add_button: Widget) -> None:
        self._adders: Adders = {}
        super().__init__(Choice("diagnostic", "What the last result can show about itself."))
        self.append(add_button)
        self.visible, self.control.gui_only = False, True

    def list_layers(self, adders: Adders) -> None:
        self._adders = adders
        self.control.offer(named(adders), self.control.value)
        self.visible = bool(adders)

    def add_chosen(self) -> Layer:
        if not self._adders:
            raise KspaceError("There is no result to explain yet. Preview or apply a method first.")
        return self._adders[self.control.value]()


def extras_as_layers(
    result: Result, canvas: Canvas, styles: Styles, cut: Cut | None = None
) -> Adders:
    """Offer each extra that has a style for `extra_layer`. A preview's lie on its `cut`."""

    def add(name: str) -> Layer:
        qualifier = "preview" if cut else result.report["method"]
        label = qualified(canvas.source, qualifier, name.replace("_", " "))
        values, style = result.extras[name], styles[name]
        layer = extra_layer(values, label, canvas.source, result.scan, style, cut)
        return add_layer(canvas.viewer, layer)

    present = (name for name in styles if name in result.extras and result.extras[name].size)
    return {name.replace("_", " "): partial(add, name) for name in present}
