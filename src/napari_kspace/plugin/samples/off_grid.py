"""Sample data along spokes, a spiral and blades."""

from typing import Any

from napari_kspace.plugin.layers import LayerData
from napari_kspace.plugin.viewer_setup import opened
from napari_kspace.simulation.artifacts import simulate
from napari_kspace.simulation.phantoms import phantom


def _sample(title: str, name: str, **options: Any) -> list[LayerData]:
    still = phantom(name, size=160, coils=8, phase=1.0)
    return [opened(simulate(still, noise=0.01, **options).scan, title)]


def radial() -> list[LayerData]:
    return _sample("Radial", "abdomen", sampling="golden", readouts=55, delays=(1.2, -0.6))


def spiral() -> list[LayerData]:
    return _sample("Spiral", "shepp-logan", sampling="spiral", off_resonance=1.5)


def propeller() -> list[LayerData]:
    motion = {"motion": "random", "translation": (3, 3), "rotation": 6}
    return _sample("PROPELLER", "shepp-logan", sampling="propeller", **motion)
