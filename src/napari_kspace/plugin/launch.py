"""Opens napari for the command line."""

from collections.abc import Sequence

import napari
from qtpy.QtCore import QTimer

from napari_kspace.core.result import Result
from napari_kspace.core.scan import Scan
from napari_kspace.plugin.layers import add_layer, result_layer, scan_layer

_PLUGIN = "napari-kspace"


def show_scans(scans: Sequence[Scan]) -> None:
    viewer = napari.Viewer()
    for scan in scans:
        add_layer(viewer, scan_layer(scan))
    _run(viewer)


def show_comparison(result: Result, name: str) -> None:
    viewer = napari.Viewer()
    source = add_layer(viewer, scan_layer(result.source, name))
    add_layer(viewer, result_layer(result, source))
    viewer.layers.selection.active = source
    viewer.canvas.grid.enabled = True
    _run(viewer)


def _run(viewer: napari.Viewer) -> None:
    inspect, _ = viewer.window.add_plugin_dock_widget(_PLUGIN, "Inspect")
    ringing, _ = viewer.window.add_plugin_dock_widget(_PLUGIN, "Ringing")
    inspect.parent().tabifyDockWidget(inspect, ringing)
    QTimer.singleShot(0, ringing.raise_)  # Qt orders the tabs only once its loop runs
    viewer.reset_view()
    napari.run()
