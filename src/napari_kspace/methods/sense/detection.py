"""The evidence that a scan is accelerated, which its mask alone shows."""

import numpy as np

from napari_kspace.core.sampling import SamplingPattern
from napari_kspace.core.scan import Scan
from napari_kspace.core.volume import TURNED_AXES, is_aliased_in_3d, turned_masks
from napari_kspace.engine.method import Plane, Tick
from napari_kspace.methods.sense.lattice import find_lattice
from napari_kspace.methods.sense.pattern import acceleration, calibration_region
from napari_kspace.physics.arrays import BoolArray, shape_text


def detect(plane: Plane, tick: Tick) -> str | None:
    if (found := _described(plane.mask, plane.axes)) and len(plane.kspace) == 1:
        return f"{found} It cannot be corrected, since unfolding needs several coils."
    return found


def detect_in_volume(scan: Scan) -> str | None:
    """Describe an acceleration in which partitions take part."""
    if not is_aliased_in_3d(scan):
        return None
    return next(filter(None, (_described(mask, TURNED_AXES) for mask in turned_masks(scan))))


def detect_bands(scan: Scan) -> str | None:
    if scan.bands is None:
        return None
    return f"Each slice holds the sum of {scan.bands.factor} that were excited at once."


def _described(mask: BoolArray, axes: tuple[str, str]) -> str | None:
    if not SamplingPattern.of(mask).is_undersampled:
        return None
    region, lattice = calibration_region(mask), find_lattice(mask)
    if lattice is None:
        found = f"Only {100 / acceleration(mask):.0f} % of the samples were measured"
    else:
        found = f"One line in {lattice.factor} was measured {lattice.in_words(axes)}"
    if region is None:
        return f"{found}."
    sides = [int(np.count_nonzero(region.any(axis=axis))) for axis in (1, 0)]
    if lattice is None or lattice.stride > 1:
        return f"{found}, with a full centre of {shape_text(sides)}."
    return f"{found}, with {sides[lattice.axis]} adjacent lines at the centre."
