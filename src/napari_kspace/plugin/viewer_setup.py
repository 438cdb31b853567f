"""What a viewer gains once it holds one of our scans or widgets."""

import inspect
from collections.abc import Sequence
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import napari
from napari.components import ViewerModel
from napari.layers import Image

from napari_kspace.core.scan import Scan
from napari_kspace.plugin.colour_bars import ColourBars
from napari_kspace.plugin.directions import DirectionMarks
from napari_kspace.plugin.framing import framing_of
from napari_kspace.plugin.layers import (
    DISPLAY_ONLY_KEY,
    LINEAGE_KEY,
    ROLE_KEY,
    SCAN_KEY,
    LayerData,
    add_layer,
    lineage,
    scan_layer,
)
from napari_kspace.plugin.windowing import extend_slider

_overlays: WeakKeyDictionary[ViewerModel, tuple[DirectionMarks, ColourBars]] = WeakKeyDictionary()


def set_up(viewer: ViewerModel) -> DirectionMarks:
    """Present new scans, mark directions, keep units consistent, and make deleting safe, once."""
    viewer = inspect.unwrap(viewer)  # widgets are given a proxy
    if viewer not in _overlays:
        _overlays[viewer] = DirectionMarks(viewer), ColourBars(viewer)
        viewer.layers.events.inserted.connect(partial(_on_inserted, viewer), position="last")
        if hasattr(viewer, "window"):
            viewer.layers.events.removing.connect(partial(_make_canvas_current, viewer))
    return _overlays[viewer][0]


def opened(scan: Scan, name: str | None = None, viewer: ViewerModel | None = None) -> LayerData:
    """Describe a new scan's layer, and get the viewer ready for it.

    Readers and samples are given no viewer, and so prepare the current one.
    """
    values, settings, kind = scan_layer(scan, name)
    if (viewer := napari.current_viewer() if viewer is None else viewer) is not None:
        set_up(viewer)
        if not _are_compatible(settings["units"], viewer.layers.units or ()):
            _drop_units(viewer)
            del settings["units"]
    return values, settings, kind


def add_scan(viewer: ViewerModel, scan: Scan, name: str | None = None) -> Image:
    return add_layer(viewer, opened(scan, name, viewer))


def _are_compatible(units: Sequence[str | None], shown: Sequence[Any]) -> bool:
    pairs = zip(reversed(units), reversed(shown), strict=False)
    return all(present.is_compatible_with(new or "pixel") for new, present in pairs)


def _on_inserted(viewer: ViewerModel, event: Any) -> None:
    # napari then warns about another plugin's layer once, and not again at each that follows.
    if viewer.layers.units is None:
        _drop_units(viewer)
    layer = event.value
    if isinstance(layer, Image) and LINEAGE_KEY in layer.metadata and not layer.multiscale:
        extend_slider(layer)
        if sum(lineage(other) == lineage(layer) for other in viewer.layers) == 1:
            framing_of(viewer).present(layer, is_new=True)


def _make_canvas_current(viewer: napari.Viewer, *_: object) -> None:
    """Give napari its own OpenGL context before it frees a layer's buffers.

    napari 0.9.2 uses whichever is current, which after a repaint is the window's. Under Mesa, a
    later frame can then crash.
    """
    # Imported here, since the reader must work with no Qt installed.
    from qtpy.QtWidgets import QOpenGLWidget  # type: ignore[attr-defined]

    for canvas in viewer.window.main_menu.window().centralWidget().findChildren(QOpenGLWidget):
        canvas.makeCurrent()


def _drop_units(viewer: ViewerModel) -> None:
    """Take the millimetres off our layers. Mixed with pixels, napari ignores them and warns."""
    for layer in viewer.layers:
        if layer.metadata.keys() & {SCAN_KEY, DISPLAY_ONLY_KEY, ROLE_KEY}:
            layer.units = None
