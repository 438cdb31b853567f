"""Tissue that is off resonance gains phase along each readout, which blurs it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from napari_kspace.engine.method import Plane, Tick
from napari_kspace.model.encoding import Encoding
from napari_kspace.model.measured import SEARCH_COILS, Measured
from napari_kspace.model.off_grid import MeasuredOffGrid
from napari_kspace.model.starts.autofocus import focusing_field
from napari_kspace.model.terms.along_paths import PathTerm, displaced
from napari_kspace.physics.arrays import Array, BoolArray
from napari_kspace.physics.coils.grids import interpolate
from napari_kspace.physics.fourier import resize_centred

_ONE_SIDED = 0.4  # of a readout, from its middle to its echo
_NEGLIGIBLE = 0.005  # of the edges


@dataclass(frozen=True, eq=False)
class OffResonance(PathTerm):
    """The samples of a place turn by ``exp(-2 pi i field time)``."""

    artifact = "off_resonance"
    field: Array
    """(phase, read) on the image's grid, in cycles per sample."""
    focused: float = 0.0
    """The share of the edges that it focuses. A still, blurred object predicts about as well."""

    @property
    def blur_removed(self) -> float:
        return self.focused

    def describe(self, plane: Plane) -> str:
        assert plane.trajectory is not None
        peak, dwell = np.abs(self.field).max(), plane.trajectory.dwell
        size = (
            f"{peak / dwell:.0f} Hz"
            if dwell
            else f"{peak * plane.mask.shape[1]:.1f} cycles in a readout"
        )
        return f"Parts of the object are off resonance by up to {size}, which blurs them."

    def applied(self, encoding: Encoding, block: Measured, kept: BoolArray) -> Encoding:
        sizes = zip(block.grid.whole, self.field.shape, strict=True)
        margins = [(whole // 2 - n // 2, whole - n - (whole // 2 - n // 2)) for whole, n in sizes]
        return displaced(encoding, field=np.pad(self.field, margins, "edge"))


def shows_blur(plane: Plane) -> bool:
    """Along a readout with its echo in the middle, blur leaves the image's phase as it is."""
    assert plane.trajectory is not None
    echo = np.median(np.linalg.norm(plane.trajectory.points, axis=-1).argmin(axis=1))
    return bool(abs(echo / plane.mask.shape[1] - 0.5) > _ONE_SIDED)


def starts(plane: Plane, tick: Tick) -> Iterator[OffResonance]:
    if not shows_blur(plane):
        return
    measured = MeasuredOffGrid.of(plane).strongest(SEARCH_COILS)
    field, focused = focusing_field(measured, tick)
    if focused > _NEGLIGIBLE:
        field = resize_centred(interpolate(field, measured.grid.whole), measured.matrix)
        yield OffResonance(field, focused)
