"""Sample data with rigid motion."""

from typing import Any

from napari_kspace.plugin.layers import LayerData
from napari_kspace.plugin.viewer_setup import opened
from napari_kspace.simulation.artifacts import simulate
from napari_kspace.simulation.phantoms import phantom


def jerks() -> list[LayerData]:
    still = phantom("abdomen", coils=4, phase=1.0, noise=0.1)
    return [opened(simulate(still, translation=(6, 5)).scan, "Rigid motion, jerks")]


def shots() -> list[LayerData]:
    still = phantom("shepp-logan", size=192, coils=8, phase=1.0, noise=0.01)
    motion: dict[str, Any] = {
        "motion": "random",
        "translation": (3, 3),
        "rotation": 3,
        "still_coils": True,
    }
    scan = simulate(still, shots=8, acceleration=2, **motion).scan
    return [opened(scan, "Head motion, R = 2")]
