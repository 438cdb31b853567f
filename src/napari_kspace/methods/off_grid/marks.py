"""Treats the readouts that pass through marks on the gridded k-space."""

from dataclasses import replace

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.engine.method import CorrectedPlane, Method, Plane, Tick
from napari_kspace.engine.wording import in_runs
from napari_kspace.methods.off_grid.fitted import UNFITTED
from napari_kspace.methods.off_grid.gridding import regridded
from napari_kspace.methods.repair.marks import MarkOptions
from napari_kspace.model.measured import can_be_fitted
from napari_kspace.model.terms.bad_readouts import BadReadouts
from napari_kspace.physics.arrays import BoolArray
from napari_kspace.physics.density import nearest_cells

_NO_MARKS = "No readout passes through a mark."
_NONE_LEFT = "That would leave no readout. All cross the centre, so paint further out."


def _marked(plane: Plane, options: MarkOptions) -> BoolArray:
    assert plane.trajectory is not None
    if options.bad is None:
        return np.zeros(len(plane.mask), bool)
    cells = nearest_cells(plane.trajectory.points, plane.trajectory.matrix)
    return np.asarray(options.bad[cells].any(axis=1) & plane.mask[:, 0])


def _without(plane: Plane, bad: BoolArray, tick: Tick | None = None) -> CorrectedPlane:
    """With a `tick`, the readouts are refilled."""
    if not bad.any():
        return CorrectedPlane.unchanged(plane, _NO_MARKS)
    if not (plane.mask[:, 0] & ~bad).any():
        raise KspaceError(_NONE_LEFT)
    samples = plane.kspace * ~bad[:, np.newaxis]
    if tick is not None:
        if not can_be_fitted(plane):
            raise KspaceError(UNFITTED)
        # What is marked must not reach the coil maps either.
        rest = replace(plane, kspace=samples)
        term = BadReadouts(np.broadcast_to(bad[:, np.newaxis], plane.mask.shape))
        samples[:, bad] = term.removed(rest, [], tick).kspace[:, bad]
    note = f"{'Refilled' if tick else 'Blanked'} {in_runs('readout', np.flatnonzero(bad))}."
    return replace(regridded(plane, samples), extras={"rejected": bad}, notes=(note,))


def _refill(plane: Plane, options: MarkOptions, tick: Tick) -> CorrectedPlane:
    return _without(plane, _marked(plane, options), tick)


def _blank(plane: Plane, options: MarkOptions, tick: Tick) -> CorrectedPlane:
    return _without(plane, _marked(plane, options))


def _keep(plane: Plane, options: MarkOptions, tick: Tick) -> CorrectedPlane:
    marked = _marked(plane, options)
    return _without(plane, ~marked if marked.any() else marked)


REFILL, BLANK, KEEP = (
    Method(name=name, title=title, summary=summary, options=MarkOptions, correct=correct)
    for name, title, summary, correct in (
        ("refill", "Refill marks", "Predicts the marked readouts from the others.", _refill),
        ("blank", "Blank marks", "Leaves the marked readouts out.", _blank),
        ("keep", "Keep only marks", "Leaves all other readouts out.", _keep),
    )
)
