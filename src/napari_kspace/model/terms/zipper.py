"""Zippers: tones of radio interference, each with its own amplitude and phase on every line."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from napari_kspace.engine.method import Plane, Tick
from napari_kspace.engine.wording import in_runs
from napari_kspace.model.starts.tones import find_zippers
from napari_kspace.model.terms.added import AddedSignal


@dataclass(frozen=True, eq=False)
class Zippers(AddedSignal):
    """All of them."""

    artifact = "zipper"
    compact_along = (-1,)
    columns: list[float]

    def describe(self, plane: Plane) -> str:
        columns = np.unique(np.round(self.columns).astype(int) % plane.mask.shape[1])
        return f"A steady tone fills {in_runs('position', columns)} of the readout."


def starts(plane: Plane, tick: Tick) -> Iterator[Zippers]:
    if plane.has_phase and (found := find_zippers(plane.kspace, plane.mask))[1]:
        yield Zippers(*found)
