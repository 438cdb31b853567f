"""Sample data that lacks one side of k-space."""

from napari_kspace.plugin.layers import LayerData
from napari_kspace.plugin.viewer_setup import opened
from napari_kspace.simulation import vessels as phantoms
from napari_kspace.simulation.artifacts import simulate


def veins() -> list[LayerData]:
    full = phantoms.veins(192, slices=3, noise=0.02)
    return [opened(simulate(full, partial_fourier=5 / 8).scan, "Veins, 5/8")]


def vessels() -> list[LayerData]:
    full = phantoms.vessels(192, noise=0.005)
    return [opened(simulate(full, partial_fourier=9 / 16).scan, "Angiogram, 9/16")]
