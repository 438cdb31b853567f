"""A colour bar for the map that is on top, such as a phase, a g-factor or a difference."""

import weakref

from napari.components import ViewerModel
from napari.layers import Image

from napari_kspace.plugin.layers import COLOUR_BAR_KEY


class ColourBars:
    """napari would also draw the bar of a map that another image covers."""

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = weakref.ref(viewer)
        layers = viewer.layers.events
        for event in (layers.inserted, layers.removed, layers.reordered):
            event.connect(self._update)

    def _update(self) -> None:
        if (viewer := self._viewer()) is None:
            return
        images = [layer for layer in viewer.layers if isinstance(layer, Image)]
        top = next((layer for layer in reversed(images) if layer.visible), None)
        for layer in images:
            layer.events.visible.connect(self._update)
            if COLOUR_BAR_KEY in layer.metadata:
                layer.events.metadata.connect(self._update)
                # The bar lies over the image, so it cannot take its colours from the theme.
                layer.colorbar.color, layer.colorbar.box_color = "white", "black"
                layer.colorbar.visible = layer.metadata[COLOUR_BAR_KEY] and layer is top
