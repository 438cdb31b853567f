"""napari's reader."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from uuid import uuid4

from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.scan import Scan
from napari_kspace.io import cfl
from napari_kspace.io.formats import distinct_scans, identify
from napari_kspace.io.reading import read, saved_drawings, saved_result
from napari_kspace.plugin.layers import (
    IDENTITY_KEY,
    REPORT_KEY,
    RESULT_KEY,
    LayerData,
    result_layer,
    short_name,
)
from napari_kspace.plugin.saved_drawings import drawn_layer
from napari_kspace.plugin.viewer_setup import opened

Paths = str | Sequence[str]
AnyLayer = tuple[Any, dict[str, Any], str]


def get_reader(path: Paths) -> Callable[[Paths], list[AnyLayer]] | None:
    """Accept even a broken file: napari shows our error, but not our reason for refusing."""
    return read_layers if all(map(_may_be_ours, _as_list(path))) else None


def read_layers(path: Paths) -> list[AnyLayer]:
    return [layer for file in distinct_scans(_as_list(path)) for layer in _layers(read(file))]


def add_read_scan(viewer: ViewerModel, scan: Scan) -> Layer:
    """Add what dropping the scan's file would, and return the scan's own layer."""
    added = [viewer.add_layer(Layer.create(*layer)) for layer in _layers(scan, viewer)]
    return next(layer for layer in reversed(added) if isinstance(layer, Image))


def _layers(scan: Scan, viewer: ViewerModel | None = None) -> list[AnyLayer]:
    """Describe a scan. A saved result comes with its source under it, and its drawings."""
    result, drawings = saved_result(scan), saved_drawings(scan)
    layers = [opened(scan, viewer=viewer)]
    if result is not None and result.source is not scan:
        name = layers[0][1]["name"]
        layers = [opened(result.source, short_name(name, "source"), viewer)]
        layers.append(result_layer(result, _stand_in(layers[0])))
        layers[1][1]["name"] = name
    elif result is not None:
        layers[0][1]["metadata"] |= {RESULT_KEY: result, REPORT_KEY: result.report}
    if not drawings:
        return list(layers)
    for _, settings, _ in layers:
        settings["metadata"][IDENTITY_KEY] = uuid4().hex
    source, last = _stand_in(layers[0]), _stand_in(layers[-1])
    return [*layers, *(drawn_layer(drawing, source, last) for drawing in drawings)]


def _stand_in(description: LayerData) -> Image:
    """Return a layer to place others on, since napari makes the real one only later."""
    return Image(description[0], **description[1])


def _may_be_ours(path: Path) -> bool:
    if path.is_dir():
        # Folders of pictures and zarr stores belong to other readers.
        try:
            identify(path)
        except (KspaceError, OSError):
            return any(path.glob("*/acqp")) or any(path.glob("*.fid/procpar"))
    # So do Analyze images, which use .hdr too.
    is_header = path.suffix.lower() == ".hdr"
    return not (is_header and cfl.partner(path, ".img") and not cfl.partner(path, ".cfl"))


def _as_list(path: Paths) -> list[Path]:
    return [Path(path)] if isinstance(path, str | Path) else [Path(file) for file in path]
