"""Shapes and Labels, to and from a .kspace.h5 file. They are kept in their image's pixels."""

from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Shapes

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.result import Result
from napari_kspace.io.drawings import Drawing
from napari_kspace.plugin.drawing import Canvas, drawing_settings
from napari_kspace.plugin.kspace.panel import MARKS
from napari_kspace.plugin.layers import DISPLAY_ONLY_KEY, LINEAGE_KEY, RESULT_KEY, ROLE_KEY, lineage
from napari_kspace.plugin.sources import attached_scan, can_be_source


def drawings_on(viewer: ViewerModel, layer: Image) -> list[Drawing]:
    """Return what widgets drew for a layer or its relatives, and the user's visible drawings."""
    result = layer.metadata.get(RESULT_KEY)
    source = result.source if isinstance(result, Result) else None
    sources = (
        x for x in viewer.layers if can_be_source(x) and source and attached_scan(x) is source
    )
    image = next(sources, layer)
    canvas = Canvas(viewer, image, read_first=False)
    return [
        _packed(canvas, drawn, is_on_source=image is not layer)
        for drawn in viewer.layers
        if isinstance(drawn, Shapes | Labels)
        and DISPLAY_ONLY_KEY not in drawn.metadata
        and (lineage(drawn) == lineage(layer) if LINEAGE_KEY in drawn.metadata else drawn.visible)
        and drawn.ndim <= image.ndim
        and not drawn.multiscale
    ]


def drawn_layer(drawing: Drawing, source: Image, result: Image) -> tuple[Any, dict[str, Any], str]:
    """Describe a saved drawing's layer. Its image is one of the two."""
    try:
        details = drawing.details
        image = source if details["is_on_source"] else result
        settings = drawing_settings(image, details["role"], flat=details["ndim"] < image.ndim)
        settings |= {"name": drawing.name, "opacity": float(details["opacity"])}
        if not details["role"]:
            settings["metadata"] = {LINEAGE_KEY: lineage(image)}
        if drawing.kind == "labels":
            # The marks belong on k-space, where its widget will show them.
            settings["visible"] = details["role"] != MARKS.name
            return np.array(drawing.arrays[0]), settings, "labels"
        styles = ("ndim", "shape_type", "edge_color", "face_color", "edge_width")
        settings |= {name: details[name] for name in styles[: None if drawing.arrays else 1]}
        return [np.array(vertices) for vertices in drawing.arrays], settings, "shapes"
    except (LookupError, TypeError, ValueError) as error:
        raise KspaceError(f"The drawing {drawing.name} is damaged. Save it again.") from error


def _packed(canvas: Canvas, layer: Shapes | Labels, is_on_source: bool) -> Drawing:
    image, role = canvas.source, layer.metadata.get(ROLE_KEY, ("",))[0]
    ndim = 2 if layer.ndim == 2 else image.ndim
    details = {"role": role, "ndim": ndim, "is_on_source": is_on_source, "opacity": layer.opacity}
    if isinstance(layer, Labels):
        values = np.asarray(layer.data) if role == MARKS.name else canvas.painted(layer)
        if values.ndim < ndim:
            values = np.broadcast_to(values, image.data.shape)
        return Drawing(layer.name, "labels", (np.array(values),), details)
    shapes = [[canvas.to_source(layer, vertex)[-ndim:] for vertex in own] for own in layer.data]
    details |= {
        "shape_type": list(layer.shape_type),
        "edge_color": layer.edge_color.tolist(),
        "face_color": layer.face_color.tolist(),
        "edge_width": [float(width) for width in layer.edge_width],
    }
    return Drawing(layer.name, "shapes", tuple(map(np.array, shapes)), details)
