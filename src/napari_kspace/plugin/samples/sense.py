"""Sample data that is accelerated."""

from napari_kspace.plugin.layers import LayerData
from napari_kspace.plugin.viewer_setup import opened
from napari_kspace.simulation.artifacts import simulate
from napari_kspace.simulation.phantoms import phantom
from napari_kspace.simulation.samples import unlike_slices


def accelerated() -> list[LayerData]:
    full = phantom("abdomen", coils=8, phase=1.5, noise=0.1)
    return [opened(simulate(full, acceleration=3).scan, "Accelerated 3 times")]


def multiband() -> list[LayerData]:
    return [opened(simulate(unlike_slices(), bands=2, noise=0.01).scan, "2 slices at once")]


def accelerated_volume() -> list[LayerData]:
    full = phantom("abdomen", size=64, partitions=48, coils=8, noise=0.05)
    folded = simulate(
        full, acceleration=2, partition_acceleration=2, pattern="caipirinha", calibration_lines=16
    )
    return [opened(folded.scan, "3D, accelerated 2 x 2")]
