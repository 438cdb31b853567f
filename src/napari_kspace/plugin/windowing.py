"""The levels of black and white, and the colours, in which a layer is shown."""

import math
from typing import Any

import numpy as np
from napari.layers import Image
from napari.utils.colormaps import Colormap

from napari_kspace.core.lazy import LazyStack, Stack
from napari_kspace.physics.arrays import Array
from napari_kspace.physics.display import contrast_limits

Window = tuple[float, float]

_MOST_SAMPLED = 2**18
"""Pixels of an array that set its window. More would hold up the viewer, and change little."""
_SAME_BRIGHTNESS = (0.6, 1.1)
"""Within these ratios a result keeps its source's window, so that the two can be compared."""
_HEADROOM = 2.0
"""How far the contrast slider reaches past white, for the pixels that were not sampled."""
_SIGNED = Colormap(["#6cc4ff", "#1f5fbf", "black", "#c2410c", "#ffc46c"], name="signed")


def sampled(image: Stack) -> Array:
    """Return pixels from all over an array, or from the middle plane of a lazy stack."""
    if not isinstance(image, np.ndarray):
        stack = image.stack if isinstance(image, LazyStack) else image.shape[:-2]
        image = np.asarray(image[tuple(size // 2 for size in stack)])
    step = math.ceil(math.sqrt(image.size / _MOST_SAMPLED))
    return np.nan_to_num(image[..., ::step, ::step])


def own_window(image: Stack) -> Window:
    shown = sampled(image)
    low = float(shown.min())
    return (low, float(shown.max())) if low < 0 else contrast_limits(shown)


def window_like(source: Image, before: Stack, after: Stack) -> Window:
    """Return the source's window, scaled if its pixels `before` are much darker or brighter."""
    low, high = source.contrast_limits
    gain = contrast_limits(sampled(after))[1] / contrast_limits(np.abs(sampled(before)))[1]
    is_alike = _SAME_BRIGHTNESS[0] <= gain <= _SAME_BRIGHTNESS[1]
    return (low, high) if is_alike else (low * gain, high * gain)


def signed_style(values: Array) -> dict[str, Any]:
    """Return napari's settings for a difference: black is zero."""
    limit = contrast_limits(np.abs(sampled(values)))[1]
    return {"colormap": _SIGNED, "contrast_limits": (-limit, limit), "colour_bar": True}


def extend_slider(layer: Image) -> None:
    """Let the contrast slider reach the brightest pixel. napari ends it at the first window."""
    low, high = layer.contrast_limits
    peak = float(np.max(layer.data)) if isinstance(layer.data, np.ndarray) else 0.0
    reach = max(_HEADROOM * high, high, peak)
    layer.contrast_limits_range = (_HEADROOM * low if low < 0 else 0.0, reach)
