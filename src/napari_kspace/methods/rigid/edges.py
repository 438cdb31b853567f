"""Read shifts from the object's edges in hybrid space: Felmlee et al., in Yang (1998), 2.2.1."""

from dataclasses import dataclass

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.engine.method import CorrectedPlane, Method, Plane, Tick
from napari_kspace.engine.options import option
from napari_kspace.methods.checks import refuse_aliased_volume
from napari_kspace.methods.rigid.outcome import judged, still
from napari_kspace.model.trace import shifted_back, trace_of
from napari_kspace.physics.fourier import root_sum_of_squares, to_image
from napari_kspace.physics.motion import line_times

_ABOVE_NOISE = 3.5  # times its median. Less takes noise for an edge, and more loses faint lines.
_LEAST_PEAK = 1.5  # times that floor. A fainter profile would cross it well inside the object.


@dataclass(frozen=True, kw_only=True)
class EdgesOptions:
    """What `edges` takes."""

    threshold: float = option(
        0.15,
        "Where a line's profile first exceeds this, the object begins.",
        unit="the profile's peak",
        limits=(0.01, 0.9),
    )


def edges(plane: Plane, options: EdgesOptions, tick: Tick) -> CorrectedPlane:
    measured = plane.mask.any(axis=1)
    profiles = root_sum_of_squares(to_image(plane.kspace[:, measured], axes=(-1,)))
    peaks = profiles.max(axis=1, keepdims=True)
    # The darkest column holds only noise.
    floor = _ABOVE_NOISE * np.median(profiles, axis=0).min()
    above = profiles > np.maximum(options.threshold * peaks, floor)
    clear = (peaks[:, 0] > _LEAST_PEAK * floor) & ~above[:, 0] & ~above[:, -1]
    if not clear.any():
        raise KspaceError(
            "edges needs empty space on both sides of the object along the readout, and found "
            "none. Raise the threshold, or use autofocus."
        )
    # The mean of both edges: a threshold moves them inward alike.
    middles = (above.argmax(axis=1) - above[:, ::-1].argmax(axis=1)) / 2
    times = line_times(plane.mask, plane.acquisition_order)[measured]
    middles = middles[clear][np.abs(times[:, np.newaxis] - times[clear]).argmin(axis=1)]
    shifts = np.trunc(middles - middles[np.argmax(peaks)])
    metrics = {"lines_with_edges": int(clear.sum())}
    if not shifts.any():
        return still(
            plane, "The object's edges lie at the same place on every line.", metrics=metrics
        )
    answer = shifted_back(plane, trace_of(plane, np.stack([0 * shifts, shifts])), metrics=metrics)
    return judged(plane, answer)


METHOD = Method(
    name="edges",
    title="Edge alignment (Felmlee)",
    summary="Aligns the object's edges along the readout, in whole pixels (Felmlee).",
    options=EdgesOptions,
    correct=edges,
    plan=refuse_aliased_volume,
)
