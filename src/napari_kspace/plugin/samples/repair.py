"""Sample data with bad samples and lines."""

from typing import Any

import numpy as np

from napari_kspace.core.scan import Scan
from napari_kspace.plugin.layers import LayerData
from napari_kspace.plugin.viewer_setup import opened
from napari_kspace.simulation import faults
from napari_kspace.simulation.artifacts import simulate
from napari_kspace.simulation.phantoms import phantom

_SIZE = 192


def _abdomen(**motion: Any) -> Scan:
    return simulate(phantom("abdomen", size=_SIZE, coils=4, phase=1.0), noise=0.01, **motion).scan


def scanner_faults() -> list[LayerData]:
    spiked = faults.with_spikes(_abdomen(), [(70, 115), (140, 60)], 0.1)
    scan = faults.with_offset(faults.with_zipper(spiked, 30.3, 0.04), 0.01)
    return [opened(scan, "Spikes, zipper and offset")]


def moved_shot() -> list[LayerData]:
    moved = _abdomen(trace=np.tile([6.0, 4.0, 5.0], (_SIZE, 1)))
    return [opened(faults.with_lines_of(_abdomen(), moved, slice(3, None, 16)), "One moved shot")]


def twitches() -> list[LayerData]:
    return [opened(_abdomen(twitches=0.15), "Twitches")]


def interference() -> list[LayerData]:
    return [opened(faults.with_sensors(_abdomen(), 1.0, 2), "Interference, two sensors")]


def nyquist_ghost() -> list[LayerData]:
    return [opened(faults.with_nyquist_ghost(_abdomen(), 0.3, 0.4), "N/2 ghost")]
