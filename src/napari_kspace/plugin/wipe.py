"""A picture of a source's slice that covers one side of its result."""

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image

from napari_kspace.plugin.directions import ScreenView, as_seen
from napari_kspace.plugin.layers import DISPLAY_ONLY_KEY, LayerData, derived, placement
from napari_kspace.plugin.sources import shown_plane

_DIVIDER = (86, 120, 234, 255)


def wipe_layer(viewer: ViewerModel, source: Image, share: float) -> LayerData:
    """Describe it up to this share of the way across what the canvas shows of the source.

    napari cannot clip an image in 2D, so this is a colour picture that is clear on the other side.
    """
    index = shown_plane(source, viewer.dims.point)
    plane = np.nan_to_num(np.asarray(source.data[index], np.float32))
    low, high = source.contrast_limits
    levels = np.clip((plane - low) / (high - low), 0, 1) ** source.gamma
    palette = np.round(255 * source.colormap.map(np.linspace(0, 1, 256))).astype(np.uint8)
    colours = palette[np.round(255 * levels).astype(np.uint8)]
    seen = as_seen(viewer, np.moveaxis(colours, -1, 0))
    edge = _column_at(viewer, source, share)
    seen[..., edge:] = 0
    seen[..., edge] = np.array(_DIVIDER)[:, np.newaxis]
    settings = derived(source, "wipe", {DISPLAY_ONLY_KEY: True})
    settings |= placement(source, plane.shape, (*index, None, None))
    settings |= {"rgb": True, "interpolation2d": source.interpolation2d}
    return colours[(np.newaxis,) * len(index)], settings, "image"


def _column_at(viewer: ViewerModel, source: Image, share: float) -> int:
    """Count from the left of the screen."""
    camera, view = viewer.scene.camera, ScreenView.of(viewer)
    axis = view.order[-1]
    count, (first, last) = source.data.shape[axis], source.extent.world[:, axis]
    reach = viewer.canvas.size[1] / 2 / camera.zoom * np.array([-1, 1])
    ends = np.clip((camera.center[-1] + reach - first) / (last - first or 1), 0, 1)
    left, right = 1 - ends[::-1] if view.orientation[1] == "left" else ends
    return round(int(count - 1) * float(left + share * (right - left)))
