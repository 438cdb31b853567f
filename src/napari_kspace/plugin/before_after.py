"""Four ways to see what a result changed. None changes a pixel, and each is undone by the next."""

import itertools
from contextlib import ExitStack

from napari.components import ViewerModel
from napari.components.overlays import TextOverlay
from napari.layers import Image

from napari_kspace.core.errors import KspaceError
from napari_kspace.plugin.comparison.difference_layer import difference_layer
from napari_kspace.plugin.comparison.measures import difference
from napari_kspace.plugin.comparison.pictures import Picture, check_slices_shown
from napari_kspace.plugin.discarding import discard_soon
from napari_kspace.plugin.drawing import add_under_drawings, tool_kept
from napari_kspace.plugin.layers import LayerData
from napari_kspace.plugin.sources import shown_plane
from napari_kspace.plugin.wipe import wipe_layer


class BeforeAfter:
    """A source and its result."""

    def __init__(self, viewer: ViewerModel, source: Image, result: Image) -> None:
        self.source, self.result, self._viewer = source, result, viewer
        self._undo = ExitStack()
        self._wipe: Image | None = None

    @property
    def is_whole(self) -> bool:
        return self.source in self._viewer.layers and self.result in self._viewer.layers

    def end(self) -> None:
        self._wipe = None
        self._undo.close()

    def show_before(self) -> None:
        self._uncover(self.source)
        self._caption("top_left", "before")

    def show_after(self) -> None:
        self._uncover(self.result)

    def show_wipe(self, share: float) -> None:
        """Show the source on the left. Call it again to follow the share, the view or the slice."""
        check_slices_shown(self._viewer)
        if self.source.rgb or self.source.multiscale:
            raise KspaceError(f"{self.source.name} is no longer a plain image.")
        values, settings, kind = wipe_layer(self._viewer, self.source, share)
        if self._wipe is not None and self._wipe in self._viewer.layers:
            self._wipe.data, self._wipe.translate = values, settings["translate"]
            return
        self._uncover(self.result)
        self._wipe = self._add((values, settings, kind))
        self._caption("top_left", "before")
        self._caption("top_right", "after")

    def show_difference(self) -> None:
        point = tuple(self._viewer.dims.point)
        index = shown_plane(self.source, point)
        after, before = (Picture.of(layer, point) for layer in (self.result, self.source))
        values = difference(after, before, index, align=False)
        self.end()
        self._add(difference_layer(values, index, self.result, self.source))
        self._caption("top_left", "after minus before")

    def _add(self, description: LayerData) -> Image:
        """Add a layer for the time being, and leave the selection as it is."""
        layers = self._viewer.layers
        with tool_kept(self._viewer):
            active, layer = layers.selection.active, add_under_drawings(self._viewer, description)
            if active is not None:
                layers.selection.active = active
        self._undo.callback(discard_soon, self._viewer, layer)
        return layer

    def _uncover(self, wanted: Image) -> None:
        """Show it, and hide the images that cover its middle."""
        self.end()
        middle = wanted.extent.world[:, -2:].mean(axis=0)
        for layer in itertools.dropwhile(lambda x: x != wanted, self._viewer.layers):
            low, high = layer.extent.world[:, -2:]
            covers = isinstance(layer, Image) and ((low <= middle) & (middle <= high)).all()
            if covers and layer.visible != (layer == wanted):
                self._undo.callback(setattr, layer, "visible", layer.visible)
                layer.visible = layer == wanted

    def _caption(self, corner: str, text: str) -> None:
        overlays, name = self._viewer.canvas.overlays, f"before_after_{corner}"
        if name not in overlays:
            overlays[name] = TextOverlay(
                position=corner, font_size=13, color="white", box_color="black"
            )
        overlays[name].text, overlays[name].visible = text, True
        self._undo.callback(setattr, overlays[name], "visible", False)
