"""The one layer that shows a widget's previews."""

from napari.components import ViewerModel
from napari.layers import Image

from napari_kspace.plugin.directions import ScreenView
from napari_kspace.plugin.discarding import discard_soon
from napari_kspace.plugin.drawing import add_under_drawings
from napari_kspace.plugin.framing import framing_of
from napari_kspace.plugin.layers import Cut, LayerData, replace_contents
from napari_kspace.plugin.previews import Crossing


class PreviewLayer:
    """Changes in place with each preview, and at last becomes the result."""

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self._layer: Image | None = None
        self._limits: object = None
        self._view_before: ScreenView | None = None
        self._cut: Cut | None = None

    @property
    def was_deleted(self) -> bool:
        return self._layer is not None and self._layer not in self._viewer.layers

    @property
    def is_shown(self) -> bool:
        return self._layer is not None and not self.was_deleted

    def show(self, description: LayerData) -> Image:
        values, settings, kind = description
        limits, self._limits = self._limits, settings["contrast_limits"]
        if self._layer is None or self.was_deleted:
            self._layer = add_under_drawings(self._viewer, description)
            return self._layer
        if limits == self._limits:  # The user may have set the preview's own.
            settings = settings | {"contrast_limits": self._layer.contrast_limits}
        replace_contents(self._layer, (values, settings, kind))
        return self._layer

    def become(self, description: LayerData) -> Image:
        """Show a result, which then stays."""
        layer, self._layer = self.show(description), None
        self.turn_to(None)
        layers = self._viewer.layers
        layers.move(layers.index(layer), len(layers))
        layers.selection.active = layer
        return layer

    def turn_to(self, cut: Cut | None) -> None:
        """Show a plane across the readout, with phase as it lay. None turns the view back."""
        self._cut, before = cut, self._view_before
        if cut is None and before is not None:
            self._view_before = None
            before.show(self._viewer)
            framing_of(self._viewer).refit()
        elif cut is not None and before is None:
            self._view_before = view = ScreenView.of(self._viewer)
            across, phase = (axis - len(cut) for axis, at in enumerate(cut) if at is None)
            shown = (across, phase) if view.order[-1] == phase else (phase, across)
            order = (*(axis for axis in view.order if axis not in shown), *shown)
            view._replace(order=order).show(self._viewer)
            framing_of(self._viewer).refit()

    def sliders(self, at: Crossing) -> object:
        """Return the part of a crossing that decides which plane is on show."""
        if self._cut is None:
            return at.plane
        return [
            i for i, fixed in zip(at.plane, self._cut, strict=False) if fixed is not None
        ], at.column

    def hide(self) -> None:
        if self._layer is not None:
            self._layer.visible = False

    def remove(self) -> None:
        layer, self._layer = self._layer, None
        self.turn_to(None)
        if layer is not None:
            discard_soon(self._viewer, layer)
