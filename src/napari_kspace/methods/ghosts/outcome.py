"""Turns a method's ghosts into its answer, with the measures G and C of Yang (1998), 8.3."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from napari_kspace.contours.regions import label_regions
from napari_kspace.engine.method import CorrectedPlane, Plane
from napari_kspace.methods.checks import judged
from napari_kspace.methods.ghosts.options import RegionOptions
from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray
from napari_kspace.physics.differences import gradient
from napari_kspace.physics.fourier import root_sum_of_squares, to_image

NO_GHOSTS = "No ghosts were found, so nothing was changed."
_DROPPED = "A correction was tried and dropped, since it did harm. Nothing was changed."
_MAGNITUDE = (
    "This is a magnitude image, so only the part of each ghost that was in phase with the object "
    "is removed. Complex data do better."
)
_IN_PHASE = 0.2  # the share by which a ghost over the object may differ from one added in phase


def subtracted(
    plane: Plane,
    options: RegionOptions,
    ghosts: ComplexArray,
    support: BoolArray,
    offsets: Sequence[float] | None = None,
    extras: Mapping[str, Array] | None = None,
    *,
    is_guarded: bool = False,
) -> CorrectedPlane:
    """Take the ghosts' k-space from a slice. Harm adds a warning, or if `is_guarded` stops it."""
    ghosts = np.asarray(ghosts * plane.mask, np.complex64)
    if not plane.has_phase and not _add_in_phase(plane, ghosts, support):
        reason = (
            "This magnitude image has ghosts that were out of phase with the object, and that "
            "phase is lost. They were located but not removed: open the complex data."
        )
        return untouched(plane, options, reason, support, offsets)
    kspace = plane.kspace - ghosts
    metrics = ghost_metrics(plane, options, kspace, support)
    answer = CorrectedPlane(
        kspace,
        plane.mask,
        metrics=metrics,
        images={"ghosts": root_sum_of_squares(to_image(ghosts))},
        notes=() if plane.has_phase else (_MAGNITUDE,),
        **_findings(options, support, offsets, extras or {}),
    )
    answer = judged(plane, answer, "ghosts")
    if is_guarded and "ghosts" not in answer.metrics:
        return untouched(plane, options, _DROPPED, support, offsets)
    return answer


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
