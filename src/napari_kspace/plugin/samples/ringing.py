"""Sample data with ringing."""

from napari_kspace.plugin.layers import LayerData
from napari_kspace.plugin.viewer_setup import opened
from napari_kspace.simulation.samples import sample


def shepp_logan() -> list[LayerData]:
    return [opened(sample("shepp-logan"), "Shepp-Logan")]


def simple() -> list[LayerData]:
    return [opened(sample("simple"), "Simple phantom")]


def abdomen() -> list[LayerData]:
    return [opened(sample("abdomen"), "Abdomen phantom")]
