"""The checks around a published method: what it cannot take, and what became of the artifact."""

from dataclasses import replace

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.scan import Scan
from napari_kspace.core.volume import Check, is_aliased_in_3d
from napari_kspace.engine.method import CorrectedPlane, Plane
from napari_kspace.methods.modelled import warning
from napari_kspace.methods.outcome import REDUCED, REMOVED
from napari_kspace.model.guard import harm
from napari_kspace.model.measured import can_be_fitted
from napari_kspace.model.prediction import AT_NOISE
from napari_kspace.model.select import Model
from napari_kspace.physics.solvers import no_report


def refuse_aliased_volume(scan: Scan, options: object, check: Check) -> None:
    """Serve as a method's plan: a slice's mask does not show that other slices fold onto it."""
    if is_aliased_in_3d(scan):
        raise KspaceError(
            "This 3D scan is undersampled, so its slices fold onto each other. "
            "Unfold it with sense first."
        )


def judged(plane: Plane, answer: CorrectedPlane, artifact: str) -> CorrectedPlane:
    """Add a warning, or the outcome: removed, if there was a misfit and only noise is left."""
    if problem := harm(plane, answer.kspace, no_report):
        return replace(answer, notes=(*answer.notes, warning(problem)))
    before, after = (
        Model(replace(plane, kspace=k), no_report) for k in (plane.kspace, answer.kspace)
    )
    is_gone = can_be_fitted(plane) and after.prediction.misfit < AT_NOISE < before.prediction.misfit
    return replace(answer, metrics={**answer.metrics, artifact: REMOVED if is_gone else REDUCED})
