"""The user's say on single lines, which `repair` and `refocus` both take."""

from dataclasses import dataclass

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.engine.method import Plane
from napari_kspace.engine.options import Numbers, option
from napari_kspace.model.measured import measured_lines
from napari_kspace.physics.arrays import BoolArray


@dataclass(frozen=True, kw_only=True)
class LineOptions:
    """Rows of k-space, counted from 0."""

    reject_lines: Numbers | None = option(
        None, "Rows of k-space to treat as corrupted, on every slice.", advanced=True
    )
    restore_lines: Numbers | None = option(
        None, "Rows of k-space to trust, even if they stand out.", advanced=True
    )

    def revised(self, plane: Plane, rejected: BoolArray) -> BoolArray:
        """Return the measured lines to reject, given those that were found."""
        rows = np.arange(len(plane.mask))
        reject, restore = self.reject_lines or (), self.restore_lines or ()
        if wrong := sorted({*reject, *restore} - {*rows.tolist()}):
            raise KspaceError(f"There is no line {wrong[0]:g}. Lines run from 0 to {rows[-1]}.")
        measured = measured_lines(plane)
        chosen = (rejected | np.isin(rows, reject)) & ~np.isin(rows, restore) & measured
        if 2 * chosen.sum() > measured.sum():
            raise KspaceError("Over half of the lines would be rejected. Reject fewer.")
        return np.asarray(chosen)
