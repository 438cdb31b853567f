"""Shifts from navigator echoes: Ehman and Felmlee (1989), in Yang (1998), section 2.2.1."""

from dataclasses import dataclass, replace

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.scan import Scan
from napari_kspace.engine.method import CorrectedPlane, Method, Plane, Tick
from napari_kspace.engine.options import array_option
from napari_kspace.methods import checks
from napari_kspace.methods.rigid.outcome import still
from napari_kspace.model.trace import shifted_back
from napari_kspace.physics.arrays import Array
from napari_kspace.physics.fourier import (
    real_fft,
    real_ifft,
    resize_centred,
    root_sum_of_squares,
    to_image,
)
from napari_kspace.physics.motion import line_times

# Magnitudes are taken on a finer grid, where they do not alias, and correlated on one finer still.
_PROFILE_REFINEMENT, _LAG_REFINEMENT = 4, 4
_SMALLEST_SHIFT = 0.05  # pixels: a scan with less is left as it is


@dataclass(frozen=True, kw_only=True)
class NavigatorOptions:
    """What `navigator` takes."""

    echoes: Array | None = array_option(
        "For each line, its navigator echo along the phase axis and the one along the readout, "
        "centred, or zeros where there is none. Each spans its axis's field of view. By default, "
        "the scan's own.",
        dtype=np.complex64,
        axes=("direction", "channel", "phase", "sample"),
    )


def _prepare(scan: Scan, options: NavigatorOptions, tick: Tick) -> tuple[Scan, NavigatorOptions]:
    if options.echoes is not None:
        if options.echoes.shape[-4] != 2:
            raise KspaceError("echoes needs two directions, phase then read. Fill one with zeros.")
        return scan, options
    if scan.navigators is None or scan.navigators.shape[-2] != scan.kspace.shape[-2]:
        raise KspaceError("This scan has no navigator echoes. Give echoes, or use autofocus.")
    if any(step.function == "refocus" for step in scan.history):
        raise KspaceError(
            "This scan was refocused already, so its navigators no longer describe it. "
            "Start from the scan as it was read."
        )
    return scan, replace(options, echoes=np.asarray(scan.navigators))


def navigator(plane: Plane, options: NavigatorOptions, tick: Tick) -> CorrectedPlane:
    assert options.echoes is not None
    if not options.echoes.any():
        return still(plane, "No navigator echo was taken with this slice.")
    times = line_times(plane.mask, plane.acquisition_order)
    trace = np.zeros((len(times), 3))
    for axis, echoes in enumerate(options.echoes):
        tick(axis / 2)
        if not len(lines := np.flatnonzero(echoes.any(axis=(0, 2)))):
            continue
        nearest = np.abs(times[:, np.newaxis] - times[lines]).argmin(axis=1)
        shifts = _displacements(echoes[:, lines], nearest[len(times) // 2])
        trace[:, axis] = shifts[nearest] * plane.mask.shape[axis]
    if np.abs(trace).max() < _SMALLEST_SHIFT:
        return still(plane, "The navigators show no motion.")
    answer = shifted_back(plane, trace)
    return checks.judged(plane, answer, "rigid_motion")


def _displacements(echoes: Array, reference: int) -> Array:
    """Return the lag of each profile's best correlation with one, in fields of view."""
    size = _PROFILE_REFINEMENT * echoes.shape[-1]
    padded = resize_centred(echoes / np.abs(echoes).max(), (size,))
    spectra = real_fft(root_sum_of_squares(to_image(padded, (-1,))).astype(float))
    lags = _LAG_REFINEMENT * size
    match = real_ifft(spectra * spectra[reference].conj(), lags)
    best = match.argmax(axis=1)
    before, at, after = (match[np.arange(len(match)), (best + n) % lags] for n in (-1, 0, 1))
    vertex = (after - before) / (2 * (2 * at - before - after) + 1e-30)
    return np.asarray(((best + vertex) / lags + 0.5) % 1 - 0.5)


METHOD = Method(
    name="navigator",
    title="Navigator echoes (Ehman)",
    summary="Undoes the shifts that navigator echoes measured (Ehman and Felmlee).",
    options=NavigatorOptions,
    correct=navigator,
    plan=checks.refuse_aliased_volume,
    prepare=_prepare,
)
