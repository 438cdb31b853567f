"""Opens napari for the command line."""

from collections.abc import Sequence

import napari

from napari_kspace.core.result import Result
from napari_kspace.core.scan import Scan
from napari_kspace.plugin.layers import add_layer, result_layer
from napari_kspace.plugin.viewer_setup import add_scan
from napari_kspace.plugin.widgets.docks import open_dock


def show_scans(scans: Sequence[Scan]) -> None:
    viewer = napari.Viewer()
    for scan in scans:
        add_scan(viewer, scan)
    _run(viewer)


def show_comparison(result: Result, name: str) -> None:
    viewer = napari.Viewer()
    source = add_scan(viewer, result.source, name)
    add_layer(viewer, result_layer(result, source))
    viewer.layers.selection.active = source
    _run(viewer)


def _run(viewer: napari.Viewer) -> None:
    open_dock(viewer, "Correct")
    napari.run()
