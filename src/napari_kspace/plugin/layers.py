"""Scans and results as Image layers."""

from typing import Any, Literal

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image

from napari_kspace.core.arrays import Array, Shape
from napari_kspace.core.display import contrast_limits, log_kspace, phase_image
from napari_kspace.core.fourier import to_image
from napari_kspace.core.result import Result
from napari_kspace.core.scan import Scan, stack_shape

LayerData = tuple[Array, dict[str, Any], Literal["image"]]
View = Literal["k-space", "phase", "mask", "coils"]

SCAN_KEY = "scan"
REPORT_KEY = "report"
DISPLAY_ONLY_KEY = "kspace_display_only"
"""Marks previews and views, which are there to be looked at and not to be corrected."""


def add_layer(viewer: ViewerModel, layer: LayerData) -> Image:
    values, settings, _ = layer
    return viewer.add_image(values, **settings)


def displayed(scan: Scan) -> Array:
    return scan.geometry.in_source_order(scan.image())


def scan_layer(scan: Scan, name: str | None = None) -> LayerData:
    """Describe the magnitude layer of a scan, named after its file by default."""
    axes = (*scan.leading_axes, *scan.geometry.source_plane_axes)
    image = displayed(scan)
    settings = {
        "name": name or (scan.origin.path.stem if scan.origin else "scan"),
        "metadata": {SCAN_KEY: scan},
        "axis_labels": axes,
        "scale": [scan.geometry.spacing(axis) for axis in axes],
        "contrast_limits": contrast_limits(image),
        "rgb": False,
    }
    if scan.geometry.voxel_size:
        settings["units"] = ["mm" if axis in ("slice", "phase", "read") else None for axis in axes]
    return image, settings, "image"


def result_layer(result: Result, source: Image, preview_of: Shape | None = None) -> LayerData:
    """Describe a layer that lies exactly over its source, or over one plane of it."""
    image = displayed(result.scan)
    name = f"{source.name} · {result.report['method']}"
    metadata: dict[str, object] = {SCAN_KEY: result.scan, REPORT_KEY: result.report}
    if preview_of is not None:
        name, metadata = f"{name} preview", {DISPLAY_ONLY_KEY: True}
    settings = {
        "name": name,
        "metadata": metadata,
        "contrast_limits": tuple(source.contrast_limits),
        "colormap": source.colormap,
        "gamma": source.gamma,
        **_placement(source, image.shape[-2:], preview_of),
    }
    return image, settings, "image"


def view_values(scan: Scan, view: View) -> Array:
    """Compute another view of a scan. The coil axis comes first, so the others stay aligned."""
    if view == "k-space":
        values: Array = log_kspace(scan.kspace)
    elif view == "phase":
        values = phase_image(scan.kspace)
    elif view == "coils":
        values = np.moveaxis(np.abs(to_image(scan.kspace)), -3, 0)
    else:
        shape = (*stack_shape(scan), 1, *scan.kspace.shape[-2:])
        values = np.broadcast_to(scan.mask, shape)[..., 0, :, :].astype(np.uint8)
    return scan.geometry.in_source_order(values)


def view_layer(values: Array, view: View, source: Image) -> LayerData:
    settings = {
        "name": f"{source.name} · {view}",
        "metadata": {DISPLAY_ONLY_KEY: True},
        **_placement(source, values.shape[-2:]),
    }
    if view == "phase":
        settings |= {"colormap": "twilight", "contrast_limits": (-np.pi, np.pi)}
    elif view == "mask":
        settings["contrast_limits"] = (0, 1)
    elif view == "coils":
        settings["contrast_limits"] = contrast_limits(values)
        for key, first in (
            ("scale", 1),
            ("translate", 0),
            ("axis_labels", "coil"),
            ("units", None),
        ):
            settings[key] = [first, *settings[key]]
        settings["shear"] = _with_leading_shear(source)
    return values, settings, "image"


def _with_leading_shear(source: Image) -> Array:
    shear = np.asarray(source.shear)
    if shear.ndim == 2:
        return shear
    # A vector lists the upper triangle row by row, and the new first row has no shear.
    return np.concatenate([np.zeros(source.ndim), shear])


def _placement(source: Image, plane: Shape, index: Shape | None = None) -> dict[str, Any]:
    """Place a grid of any fineness over the source. Both have their centre pixel at ``n // 2``."""
    stack = (0,) * (source.ndim - 2) if index is None else index
    coarse, fine = np.array(source.data.shape[-2:]), np.array(plane)
    step = coarse / fine
    first_pixel = [*stack, *(coarse // 2 - step * (fine // 2))]
    return {
        "scale": list(source.scale * [*(1 for _ in stack), *step]),
        "translate": list(source.affine.inverse(source.data_to_world(first_pixel))),
        "rotate": source.rotate,
        "shear": source.shear,
        "affine": source.affine.affine_matrix,
        "axis_labels": source.axis_labels,
        "units": source.units,
        "rgb": False,
    }
