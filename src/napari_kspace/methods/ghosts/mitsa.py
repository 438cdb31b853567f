"""The notch filter of Mitsa et al. (1990), as Yang (1998) gives it in sections 2.4 and 2.6."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from napari_kspace.core.sampling import SamplingPattern
from napari_kspace.engine.method import CorrectedPlane, Method, Plane, Tick
from napari_kspace.engine.options import option
from napari_kspace.methods.checks import refuse_aliased_volume
from napari_kspace.methods.ghosts.options import NEAREST, OffsetOptions, check_lines, prepare
from napari_kspace.methods.ghosts.outcome import NO_GHOSTS, subtracted, untouched
from napari_kspace.model.starts.ghosts.kernels import wrapped
from napari_kspace.model.starts.ghosts.search import fit_model
from napari_kspace.physics.arrays import Array
from napari_kspace.physics.fourier import fft, frequencies, ifft, root_sum_of_squares

_CENTRAL_COLUMNS = 31 / 256  # left out of the projection, since the echo's peak would dominate it
_BLACKMAN_HARRIS = (0.35875, 0.48829, 0.14128, 0.01168)  # the four-term window of Harris (1978)
# A peak's height over the running median, and over the spectrum's mean term. Lower values find
# fainter motion, and take more of the object's own spectrum for it.
_PROMINENCE, _FAINTEST = 4.0, 0.02
_LEAST_GAIN = 0.05  # limits how much a line, and its noise, is amplified
_PEAK_WIDTH = 2 * NEAREST + 1  # offsets nearer than that belong to one ghost


@dataclass(frozen=True, kw_only=True)
class MitsaOptions(OffsetOptions):
    """What `mitsa` takes."""

    notch: float = option(
        12.0, "Half the width of the notch around each peak.", unit="pixels", limits=(1, 64)
    )


def _correct(plane: Plane, options: MitsaOptions, tick: Tick) -> CorrectedPlane:
    return notched(plane, options, tick, "mitsa", _peaks)


def notched(
    plane: Plane,
    options: MitsaOptions,
    tick: Tick,
    name: str,
    find_offsets: Callable[[Array], tuple[float, ...]],
) -> CorrectedPlane:
    """Divide the lines by their projection's modulation, at offsets that are given or found."""
    check_lines(plane, name)
    support = options.support
    if support is None:
        support = fit_model(plane, None, options.offsets, tick).support
    sampling = SamplingPattern.of(plane.mask)
    lines, columns = plane.mask.shape
    outer = np.abs(frequencies(columns)) > _CENTRAL_COLUMNS * sampling.read.extent / 2
    projection = root_sum_of_squares(plane.kspace)[:, outer].sum(axis=1, dtype=float)
    spectrum = ifft(projection, (0,))
    offsets = find_offsets(projection) if options.offsets is None else options.offsets
    if not offsets:
        return untouched(plane, options, NO_GHOSTS, support, ())
    for distance in {abs(offset) for offset in offsets}:
        spectrum *= _notch(lines, distance, min(options.notch, distance))
    still = fft(spectrum, (0,)).real
    gain = np.divide(projection, still, np.ones(lines), where=(still > 0) & (projection > 0))
    gain = np.maximum(gain, _LEAST_GAIN)
    ghosts = plane.kspace * (1 - 1 / gain[:, np.newaxis])
    return subtracted(plane, options, ghosts, support, offsets, {"modulation": gain})


def _peaks(projection: Array) -> tuple[float, ...]:
    """Return the pairs of offsets at which the projection's spectrum stands out."""
    spectrum = np.abs(ifft(projection, (0,)))
    # Over an eighth of the spectrum: far wider than a peak, and yet it follows the fall.
    around = scipy.ndimage.median_filter(spectrum, max(len(spectrum) // 8, 3), mode="wrap")
    peaks = spectrum == scipy.ndimage.maximum_filter1d(spectrum, _PEAK_WIDTH, mode="wrap")
    peaks &= (spectrum > _PROMINENCE * around) & (spectrum > _FAINTEST * spectrum[0])
    distances = [int(at) for at in np.flatnonzero(peaks) if NEAREST <= at <= len(spectrum) / 2]
    return tuple(sorted({float(wrapped(s * d, len(spectrum))) for d in distances for s in (-1, 1)}))


def _notch(lines: int, distance: float, half_width: float) -> Array:
    away = np.abs(wrapped(np.arange(lines) - np.array([[distance], [-distance]]), lines)).min(
        axis=0
    )
    angle = np.pi * np.minimum(away / half_width, 1)
    return np.asarray(1 - sum(a * np.cos(n * angle) for n, a in enumerate(_BLACKMAN_HARRIS)))


METHOD = Method(
    name="mitsa",
    title="Notch filter (Mitsa)",
    summary="For rigid motion through the slice: notches its peaks out of k-space's projection.",
    options=MitsaOptions,
    correct=_correct,
    plan=refuse_aliased_volume,
    prepare=prepare,
)
