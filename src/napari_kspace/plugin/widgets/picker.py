"""The choice of a source layer."""

from napari.components import ViewerModel
from napari.layers import Image
from qtpy.QtWidgets import QWidget

from napari_kspace.core.errors import KspaceError
from napari_kspace.plugin.layers import REPORT_KEY
from napari_kspace.plugin.sources import can_be_source
from napari_kspace.plugin.widgets.controls import form_layout, narrow_combo
from napari_kspace.plugin.widgets.signal import Signal

NO_LAYER = "Drop a scan on the viewer, or try File > Open Sample > k-space."


class LayerPicker(QWidget):
    """Lists the viewer's Image layers. Moves to a newly opened one, but not to a new result."""

    changed = Signal()

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self._viewer = viewer
        self._layers: list[Image] = []
        self._combo = narrow_combo("layer", "The Image layer to work on. It is never changed.")
        form_layout(self).addRow("Layer", self._combo)
        self._refresh(viewer.layers.selection.active)
        self._combo.currentIndexChanged.connect(self.changed)
        events = viewer.layers.events
        for event in (events.inserted, events.removed, events.reordered, events.renamed):
            event.connect(self._on_layers_changed)

    @property
    def layer(self) -> Image | None:
        return self._layers[self._combo.currentIndex()] if self._layers else None

    def required(self) -> Image:
        if self.layer is None:
            raise KspaceError(NO_LAYER)
        return self.layer

    def choose(self, layer: Image) -> None:
        self._combo.setCurrentIndex(self._layers.index(layer))

    def _on_layers_changed(self) -> None:
        before = self.layer
        new = [
            layer
            for layer in self._viewer.layers
            if can_be_source(layer) and layer not in self._layers
        ]
        opened = [layer for layer in new if REPORT_KEY not in layer.metadata]
        self._refresh(opened[-1] if opened else before)
        if self.layer != before:
            self.changed.emit()

    def _refresh(self, wanted: Image | None) -> None:
        self._layers = [layer for layer in self._viewer.layers if can_be_source(layer)]
        self._combo.blockSignals(True)
        self._combo.clear()
        self._combo.addItems([layer.name for layer in self._layers])
        last = len(self._layers) - 1
        self._combo.setCurrentIndex(self._layers.index(wanted) if wanted in self._layers else last)
        self._combo.blockSignals(False)
