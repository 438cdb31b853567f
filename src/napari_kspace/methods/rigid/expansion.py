"""Undoes a given linear expansion: Atalar and Onural (1992), in Yang (1998), section 2.5.2.

A line that saw the object s times larger holds the still spectrum at ``(s ky, s kx)``. It stays a
line, so two one-dimensional interpolations lead back to the grid: along it, then across.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.sampling import SamplingPattern
from napari_kspace.core.trace import full_trace
from napari_kspace.engine.method import CorrectedPlane, Method, Plane, Tick
from napari_kspace.engine.options import array_option
from napari_kspace.methods import checks
from napari_kspace.methods.rigid.options import TraceOptions
from napari_kspace.methods.rigid.outcome import still
from napari_kspace.model.trace import shifted_back
from napari_kspace.physics.arrays import Array, ComplexArray
from napari_kspace.physics.fourier import frequencies, power, to_image, to_kspace
from napari_kspace.physics.motion import phasors

_LARGEST = 0.5  # a larger value is probably a size, and not a change of size
# Of the mean row's energy. More amplifies less noise where lines crowd, and fills gaps less well.
_RIDGE = 3e-3
_PROFILE_WIDTH = 1 / 64  # of the rows: smooths their energy, which still holds the artifact


@dataclass(frozen=True, kw_only=True)
class ExpansionOptions(TraceOptions):
    """What `expansion` takes."""

    expansion: Array | None = array_option(
        "For each line, how much larger the object was, about the centre pixel: 0.02 is 2 %. "
        "A .npy file will do.",
        dtype=np.float64,
        axes=("line",),
    )


def expansion(plane: Plane, options: ExpansionOptions, tick: Tick) -> CorrectedPlane:
    if options.expansion is None:
        raise KspaceError("expansion needs each line's expansion. Give it, or use autofocus.")
    if SamplingPattern.of(plane.mask).is_undersampled:
        raise KspaceError("expansion needs a scan that is not undersampled. Unfold it first.")
    growth = full_trace(np.outer(options.expansion, (1, 0)), plane.mask)[:, 0]
    if np.abs(growth).max() > _LARGEST:
        raise KspaceError(
            f"The expansion reaches {np.abs(growth).max():g}, and the limit is {_LARGEST}. "
            "Give the change of size, which is 0 for none."
        )
    trace = np.zeros((len(growth), 3))
    if options.trace is not None:
        trace = full_trace(options.trace, plane.mask)
    if trace[:, 2].any():
        raise KspaceError("expansion does not undo rotation. Leave it out of the trace.")
    if not (growth.any() or trace.any()):
        return still(plane, "The trace holds no motion.")
    answer = shifted_back(plane, trace)
    if growth.any():
        measured = np.asarray(plane.mask.any(axis=1))
        lines = _along_lines(answer.kspace[:, measured], 1 + growth[measured], tick)
        places = (frequencies(len(growth)) * (1 + growth))[measured]
        kspace = _across_lines(lines, places, power(to_image(answer.kspace)).mean(axis=1))
        answer = replace(answer, kspace=kspace * plane.mask)
    return checks.judged(plane, answer, "rigid_motion")


def _along_lines(lines: ComplexArray, sizes: Array, tick: Tick) -> ComplexArray:
    """Interpolate each line with a periodic sinc. What it did not reach is zero."""
    profiles, columns = to_image(lines, (-1,)), lines.shape[-1]
    even = np.empty_like(lines)
    for line, size in enumerate(sizes):
        tick(line / len(sizes))
        wanted = frequencies(columns) / size
        even[:, line] = profiles[:, line] @ _waves(wanted, columns).T
        even[:, line, np.abs(wanted) > columns / 2] = 0
    return even


def _across_lines(lines: ComplexArray, places: Array, row_energy: Array) -> ComplexArray:
    """Interpolate unevenly spaced lines by least squares. Dark rows are expected to stay so."""
    rows = len(row_energy)
    inside = np.abs(places) <= rows / 2
    waves = _waves(places[inside], rows).astype(complex)
    smooth = scipy.ndimage.gaussian_filter1d(row_energy, rows * _PROFILE_WIDTH, mode="wrap")
    spread = waves.conj().T * (smooth / smooth.mean())[:, np.newaxis]
    inverse = spread @ np.linalg.inv(waves @ spread + _RIDGE * np.eye(len(waves)))
    return to_kspace(inverse.astype(np.complex64) @ lines[:, inside], (-2,))


def _waves(wanted: Array, size: int) -> ComplexArray:
    """Return the (frequency, pixel) matrix of the Fourier transform."""
    angles = np.outer(-2 * np.pi / size * wanted, frequencies(size))
    return np.asarray(phasors(angles) / np.float32(np.sqrt(size)))


METHOD = Method(
    name="expansion",
    title="Known expansion (Atalar)",
    summary="Undoes a given linear expansion, and shifts with it (Atalar and Onural).",
    options=ExpansionOptions,
    correct=expansion,
    plan=checks.refuse_aliased_volume,
)
