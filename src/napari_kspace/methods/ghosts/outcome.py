"""Turns a method's ghosts into its answer, with the measures G and C of Yang (1998), 8.3."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from napari_kspace.contours.regions import label_regions
from napari_kspace.engine.method import CorrectedPlane, Plane
from napari_kspace.methods import evidence
from napari_kspace.methods.ghosts.options import RegionOptions
from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray
from napari_kspace.physics.differences import gradient
from napari_kspace.physics.fourier import root_sum_of_squares, to_image

NO_GHOSTS = "No ghosts were found, so nothing was changed."
POOR_FIT = (
    "Separate ghosts do not explain this background, so nothing was changed. "
    "If the object moved as a whole, try refocus."
)
_MAGNITUDE = (
    "This is a magnitude image, so only the part of each ghost that was in phase with the object "
    "is removed. Complex data do better."
)
_IN_PHASE = 0.2  # the share by which a ghost over the object may differ from one added in phase
# Undoing a modulation amplifies the noise of the lines that it weakened, so the floor is raised.
is_supported = partial(evidence.is_supported, floor=0.2)


def subtracted(
    plane: Plane,
    options: RegionOptions,
    ghosts: ComplexArray,
    support: BoolArray,
    offsets: Sequence[float] | None = None,
    extras: Mapping[str, Array] | None = None,
    *,
    worst_g: float = np.inf,
    confirm: Callable[[ComplexArray], bool] | None = None,
) -> CorrectedPlane:
    """Take the ghosts' k-space from a slice, if that is valid and leaves `worst_g` or less.

    What `confirm` rejects is undone. Otherwise, evidence against the result adds a warning.
    """
    ghosts = np.asarray(ghosts * plane.mask, np.complex64)
    if not plane.has_phase and not _add_in_phase(plane, ghosts, support):
        reason = (
            "This magnitude image has ghosts that were out of phase with the object, and that "
            "phase is lost. They were located but not removed: open the complex data."
        )
        return untouched(plane, options, reason, support, offsets)
    kspace = plane.kspace - ghosts
    metrics = ghost_metrics(plane, options, kspace, support)
    if metrics["G"] > worst_g:
        return untouched(plane, options, POOR_FIT, support, offsets)
    if confirm is not None and not confirm(kspace):
        return untouched(plane, options, evidence.UNDONE, support, offsets)
    answer = CorrectedPlane(
        kspace,
        plane.mask,
        metrics=metrics,
        images={"ghosts": root_sum_of_squares(to_image(ghosts))},
        notes=() if plane.has_phase else (_MAGNITUDE,),
        **_findings(options, support, offsets, extras or {}),
    )
    return evidence.judged(
        plane, answer, "ghosts", confirm is not None or is_supported(plane, kspace)
    )


def untouched(
    plane: Plane,
    options: RegionOptions,
    reason: str,
    support: BoolArray,
    offsets: Sequence[float] | None,
) -> CorrectedPlane:
    metrics = ghost_metrics(plane, options, plane.kspace, support)
    findings = _findings(options, support, offsets, {})
    return CorrectedPlane.unchanged(plane, reason, metrics=metrics, **findings)


def _findings(
    options: RegionOptions,
    support: BoolArray,
    offsets: Sequence[float] | None,
    extras: Mapping[str, Array],
) -> dict[str, Any]:
    found = offsets is not None and getattr(options, "offsets", None) is None
    return {
        "extras": {"support": support, "regions": label_regions(support, offsets or ()), **extras},
        "chosen": {"offsets": offsets} if found else {},
    }


def ghost_metrics(
    plane: Plane, options: RegionOptions, kspace: ComplexArray, support: BoolArray
) -> dict[str, float]:
    metrics = {"G": _percent_left(kspace, plane.kspace, ~support)}
    if options.reference is not None:
        truth = options.reference / plane.scale * plane.mask
        metrics["C"] = _percent_left(kspace - truth, plane.kspace - truth, support)
    return metrics


def _percent_left(after: ComplexArray, before: ComplexArray, region: BoolArray) -> float:
    left, whole = (
        float(np.sum(np.abs(to_image(kspace)[:, region]) ** 2, dtype=float))
        for kspace in (after, before)
    )
    return 100 * (left / whole) if whole else np.nan


def _add_in_phase(plane: Plane, ghosts: ComplexArray, support: BoolArray) -> bool:
    """Whether the ghosts' edges show over the object as strongly as they do beside it."""
    seen, expected = (
        gradient(to_image(kspace).real)[..., support] for kspace in (plane.kspace, ghosts)
    )
    # Only the object's strongest edges, above ten times the mean power, are weighted down.
    own = np.abs(seen - expected) ** 2 + np.abs(seen) ** 2
    weight = 1 / (own + 10 * np.mean(own) + 1e-12)
    match, whole = np.sum(weight * seen * expected), np.sum(weight * expected**2)
    return bool(abs(match - whole) <= _IN_PHASE * whole)
