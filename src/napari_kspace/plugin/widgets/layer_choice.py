"""A combo box of the viewer's layers of one kind."""

from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtWidgets import QHBoxLayout, QWidget

from napari_kspace.plugin.widgets.controls import narrow_combo
from napari_kspace.plugin.widgets.signal import Signal


class LayerChoice(QWidget):
    """Keeps its layer for as long as that exists. Its owner calls `refresh` when layers change."""

    changed = Signal()

    def __init__(self, viewer: ViewerModel, kind: type[Layer], name: str, tooltip: str) -> None:
        super().__init__()
        self.layers: list[Any] = []
        self._viewer, self._kind = viewer, kind
        self._combo = narrow_combo(name, tooltip)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self._combo)
        self._combo.currentIndexChanged.connect(self.changed)

    @property
    def layer(self) -> Any:
        """The chosen layer, or None."""
        return self.layers[self._combo.currentIndex()] if self.layers else None

    def refresh(self, wanted: Layer | None = None) -> None:
        """List the layers again, and move to the wanted one. Emits no signal."""
        wanted = self.layer if wanted is None else wanted
        self.layers = [layer for layer in self._viewer.layers if isinstance(layer, self._kind)]
        self._combo.blockSignals(True)
        self._combo.clear()
        self._combo.addItems([layer.name for layer in self.layers])
        last = len(self.layers) - 1
        self._combo.setCurrentIndex(self.layers.index(wanted) if wanted in self.layers else last)
        self._combo.blockSignals(False)
