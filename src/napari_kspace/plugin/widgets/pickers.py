"""Choices among the viewer's layers."""

from collections.abc import Callable
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer
from psygnal import Signal
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QStyle, QStyleOptionComboBox, QStylePainter

from napari_kspace.core.errors import KspaceError
from napari_kspace.pipeline.recipe_steps import SIMULATE
from napari_kspace.plugin.drawing import Role
from napari_kspace.plugin.framing import framing_of
from napari_kspace.plugin.layers import REPORT_KEY
from napari_kspace.plugin.sources import can_be_source
from napari_kspace.plugin.widgets.controls import Choice

NO_LAYER = "Drop a scan on the viewer, or try File > Open Sample > k-space."
NONE = "(none)"
_WIDEST_LIST, _ARROW_WIDTH = 600, 44


class LayerChoice(Choice):
    """Lists the layers that it accepts. Its owner calls `refresh` when they change."""

    def __init__(
        self,
        viewer: ViewerModel,
        accepts: Callable[[Layer], bool],
        name: str,
        tooltip: str,
        nothing: str = "",
    ) -> None:
        super().__init__(name, tooltip, nothing=nothing)
        self.native.installEventFilter(_MiddleElider(self.native))
        self.layers: list[Any] = []
        self._viewer, self._accepts = viewer, accepts

    def refresh(self, wanted: Layer | None) -> None:
        """List the layers again, and choose `wanted`, or else None or the last. Emits no signal."""
        self.layers = [layer for layer in self._viewer.layers if self._accepts(layer)]
        if wanted not in self.layers:
            wanted = self.layers[-1] if self.layers and not self.null_string else None
        self.offer([(layer.name, layer) for layer in self.layers], wanted)
        entries = self.native.view()
        entries.setMinimumWidth(min(entries.sizeHintForColumn(0) + 30, _WIDEST_LIST))

    def _move_to(self, wanted: Layer | None) -> None:
        before = self.value
        self.refresh(wanted)
        if self.value != before:
            self.changed.emit(self.value)

    def new_layers(self) -> list[Any]:
        return [x for x in self._viewer.layers if self._accepts(x) and x not in self.layers]


class SourcePicker(LayerChoice):
    """Lists the Image layers. Moves to a newly opened or simulated one, but not to a result."""

    def __init__(self, viewer: ViewerModel) -> None:
        self.follows_simulations = True
        tooltip = "The Image layer to work on. It is never changed."
        super().__init__(viewer, can_be_source, "layer", tooltip)
        self.refresh(viewer.layers.selection.active)
        on_layers_changed(viewer, self._on_layers_changed)
        self.native.activated.connect(self._present)

    def _present(self) -> None:
        """Show what the user picked. A program's choice leaves the view alone."""
        if self.value is not None:
            framing_of(self._viewer).present(self.value)

    def _is_new_scan(self, layer: Layer) -> bool:
        report = layer.metadata.get(REPORT_KEY)
        is_simulated = isinstance(report, dict) and report.get("function") == SIMULATE
        return report is None or (is_simulated and self.follows_simulations)

    def required(self) -> Image:
        if self.value is None:
            raise KspaceError(NO_LAYER)
        return self.value

    def _on_layers_changed(self) -> None:
        opened = list(filter(self._is_new_scan, self.new_layers()))
        self._move_to(opened[-1] if opened else self.value)


class DrawingPicker(LayerChoice):
    """Lists Shapes or Labels layers. Left empty, it takes the one that is made for its role."""

    edited = Signal()
    """The chosen layer may have changed."""
    painted = Signal()
    """A brush has moved over the chosen Labels layer, or has left it."""

    def __init__(
        self, viewer: ViewerModel, source: SourcePicker, role: Role, name: str, tooltip: str
    ) -> None:
        super().__init__(viewer, role.accepts, name, tooltip, NONE)
        self.role, self._source = role, source
        self._watched: Layer | None = None
        self.changed.connect(self._watch)
        # What was drawn for one scan would silently spoil the next.
        source.changed.connect(self._take_own)
        on_layers_changed(viewer, self._on_layers_changed)
        self._take_own()

    def _own(self) -> Layer | None:
        source = self._source.value
        return None if source is None else self.role.find(self._viewer, source)

    def _take_own(self) -> None:
        self._move_to(self._own())

    def _on_layers_changed(self) -> None:
        is_made = self.value is None and self._own() in self.new_layers()
        self._move_to(self._own() if is_made else self.value)

    def _watch(self) -> None:
        for event in _edits(self._watched):
            event.disconnect(self._on_edited)
        self._watched = self.value
        for event in _edits(self._watched):
            event.connect(self._on_edited)

    def _on_edited(self, event: Any) -> None:
        self.edited.emit()
        if event.type in ("labels_update", "paint"):
            self.painted.emit()


class _MiddleElider(QObject):
    """Shortens a long name in its middle, since results differ in the end of theirs."""

    def eventFilter(self, box: Any, event: QEvent | None) -> bool:  # noqa: N802
        if event is None or event.type() != QEvent.Type.Paint:
            return False
        look, painter = QStyleOptionComboBox(), QStylePainter(box)
        box.initStyleOption(look)
        width, middle = box.width() - _ARROW_WIDTH, Qt.TextElideMode.ElideMiddle
        look.currentText = box.fontMetrics().elidedText(look.currentText, middle, width)
        painter.drawComplexControl(QStyle.ComplexControl.CC_ComboBox, look)
        painter.drawControl(QStyle.ControlElement.CE_ComboBoxLabel, look)
        return True


def on_layers_changed(viewer: ViewerModel, action: Callable[[], None]) -> None:
    events = viewer.layers.events
    for event in (events.inserted, events.removed, events.reordered, events.renamed):
        event.connect(action)


def _edits(layer: Layer | None) -> list[Any]:
    if layer is None:
        return []
    events = layer.events
    if not isinstance(layer, Labels):
        return [events.data]
    # A stroke is told by labels_update while it lasts, and by set_data when it is undone.
    return [events.data, events.labels_update, events.paint, events.set_data]
