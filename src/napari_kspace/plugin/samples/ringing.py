"""Sample data with ringing."""

from napari_kspace.plugin.layers import LayerData, scan_layer
from napari_kspace.simulation.samples import sample


def shepp_logan() -> list[LayerData]:
    return [scan_layer(sample("shepp-logan"), "Shepp-Logan")]


def simple() -> list[LayerData]:
    return [scan_layer(sample("simple"), "Simple phantom")]


def abdomen() -> list[LayerData]:
    return [scan_layer(sample("abdomen"), "Abdomen phantom")]
