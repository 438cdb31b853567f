"""The layer that shows one image minus another."""

import numpy as np
from napari.layers import Image

from napari_kspace.core.lazy import Stack
from napari_kspace.physics.arrays import Shape
from napari_kspace.plugin.layers import DISPLAY_ONLY_KEY, LayerData, derived, placement, styled
from napari_kspace.plugin.windowing import signed_style


def difference_layer(values: Stack, shown: Shape, layer: Image, reference: Image) -> LayerData:
    """Place a difference on the reference's grid, with a window for the slice on show."""
    settings = derived(layer, "difference", {DISPLAY_ONLY_KEY: True})
    settings |= placement(reference, values.shape[-2:])
    return values, styled(settings, signed_style(np.asarray(values[shown]))), "image"
