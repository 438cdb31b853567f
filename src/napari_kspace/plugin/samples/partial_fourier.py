"""Sample data that lacks one side of k-space."""

from napari_kspace.plugin.layers import LayerData, scan_layer
from napari_kspace.simulation import vessels as phantoms
from napari_kspace.simulation.partial import cut_short


def veins() -> list[LayerData]:
    full = phantoms.veins(192, slices=3, noise=0.02)
    return [scan_layer(cut_short(full, 5 / 8), "Veins, 5/8")]


def vessels() -> list[LayerData]:
    return [scan_layer(cut_short(phantoms.vessels(192, noise=0.005), 9 / 16), "Angiogram, 9/16")]
