"""Sample data with motion ghosts: the abdomen phantom as Yang (1998) corrupts it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from napari_kspace.physics.arrays import Array, ComplexArray
from napari_kspace.plugin.layers import LayerData
from napari_kspace.plugin.viewer_setup import opened
from napari_kspace.simulation.artifacts import simulate
from napari_kspace.simulation.ghosts import add_ghosts, modulate, transfer_function
from napari_kspace.simulation.phantoms import phantom

_OFFSETS = (-80, 80)


def gaussian_low_pass() -> list[LayerData]:
    return _distorted("gaussian low-pass")


def butterworth_low_pass() -> list[LayerData]:
    return _distorted("butterworth low-pass")


def radial_band_reject() -> list[LayerData]:
    return _distorted("radial band-reject")


def belt_band_reject() -> list[LayerData]:
    return _distorted("belt band-reject")


def gaussian_high_pass() -> list[LayerData]:
    return _distorted("gaussian high-pass")


def butterworth_high_pass() -> list[LayerData]:
    return _distorted("butterworth high-pass")


def radial_band_pass() -> list[LayerData]:
    return _distorted("radial band-pass")


def belt_band_pass() -> list[LayerData]:
    return _distorted("belt band-pass")


def through_plane() -> list[LayerData]:
    return _sample("through-plane", lambda still: modulate(still, 40, phases=(0.785, 1.57, 3.141)))


def breathing() -> list[LayerData]:
    return _physiological("Breathing abdomen", breathing=6)


def pulsation() -> list[LayerData]:
    return _physiological("Pulsating aorta", pulsation=2)


def shot_phase() -> list[LayerData]:
    return _physiological("Diffusion in 2 shots", shots=2, shot_phase=1.0)


def _physiological(name: str, **artifact: Any) -> list[LayerData]:
    still = phantom("abdomen", size=192, coils=8, phase=1.0)
    return [opened(simulate(still, noise=0.02, **artifact).scan, name)]


def _distorted(name: str) -> list[LayerData]:
    def corrupt(still: Array) -> ComplexArray:
        return add_ghosts(still, _OFFSETS, [transfer_function(name, still.shape)] * len(_OFFSETS))

    return _sample(name, corrupt)


def _sample(name: str, corrupt: Callable[[Array], ComplexArray]) -> list[LayerData]:
    still = phantom("abdomen")
    notes = (*still.notes, f"Simulated: {name} ghosts.")
    scan = replace(still, kspace=corrupt(still.kspace[()]), notes=notes, phantom=None)
    return [opened(scan, f"Ghosts, {name}")]
