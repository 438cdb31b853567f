"""napari's reader."""

from collections.abc import Callable, Sequence
from pathlib import Path

from napari_kspace.io import cfl
from napari_kspace.io.reading import read
from napari_kspace.plugin.layers import LayerData, scan_layer

Paths = str | Sequence[str]


def get_reader(path: Paths) -> Callable[[Paths], list[LayerData]] | None:
    """Accept even a broken file: napari shows our error, but not our reason for refusing."""
    # Analyze images use .hdr too, and belong to other plugins.
    headers = [file for file in _as_list(path) if file.suffix.lower() == ".hdr"]
    if any(cfl.partner(header, ".img") and not cfl.partner(header, ".cfl") for header in headers):
        return None
    return read_layers


def read_layers(path: Paths) -> list[LayerData]:
    return [scan_layer(read(file)) for file in _as_list(path)]


def _as_list(path: Paths) -> list[Path]:
    return [Path(path)] if isinstance(path, str | Path) else [Path(file) for file in path]
