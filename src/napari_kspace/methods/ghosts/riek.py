"""Projection onto convex sets: Riek et al. (1995), in Yang (1998), section 2.5.3.

The image is real, not negative and zero outside its support, and ``|y - m F x|`` stays within a
confidence bound. The thesis gives no model m: ours is the modulation of its equation 2.5, one gain
for each line, fitted anew in each round.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from napari_kspace.engine.method import CorrectedPlane, Method, Plane, Tick
from napari_kspace.engine.options import option
from napari_kspace.methods.checks import refuse_aliased_volume
from napari_kspace.methods.ghosts.hedley import SLOWEST_CYCLES
from napari_kspace.methods.ghosts.options import RegionOptions, check_lines, prepare
from napari_kspace.methods.ghosts.outcome import subtracted
from napari_kspace.model.starts.ghosts.search import fit_model
from napari_kspace.physics.arrays import Array, ComplexArray
from napari_kspace.physics.coils.ratio import low_resolution
from napari_kspace.physics.fourier import power, resize_centred, to_image, to_kspace
from napari_kspace.physics.noise import noise_level

_PHASE_SAMPLES = 24  # central ones. More follow a quicker phase, and take in that of the ghosts.
_GAINS = (0.2, 5)  # limits, since dividing by a small gain amplifies noise


@dataclass(frozen=True, kw_only=True)
class RiekOptions(RegionOptions):
    """What `riek` takes."""

    confidence: float = option(
        0.25,
        "How far each sample may stray from the model. More also empties the background of noise.",
        unit="times the noise",
        limits=(0, 10),
    )
    real: bool = option(
        True,
        "Hold the image real and not negative, once each coil's smooth phase is removed. Switch "
        "it off where the phase changes quickly.",
    )
    iterations: int = option(50, "Rounds of the projections.", limits=(1, 1000), advanced=True)


def _correct(plane: Plane, options: RiekOptions, tick: Tick) -> CorrectedPlane:
    check_lines(plane, "riek")
    support = options.support
    if support is None:
        support = fit_model(plane, None, None, lambda done: tick(0.5 * done)).support
    measured, shape = plane.kspace, support.shape
    bound = options.confidence * noise_level(measured, plane.mask) / np.sqrt(len(measured))
    centre = tuple(min(size, _PHASE_SAMPLES) for size in shape)
    kspace, gains = measured, np.ones((shape[0], 1), np.float32)
    for done in range(options.iterations):
        tick(0.5 + 0.5 * done / options.iterations)
        images = to_image(kspace) * support
        if options.real:
            smooth = low_resolution(resize_centred(kspace, centre), shape)
            phase = smooth / (np.abs(smooth) + 1e-30)
            images = phase * np.maximum((images * phase.conj()).real, 0)
        kspace = to_kspace(images)
        gains = _gains(measured, kspace * plane.mask)
        error = (measured - gains * kspace) * plane.mask
        kspace += error * np.maximum(1 - np.float32(bound) / (np.abs(error) + 1e-30), 0) / gains
    extras = {"modulation": gains[:, 0]}
    return subtracted(plane, options, measured - kspace, support, extras=extras)


def _gains(measured: ComplexArray, modelled: ComplexArray) -> Array:
    """Return the (phase, 1) gains that fit best, without their slow part."""
    match, energy = (measured * modelled.conj()).real.sum(axis=(0, 2)), power(modelled).sum(axis=1)
    gains = np.divide(match, energy, np.ones_like(energy), where=energy > 0).clip(*_GAINS)
    slow = scipy.ndimage.gaussian_filter1d(gains, len(gains) / (2 * np.pi * SLOWEST_CYCLES) * 2)
    return np.asarray(gains / slow)[:, np.newaxis]


METHOD = Method(
    name="riek",
    title="Convex projections (Riek)",
    summary="For motion through the slice: fits a real, positive image within its support.",
    options=RiekOptions,
    correct=_correct,
    plan=refuse_aliased_volume,
    prepare=prepare,
)
