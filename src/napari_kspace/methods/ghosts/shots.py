"""Removes the ghosts of shots that differ in phase, as in multi-shot diffusion imaging."""

from dataclasses import dataclass, replace

import numpy as np

from napari_kspace.core.scan import Scan, stack_shape
from napari_kspace.engine.method import CorrectedPlane, Method, Plane, Tick
from napari_kspace.engine.options import option
from napari_kspace.methods.modelled import NOTHING_KNOWN, Known, selected, without
from napari_kspace.model.terms import shot_phase
from napari_kspace.physics.fourier import resize_centred, root_sum_of_squares, to_image

_FIRST_FRAMES = 8  # among which one without diffusion weighting is sought
_REFERENCE = (48, 96)  # samples


@dataclass(frozen=True, kw_only=True)
class ShotOptions:
    """What `shots` takes."""

    shots: int | None = option(
        None,
        "How many shots took turns from line to line. By default, the recorded ones.",
        limits=(2, shot_phase.MOST_FOLDS),
    )


def with_unweighted_frame(scan: Scan) -> Scan:
    """Give a series of few shots its brightest early frame as a reference, if it has none."""
    stack = stack_shape(scan)
    slices = stack[-1:] if scan.leading_axes[-1:] == ("slice",) else ()
    frames = list(np.ndindex(stack[: len(stack) - len(slices)]))[:_FIRST_FRAMES]
    has_few = scan.shots is not None and 0 < scan.shots.max() < shot_phase.MOST_FOLDS
    if scan.calibration is not None or len(frames) < 2 or not has_few or scan.encoding == "3d":
        return scan
    block = tuple(np.minimum(_REFERENCE, scan.kspace.shape[-2:]))
    reference = np.zeros((*slices, scan.kspace.shape[-3], *block), np.complex64)
    for at in np.ndindex(slices):
        centres = (resize_centred(scan.kspace[(*frame, *at)], block) for frame in frames)
        reference[at] = max(centres, key=lambda own: np.linalg.norm(own.astype(complex)))
    return replace(scan, calibration=reference)


def _prepare(scan: Scan, options: ShotOptions, tick: Tick) -> tuple[Scan, ShotOptions]:
    if options.shots is not None:
        measured = np.asarray(scan.mask.any(axis=(*range(scan.mask.ndim - 2), -1)))
        scan = replace(scan, shots=(np.cumsum(measured) - 1) % options.shots)
    return with_unweighted_frame(scan), options


def _correct(
    plane: Plane, options: ShotOptions, tick: Tick, known: Known = NOTHING_KNOWN
) -> CorrectedPlane:
    if needed := shot_phase.obstacle(plane):
        return CorrectedPlane.unchanged(plane, f"shots needs {needed}, so nothing was changed.")
    selection = selected(plane, {"shot_phase": shot_phase.starts}, tick, known)
    if (answer := without(plane, selection, ["shot_phase"], tick)) is None:
        return CorrectedPlane.unchanged(plane, "The shots agree in phase, so nothing was changed.")
    ghosts = root_sum_of_squares(to_image(plane.kspace - answer.kspace))
    return replace(answer, images={"ghosts": ghosts})


METHOD = Method(
    name="shots",
    title="Phase of each shot",
    summary="For multi-shot diffusion: finds a smooth phase for each shot, and solves with all.",
    options=ShotOptions,
    correct=_correct,
    prepare=_prepare,
)
