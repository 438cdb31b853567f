"""Phase retrieval within a region of support: Hedley et al., in Yang (1998), section 2.2.2."""

from dataclasses import dataclass

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.engine.method import CorrectedPlane, Method, Plane, Tick
from napari_kspace.engine.options import option
from napari_kspace.methods.checks import refuse_aliased_volume
from napari_kspace.methods.rigid.options import SupportOptions
from napari_kspace.methods.rigid.outcome import judged
from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray
from napari_kspace.physics.fourier import frequencies, root_sum_of_squares, to_image, to_kspace
from napari_kspace.physics.masks import inflate, object_mask

_OUTLINE_EVERY = 5  # rounds. The outline changes slowly, and costs time.
_LEVEL = 0.25  # of the bright parts. Less keeps dark tissue, and takes in the blur beside it.


@dataclass(frozen=True, kw_only=True)
class ProjectionsOptions(SupportOptions):
    """What `projections` takes."""

    linear_phase: bool = option(
        True,
        "Fit a straight line to each line's phase error, as translation implies. "
        "Without it, every sample's phase is free.",
    )


def projections(plane: Plane, options: ProjectionsOptions, tick: Tick) -> CorrectedPlane:
    kspace, project = plane.kspace, _with_linear_phase if options.linear_phase else _with_any_phase
    for step in range(options.iterations):
        tick(step / options.iterations)
        images = to_image(kspace)
        if step % _OUTLINE_EVERY == 0:
            support = _support(options.support, images)
        kspace = project(plane.kspace, kspace, to_kspace(images * support))
    before, after = (
        float(np.sum(np.abs(to_image(k)[:, ~support]) ** 2) / np.sum(np.abs(k) ** 2))
        for k in (plane.kspace, kspace)
    )
    metrics = {"energy_outside_before": before, "energy_outside_after": after}
    answer = CorrectedPlane(kspace, plane.mask, metrics=metrics, extras={"support": support})
    return judged(plane, answer)


def tight_outline(image: Array) -> BoolArray:
    """Outline the object closely. The blur of rigid motion adjoins it, and must stay outside."""
    body = object_mask(image)
    if not body.any():
        return body
    # Clipped, so that bright fat does not set the level.
    return inflate(object_mask(np.minimum(image, np.percentile(image[body], 95)), _LEVEL), 1.0)


def _support(given: BoolArray | None, images: ComplexArray) -> BoolArray:
    support = tight_outline(root_sum_of_squares(images)) if given is None else given
    if support.all() or not support.any():
        raise KspaceError(
            "projections needs a support with both object and background. "
            "Give one, or use autofocus."
        )
    return support


def _with_any_phase(measured: ComplexArray, _: ComplexArray, wanted: ComplexArray) -> ComplexArray:
    return np.asarray(np.abs(measured) * np.exp(1j * np.angle(wanted)), np.complex64)


def _with_linear_phase(
    _: ComplexArray, current: ComplexArray, wanted: ComplexArray
) -> ComplexArray:
    """Turn each line by the least-squares straight line through its remaining phase error."""
    product = (wanted * current.conj()).sum(axis=0)
    weights, error = np.abs(product), np.angle(product)
    basis = np.stack([np.ones(product.shape[1]), frequencies(product.shape[1])]).astype(np.float32)
    normal = np.einsum("lr,ar,br->lab", weights, basis, basis, optimize=True)
    fitted = np.linalg.pinv(normal, hermitian=True) @ ((weights * error) @ basis.T)[..., np.newaxis]
    return np.asarray(current * np.exp(1j * (fitted[..., 0] @ basis)), np.complex64)


METHOD = Method(
    name="projections",
    title="Phase retrieval (Hedley)",
    summary="Retrieves the phases that empty the background (Hedley's Gerchberg-Saxton).",
    options=ProjectionsOptions,
    correct=projections,
    plan=refuse_aliased_volume,
)
