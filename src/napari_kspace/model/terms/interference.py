"""Broad radio interference, as far as other channels predict it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from napari_kspace.core.scan import Scan, plane_mask, stack_shape
from napari_kspace.engine.method import Plane, Tick
from napari_kspace.engine.wording import in_runs
from napari_kspace.model.prediction import direct_gain
from napari_kspace.model.starts.sensing import blind_channels, sensed, shared
from napari_kspace.model.starts.tones import find_bands, find_zippers
from napari_kspace.model.terms.added import AddedSignal
from napari_kspace.physics.arrays import BoolArray

_EXAMINED = (0.5, 0.25, 0.75)  # of the way through the stack


@dataclass(frozen=True, eq=False)
class Interference(AddedSignal):
    """All that a sensor records is part of the signal, so it leaves the image."""

    artifact = "interference"
    sensors: BoolArray
    """(coil,)."""

    def describe(self, plane: Plane) -> str:
        if not self.sensors.any():
            return "The coils share bands of noise, with other weights than the tissue has."
        channels = in_runs("channel", np.flatnonzero(self.sensors))
        return f"There is no object in {channels}, whose noise predicts that of the others."

    def gain(self, plane: Plane) -> float:
        seeing = ~self.sensors
        return direct_gain(plane.kspace[seeing], self.signal[seeing], plane.mask)


def find_sensors(scan: Scan) -> BoolArray:
    """Mark the channels that see no object on any slice. A far coil misses it only on some."""
    indices, blind = list(np.ndindex(stack_shape(scan))), np.ones(scan.kspace.shape[-3], bool)
    for index in {indices[int(share * len(indices))] for share in _EXAMINED}:
        if len(blind) > 1 and blind.any() and (mask := plane_mask(scan, index)).any():
            blind &= blind_channels(scan.kspace[index], mask)
    return np.asarray(blind & ~blind.all())


def from_sensors(plane: Plane, sensors: BoolArray) -> Interference:
    signal = plane.kspace.copy()
    signal[~sensors] = sensed(signal[~sensors], signal[sensors], plane.mask)
    return Interference(signal, sensors)


def starts(plane: Plane, tick: Tick, sensors: BoolArray | None = None) -> Iterator[Interference]:
    """Propose what the scan's `sensors` predict, and then what the coils themselves share."""
    if not plane.has_phase or np.count_nonzero(plane.kspace.any(axis=(1, 2))) < 2:
        return
    if sensors is not None and sensors.any():
        yield from_sensors(plane, sensors)
    if find_bands(plane.kspace, plane.mask).any():
        # A tone raises the columns around it too, and is fitted exactly.
        rest = plane.kspace - find_zippers(plane.kspace, plane.mask)[0]
        if (bands := find_bands(rest, plane.mask)).any():
            yield Interference(shared(rest, plane.mask, bands), np.zeros(len(rest), bool))
