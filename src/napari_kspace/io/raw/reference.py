"""The reference scan of a raw file, and the slices of a multiband scan that it shows."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from napari_kspace.core.lazy import Stack
from napari_kspace.io.raw.assembly import Grid, extent
from napari_kspace.io.raw.stacking import Serving, Stacking
from napari_kspace.physics.arrays import Array, Shape


@dataclass(frozen=True)
class Reference:
    """Its readouts, and the phase-correction lines that go with them."""

    rows: Array
    navigators: Array

    @classmethod
    def in_table(cls, table: Array, claimed: Array, image: Array) -> "Reference | None":
        """Return it, if any of its lines are not part of the image.

        `claimed` is the image's first readout before the check of its centre.
        """
        rows: Array = table[table["is_reference"]]
        if rows["is_image"].all():
            return None
        if rows["is_image"].any():  # embedded, so it shares the image's centre
            for name in ("centre_line", "centre_partition", "centre_sample"):
                rows[name] += image[name][0] - claimed[name]
        elif image["is_reversed"].any() and not rows["is_reversed"].any():
            rows["is_even"] = True  # a gradient echo, which does not share the EPI's ramps
        own = table[table["is_reference_navigator"]]
        return cls(rows, own if len(own) else table[table["is_navigator"]])

    @property
    def slices(self) -> Array:
        """A readout of each, in their order in space."""
        return Stacking.of(self.rows).firsts_of_slices(self.rows)

    def fits(self, shape: Shape) -> bool:
        own = extent(self.rows)
        return own[0] <= shape[0] and all(a <= 2 * b for a, b in zip(own, shape, strict=True))

    def planes(self, path: Path, grid: Grid, stacking: Stacking) -> Stack:
        """Return `Scan.calibration`. Frames that share the reference share its planes."""
        own = replace(grid, shape=(grid.shape[0], *extent(self.rows)[1:]))
        if grid.shape[0] == 1:
            stacking = Stacking(
                {
                    name: values if name == "slice" or np.ptp(self.rows[name]) else values[:1]
                    for name, values in stacking.values.items()
                }
            )
        rows, navigators = (Serving(stacking, table) for table in (self.rows, self.navigators))
        coils = int(self.rows["coils"][0])
        return own.stacked(
            path,
            stacking.shape,
            coils,
            lambda at, partition: own.plane(rows[at], partition, navigators[at], coils),
        )


def in_band_order(groups: Array, slices: Array) -> Array:
    """Sort a readout of each group so that the n-th group holds the n-th of the sorted `slices`.

    A group states the position of one of its bands, or their centre. Only if the groups state
    different bands is their order in space not that order.
    """
    apart = groups["position"][:, np.newaxis] - slices["position"]
    nearest = np.linalg.norm(apart, axis=-1).argmin(axis=1)
    own = nearest % len(groups)
    is_mixed = np.ptp(nearest) >= len(groups) == len(set(own))
    return np.asarray(groups[np.argsort(own)]) if is_mixed else groups
