"""napari's writer."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import napari
import numpy as np
from napari.components import ViewerModel
from napari.layers import Image

from napari_kspace.core.axes import PLANE_AXES, stack_names
from napari_kspace.core.errors import KspaceError
from napari_kspace.core.geometry import Geometry
from napari_kspace.core.result import Result
from napari_kspace.core.scan import Scan
from napari_kspace.io.drawings import Drawing
from napari_kspace.io.writing import check_target, extension_of, write, write_drawn, write_staged
from napari_kspace.plugin.layers import RESULT_KEY, SCAN_KEY
from napari_kspace.plugin.saved_drawings import drawings_on
from napari_kspace.plugin.sources import shows


def write_layer(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """Save an Image layer. The dialog has already asked about replacing the file."""
    metadata = attributes.get("metadata") or {}
    scan = metadata.get(SCAN_KEY)
    if attributes.get("multiscale"):
        raise KspaceError("The layer is multiscale. Open one of its levels as a layer.")
    if isinstance(scan, Scan) and shows(data, scan):
        viewer = napari.current_viewer()
        layer = next((x for x in viewer.layers if x.data is data), None) if viewer else None
        drawings = () if layer is None else drawings_to_save(Path(path), viewer, layer)
        write_drawn(path, subject_of(scan, metadata), drawings, overwrite=True)
        return [path]
    # An edited layer no longer shows its scan, but that file is still its input.
    inputs = [scan.origin.path] if isinstance(scan, Scan) and scan.origin else []
    check_target(Path(path), inputs, overwrite=True)
    if not _write_as_it_is(Path(path), np.asarray(data)):
        write(path, scan_of_pixels(np.asarray(data), attributes), overwrite=True)
    return [path]


def subject_of(scan: Scan, metadata: Mapping[str, Any]) -> Scan | Result:
    """Return the result that a layer's scan belongs to, or else the scan."""
    result = metadata.get(RESULT_KEY)
    return result if isinstance(result, Result) and result.scan is scan else scan


def drawings_to_save(target: Path, viewer: ViewerModel, layer: Image) -> list[Drawing]:
    return drawings_on(viewer, layer) if extension_of(target) == ".kspace.h5" else []


def _write_as_it_is(target: Path, values: Any) -> bool:
    """Keep an ordinary layer's type and signs, in the formats that can."""
    import tifffile

    def save_npy(staged: Path) -> None:
        with staged.open("wb") as file:
            np.save(file, values, allow_pickle=False)

    extension = extension_of(target)
    if extension == ".npy":
        write_staged(target, [], True, save_npy)
    elif extension in (".tif", ".tiff"):
        write_staged(target, [], True, lambda staged: tifffile.imwrite(staged, values))
    return extension in (".npy", ".tif", ".tiff")


def scan_of_pixels(values: Any, attributes: dict[str, Any]) -> Scan:
    """Return an ordinary layer as a scan. A scale with no unit of length is taken to be in mm."""
    if attributes.get("rgb"):
        raise KspaceError("The layer has colours, so it is no MR image. Save it as .tif or .npy.")
    scan = Scan.from_array(values, (*stack_names(values.ndim - 2), *PLANE_AXES), "image")
    steps = list(np.abs(attributes.get("scale", (1, 1))))
    for axis, unit in enumerate(attributes.get("units") or ()):
        if (step := 1 * unit).is_compatible_with("mm"):
            steps[axis] *= step.to("mm").magnitude
    thickness, height, width = map(float, [1, *steps][-3:])
    return replace(scan, geometry=Geometry(voxel_size=(thickness, height, width)))
