"""napari's writers for what a layer does not show: its scan's complex image, and its phase."""

from typing import Any

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.scan import Scan
from napari_kspace.io.options import Content
from napari_kspace.io.writing import write
from napari_kspace.plugin.layers import SCAN_KEY
from napari_kspace.plugin.sources import shows


def write_complex(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    return _write(path, data, attributes, "complex")


def write_phase(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    return _write(path, data, attributes, "phase")


def _write(path: str, data: Any, attributes: dict[str, Any], content: Content) -> list[str]:
    """Save it. The dialog has already asked about replacing the file."""
    scan = (attributes.get("metadata") or {}).get(SCAN_KEY)
    if not (isinstance(scan, Scan) and shows(data, scan)):
        raise KspaceError("The layer shows no scan, so it has no phase. Select a scan or a result.")
    write(path, scan, content=content, overwrite=True)
    return [path]
