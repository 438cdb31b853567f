"""The layers that the Compare widget works on."""

from napari.components import ViewerModel
from napari.layers import Image, Layer, Shapes
from qtpy.QtWidgets import QCheckBox, QWidget

from napari_kspace.core.errors import KspaceError
from napari_kspace.plugin.sources import can_be_source
from napari_kspace.plugin.widgets.controls import form_layout
from napari_kspace.plugin.widgets.layer_choice import LayerChoice
from napari_kspace.plugin.widgets.picker import NO_LAYER
from napari_kspace.plugin.widgets.signal import Signal


class CompareChoices(QWidget):
    """Moves to each new result. The reference is the scan behind it, until the user picks one."""

    changed = Signal()
    """Also when a chosen layer's pixels, shapes, name or place change."""

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self._viewer = viewer
        self._picked_reference: Image | None = None
        self._watched: list[tuple[Layer, str]] = []
        self.layer = LayerChoice(viewer, Image, "layer", "The image to judge.")
        self.reference = LayerChoice(
            viewer, Image, "reference", "The image to judge it against: its source, or the truth."
        )
        self.shapes = LayerChoice(viewer, Shapes, "shapes", "The layer with the line and the ROIs.")
        self._everything = QCheckBox("Include every image")
        self._everything.setObjectName("everything")
        self._everything.setToolTip("Compare all scans and results, such as several methods'.")
        form = form_layout(self)
        form.addRow("Layer", self.layer)
        form.addRow("Reference", self.reference)
        form.addRow("Shapes", self.shapes)
        form.addRow(self._everything)
        self.layer.changed.connect(self._on_choice)
        self.reference.changed.connect(self._on_reference_picked)
        self.shapes.changed.connect(self._on_choice)
        self._everything.toggled.connect(self._on_choice)
        events = viewer.layers.events
        for event in (events.inserted, events.removed, events.reordered, events.renamed):
            event.connect(self._on_layers_changed)
        self._on_layers_changed()

    def images(self) -> list[Image]:
        """Return the reference, the layer, and any others, each once."""
        if self.layer.layer is None:
            raise KspaceError(NO_LAYER)
        others = filter(_is_comparable, self.layer.layers) if self._everything.isChecked() else ()
        return list(dict.fromkeys([self.reference.layer, self.layer.layer, *others]))

    def choose_shapes(self, layer: Shapes) -> None:
        self.shapes.refresh(layer)
        self._on_choice()

    def _on_layers_changed(self) -> None:
        layers = self._viewer.layers
        images = [layer for layer in layers if _is_comparable(layer)]
        new = [layer for layer in images if layer not in self.layer.layers]
        is_lost = self.layer.layer not in layers or self.reference.layer not in layers
        wanted = (new or (images if self.layer.layer not in layers else []) or [None])[-1]
        self.layer.refresh(wanted)
        if self._picked_reference not in layers:
            self._picked_reference = None
        is_free = self._picked_reference is None and bool(images) and (bool(new) or is_lost)
        self.reference.refresh(self._origin(images) if is_free else None)
        self.shapes.refresh()
        if self._in_use() != self._watched:
            self._on_choice()

    def _origin(self, images: list[Image]) -> Image:
        """Return the first layer in the chain of names that led to the chosen one."""
        name = self.layer.layer.name
        sources = [image for image in images if name.startswith(f"{image.name} · ")]
        return min(sources, key=lambda image: len(image.name), default=images[0])

    def _on_reference_picked(self) -> None:
        self._picked_reference = self.reference.layer
        self._on_choice()

    def _in_use(self) -> list[tuple[Layer, str]]:
        layers = [*(self.images() if self.layer.layers else ()), self.shapes.layer]
        return [(layer, layer.name) for layer in layers if layer is not None]

    def _on_choice(self) -> None:
        before, self._watched = self._watched, self._in_use()
        for name in ("data", "scale", "translate", "rotate", "shear", "affine"):
            for layer, _ in before:
                getattr(layer.events, name).disconnect(self._on_layer_edited)
            for layer, _ in self._watched:
                getattr(layer.events, name).connect(self._on_layer_edited)
        self.changed.emit()

    def _on_layer_edited(self) -> None:
        self.changed.emit()


def _is_comparable(layer: Layer) -> bool:
    """Whether it is a scan, a result or a preview, and no map, view or difference."""
    if not isinstance(layer, Image) or layer.rgb or layer.multiscale:
        return False
    return can_be_source(layer) or layer.name.endswith(" preview")
