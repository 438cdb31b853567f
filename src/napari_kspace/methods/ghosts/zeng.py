"""Zeng's (1996) form of the notch filter, in Yang (1998), section 2.6.

An ARMA model of k-space's projection resolves the peaks of motion more finely than its Fourier
transform does. Its poles are the peaks, so they are found without a search.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from napari_kspace.engine.method import CorrectedPlane, Method, Plane, Tick
from napari_kspace.engine.options import option
from napari_kspace.methods.checks import refuse_aliased_volume
from napari_kspace.methods.ghosts.mitsa import MitsaOptions, notched
from napari_kspace.methods.ghosts.options import NEAREST, prepare
from napari_kspace.physics.arrays import Array

_LEAST_RADIUS = 0.95  # of a pole that stands for lasting motion
# The depth of a modulation, and that in standard errors. Lower values find fainter motion, and
# take more of the object's own spectrum for it.
_FAINTEST, _SIGNIFICANCE = 0.03, 5.0
_TREND = 1 / 24  # of the lines: what varies more slowly belongs to the object


@dataclass(frozen=True, kw_only=True)
class ZengOptions(MitsaOptions):
    """What `zeng` takes."""

    poles: int = option(
        32,
        "The order of the model, at most a third of the lines. Each harmonic takes two.",
        limits=(2, 128),
        advanced=True,
    )


def _correct(plane: Plane, options: ZengOptions, tick: Tick) -> CorrectedPlane:
    return notched(plane, options, tick, "zeng", partial(arma_offsets, poles=options.poles))


def arma_offsets(projection: Array, poles: int) -> tuple[float, ...]:
    """Return the pairs of offsets at which the projection's model has a strong, lasting pole."""
    lines = np.flatnonzero(projection)
    if (order := min(poles, len(lines) // 3)) < 2:
        return ()
    levels = np.log(projection[lines])
    trend = scipy.ndimage.gaussian_filter1d(levels, _TREND * len(lines), mode="nearest")
    # Clipped, so that the echo's own peak does not pass for motion.
    ripple = np.minimum(np.exp(levels - trend), 3)
    ripple -= ripple.mean()
    roots = np.roots(_denominator(ripple, order))
    angles = np.angle(roots[np.abs(roots) > _LEAST_RADIUS])
    angles = angles[angles * len(projection) / (2 * np.pi) >= NEAREST]
    found: list[float] = []
    # The numerator sets each pole's strength. The strongest is taken out before the next is judged.
    while len(angles):
        fits = [_best_wave(ripple, angle) for angle in angles]
        best = int(np.argmax([wave.std() for _, wave in fits]))
        angle, wave = fits[best]
        ripple, angles = ripple - wave, np.delete(angles, best)
        error = ripple.std() * np.sqrt(2 / len(ripple))
        if np.sqrt(2) * wave.std() < max(_FAINTEST, _SIGNIFICANCE * error):
            break
        found.append(round(angle * len(projection) / (2 * np.pi), 2))
    return tuple(sorted(sign * distance for distance in found for sign in (-1, 1)))


def _denominator(values: Array, order: int) -> Array:
    """Fit forward and backward prediction. Recursive least squares ends at this solution."""
    windows = sliding_window_view(values, order + 1)
    rows = np.concatenate([windows[:, ::-1], windows])
    return np.append(1, np.linalg.lstsq(rows[:, 1:], -rows[:, 0], rcond=1e-6)[0])


def _best_wave(values: Array, angle: float) -> tuple[float, Array]:
    turns = angle * np.arange(len(values))
    basis = np.column_stack([np.cos(turns), np.sin(turns)])
    return float(angle), basis @ np.linalg.lstsq(basis, values, rcond=1e-6)[0]


METHOD = Method(
    name="zeng",
    title="ARMA notch filter (Zeng)",
    summary="Mitsa's notch filter, with peaks that an ARMA model finds between whole pixels.",
    options=ZengOptions,
    correct=_correct,
    plan=refuse_aliased_volume,
    prepare=prepare,
)
