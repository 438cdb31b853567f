"""Removes a layer that was only there for the time being."""

from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import QTimer


def discard_soon(viewer: ViewerModel, layer: Layer) -> None:
    """Wait for the event loop, since napari may be removing other layers at this moment."""
    QTimer.singleShot(0, lambda: layer in viewer.layers and viewer.layers.remove(layer))
