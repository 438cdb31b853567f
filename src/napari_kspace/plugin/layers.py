"""Scans and results as Image layers."""

import re
from collections.abc import Mapping
from typing import Any, Literal
from uuid import uuid4
from weakref import WeakKeyDictionary

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_kspace.core.lazy import LazyStack, Stack, map_planes
from napari_kspace.core.result import Result
from napari_kspace.core.scan import Scan, magnitude, stack_shape
from napari_kspace.physics.arrays import Array, Shape
from napari_kspace.plugin.windowing import extend_slider, own_window, window_like

LayerData = tuple[Stack, dict[str, Any], Literal["image"]]
Cut = tuple[int | None, ...]
"""A plane of a layer: its index along each axis, or None for the two that it spans."""

SCAN_KEY = "scan"
REPORT_KEY = "report"
RESULT_KEY = "result"
DISPLAY_ONLY_KEY = "kspace_display_only"
"""Marks previews and views, which are there to be looked at and not to be corrected."""
ROLE_KEY = "kspace_role"
"""Marks the Shapes and Labels that a widget made, with their role and their source."""
LINEAGE_KEY, LABEL_KEY = "kspace_lineage", "kspace_label"
"""See `lineage`. A layer that was made from another also has a label, which ends its name."""
IDENTITY_KEY, COLOUR_BAR_KEY = "kspace_identity", "kspace_colour_bar"
TRANSFORMS = ("scale", "translate", "rotate", "shear", "affine")
"""The attributes that place a layer in the world."""

_LONGEST_NAME, _SHORTEST_STEM = 26, 12
"""In characters. napari's layer list cuts a longer name."""
_lazy_images: WeakKeyDictionary[Scan, Stack] = WeakKeyDictionary()


def add_layer(viewer: ViewerModel, layer: LayerData) -> Image:
    values, settings, _ = layer
    return viewer.add_image(values, **settings)


def replace_contents(layer: Image, description: LayerData) -> None:
    """Change a layer in place, which is quicker than replacing it, and keeps the selection."""
    values, settings, _ = description
    layer.metadata, layer.data = settings["metadata"], values
    # napari redraws the layer at each assignment, even of the value that it has.
    if not layer.visible:
        layer.visible = True
    if tuple(layer.contrast_limits) != tuple(settings["contrast_limits"]):
        layer.contrast_limits_range = layer.contrast_limits = settings["contrast_limits"]
        extend_slider(layer)
    for name in TRANSFORMS:
        present = layer.affine.affine_matrix if name == "affine" else getattr(layer, name)
        if not np.array_equal(present, settings[name]):
            setattr(layer, name, settings[name])
    if layer.colormap.name != getattr(settings["colormap"], "name", settings["colormap"]):
        layer.colormap = settings["colormap"]
    # Last, since pickers hear of it, and then find the rest in place.
    if layer.name != settings["name"]:
        layer.name = settings["name"]


def lineage(layer: Layer) -> object:
    """Return what a layer shares with its source, and with all that was made from either."""
    return layer.metadata.get(LINEAGE_KEY, layer.unique_id)


def identity(layer: Layer) -> object:
    """Return what a layer's drawings know it by. A reader must choose that before napari does."""
    return layer.metadata.get(IDENTITY_KEY, layer.unique_id)


def derived(source: Image, label: str, metadata: Mapping[str, object]) -> dict[str, Any]:
    """Return the name and the metadata of a layer that is made from another."""
    return {
        "name": short_name(source.name, label),
        "metadata": {LINEAGE_KEY: lineage(source), LABEL_KEY: label, **metadata},
    }


def qualified(source: Image, qualifier: str, label: str) -> str:
    """Put a method's name before a label, if the layer's name has room for it."""
    fits = len(f"{source.name} · {qualifier} {label}") <= _LONGEST_NAME
    return f"{qualifier} {label}" if fits else label


def short_name(source: str, label: str) -> str:
    """Join the two. To fit napari's layer list, drop earlier labels, and then last words."""
    stem = source.partition(" · ")[0]
    room = max(_LONGEST_NAME - len(f" · {label}"), _SHORTEST_STEM)
    if len(source) <= room:
        return f"{source} · {label}"
    if len(stem) > room:
        words = re.match(rf"(.{{4,{room}}}?)(?:,| and )|(.{{4,{room}}})[ _.-]", stem)
        stem = (words[1] or words[2]) if words else f"{stem[: room - 1]}…"
    return f"{stem} · {label}"


def displayed(scan: Scan) -> Stack:
    """Return a layer's pixels. A lazy scan always gives the same object, which identifies it."""
    if isinstance(scan.kspace, LazyStack):
        return _lazy_images.setdefault(scan, scan.geometry.in_source_order(magnitude(scan)))
    return scan.geometry.in_source_order(scan.image())


def scan_layer(scan: Scan, name: str | None = None) -> LayerData:
    """Describe the magnitude layer of a scan, named after its file by default."""
    axes = (*scan.leading_axes, *scan.geometry.source_plane_axes)
    image = displayed(scan)
    in_mm = ("slice", "phase", "read") if scan.geometry.voxel_size else ()
    settings = {
        "name": name or (scan.origin.stem if scan.origin else "scan"),
        "metadata": {SCAN_KEY: scan, LINEAGE_KEY: uuid4().hex},
        "axis_labels": axes,
        "scale": [scan.geometry.spacing(axis) for axis in axes],
        "units": ["mm" if axis in in_mm else None for axis in axes],
        "contrast_limits": own_window(image),
        "rgb": False,
    }
    return image, settings, "image"


def layer_over(scan: Scan, source: Image, label: str, cut: Cut | None = None) -> LayerData:
    """Describe a layer that looks like its source and lies exactly over it, or over one plane."""
    image, before = displayed(scan), source.data
    if cut is not None and cut[-2:] == (None, None):
        before = np.asarray(before[cut[:-2]])
    settings = {
        **derived(source, label, {SCAN_KEY: scan}),
        "contrast_limits": window_like(source, before, image),
        "colormap": source.colormap,
        "gamma": source.gamma,
        **placement(source, image.shape[-2:], cut),
    }
    return image, settings, "image"


def result_layer(
    result: Result, source: Image, preview_of: Cut | None = None, *, label: str = ""
) -> LayerData:
    """Describe the layer of a result, labelled with its method by default."""
    label = label or result.report["method"]
    image, settings, kind = layer_over(result.scan, source, label, preview_of)
    if preview_of is None:
        settings["metadata"] |= {RESULT_KEY: result, REPORT_KEY: result.report}
    else:
        settings |= derived(source, qualified(source, label, "preview"), {DISPLAY_ONLY_KEY: True})
    return image, settings, kind


def extra_layer(
    values: Stack,
    name: str,
    source: Image,
    scan: Scan,
    style: Mapping[str, Any],
    cut: Cut | None = None,
) -> LayerData:
    """Describe a layer of (..., [n,] phase, read) over its source, there to be looked at.

    `style` holds napari's settings, whether it has a ``colour_bar``, and as ``axis`` the label of
    the n axis. That axis is moved to the front, so that the others stay aligned. Complex values
    are shown as their magnitude.
    """
    stack = stack_shape(scan)
    if values.dtype.kind in "cb":
        values = map_planes(lambda plane: np.abs(plane).astype(np.float32), values, stack)
    values = scan.geometry.in_source_order(values)
    settings = {
        **derived(source, name, {DISPLAY_ONLY_KEY: True}),
        **placement(source, values.shape[-2:], cut),
    }
    settings = styled(settings, style)
    label = settings.pop("axis", "index")
    if values.ndim > source.ndim:
        values = _with_axis_in_front(values, len(stack))
        firsts = {"scale": 1, "translate": 0, "axis_labels": label, "units": None}
        settings |= {key: [first, *settings[key]] for key, first in firsts.items()}
        settings["shear"] = _with_leading_shear(source)
    if "contrast_limits" not in settings:
        settings["contrast_limits"] = own_window(values)
    return values, settings, "image"


def styled(settings: Mapping[str, Any], style: Mapping[str, Any]) -> dict[str, Any]:
    """Add a style to a layer's settings. napari takes no ``colour_bar``, so that is metadata."""
    joined = {**settings, **style}
    joined["metadata"] = {**joined["metadata"], COLOUR_BAR_KEY: joined.pop("colour_bar", False)}
    return joined


def _with_axis_in_front(values: Stack, axis: int) -> Stack:
    if not isinstance(values, LazyStack):
        return np.moveaxis(values, axis, 0)
    stack = (values.shape[axis], *values.stack)
    return LazyStack(stack, values.shape[-2:], values.dtype, lambda at: values[(*at[1:], at[0])])


def _with_leading_shear(source: Image) -> Array:
    shear = np.asarray(source.shear)
    if shear.ndim == 2:
        return shear
    # A vector lists the upper triangle row by row, and the new first row has no shear.
    return np.concatenate([np.zeros(source.ndim), shear])


def placement(source: Image, plane: Shape, cut: Cut | None = None) -> dict[str, Any]:
    """Place a grid of any fineness over the source. Both have their centre pixel at ``n // 2``."""
    at = cut or (None,) * source.ndim
    coarse, fine = np.array(source.data.shape[-2:]), np.array(plane)
    step = np.where([position is None for position in at[-2:]], coarse / fine, 1)
    whole = [*(0 for _ in at[:-2]), *(coarse // 2 - step * (fine // 2))]
    first_pixel = [start if i is None else i for start, i in zip(whole, at, strict=True)]
    return {
        "scale": list(source.scale * [*(1 for _ in at[:-2]), *step]),
        "translate": list(source.affine.inverse(source.data_to_world(first_pixel))),
        "rotate": source.rotate,
        "shear": source.shear,
        "affine": source.affine.affine_matrix,
        "axis_labels": source.axis_labels,
        "units": source.units,
        "rgb": False,
    }
