"""SNR, ghost ratio and uniformity, from a signal ROI and ROIs in the background.

The last two follow the American College of Radiology's guidance for its large phantom.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from napari_kspace.core.errors import KspaceError
from napari_kspace.physics.arrays import Array, BoolArray
from napari_kspace.physics.masks import object_mask

_PROBE_MM2, _PROBE_SHARE = 100.0, 1 / 200
"""The ACR seeks the brightest and the darkest 1 cm², in an ROI of 200 cm²."""
_SIGNAL_SHARE = 0.84
"""Of the object's width: the ACR's 200 cm² in its phantom of 190 mm."""
_NOISE_LENGTH, _NOISE_ASPECT = 0.38, 4.0
"""The ACR's four ellipses have 10 cm², and so are 71 x 18 mm beside that phantom."""
_CLEARANCE = 0.25
"""Of the gap beside the object, left free on both sides of a noise ROI."""


def noise_level(background: Array, coils: int) -> float | None:
    """Return the deviation of each coil's real part, from a root sum of squares of pure noise.

    That has a chi distribution with 2 x coils degrees of freedom (Constantinides et al. 1997). For
    one coil, its deviation is 0.655 of the noise's.
    """
    if background.size < 2 or not np.ptp(background):
        return None
    mean_squared = 2 * math.exp(2 * (math.lgamma(coils + 0.5) - math.lgamma(coils)))
    return float(background.std(ddof=1)) / math.sqrt(2 * coils - mean_squared)


def snr(mean: float, noise: float, coils: int) -> float:
    """Return signal over noise, without the floor that noise adds to a magnitude."""
    return math.sqrt(max((mean / noise) ** 2 - (2 * coils - 1), 0))


def opposite_pairs(signal: Array, centres: Sequence[Array]) -> list[list[int]] | None:
    """Sort four ROIs into those above and below a signal, and those left and right of it."""
    sides = {}
    for number, centre in enumerate(centres):
        axis = int(np.abs(centre - signal).argmax())
        sides[axis, bool(centre[axis] > signal[axis])] = number
    if not len(centres) == len(sides) == 4:
        return None
    return [[sides[axis, False], sides[axis, True]] for axis in (0, 1)]


def ghost_ratio(signal: float, vertical: float, horizontal: float) -> float | None:
    """Return the percent signal ghosting, from the sum of each pair's two means."""
    return 100 * abs((vertical - horizontal) / (2 * signal)) if signal else None


def uniformity(pixels: Array, inside: BoolArray, spacing_mm: Array | None) -> float | None:
    """Return the percent integral uniformity, 100 (1 - (high - low) / (high + low))."""
    steps = np.ones(2) if spacing_mm is None else spacing_mm
    area = _PROBE_SHARE * inside.sum() if spacing_mm is None else _PROBE_MM2
    radii = np.maximum(math.sqrt(area / math.pi) / steps, 0.5)
    if not inside.any() or (2 * radii > inside.shape).any():
        return None
    down, across = np.ix_(*(np.arange(-int(r), int(r) + 1) / r for r in radii))
    probe = 1.0 * (np.hypot(down, across) <= 1)
    sums, counts = (
        scipy.signal.fftconvolve(x, probe, "same") for x in (np.where(inside, pixels, 0), inside)
    )
    means = sums[counts > probe.sum() - 0.5]
    if not means.size or means.min() < 0 or not means.max():
        return None
    return float(100 * (1 - np.ptp(means) / (means.max() + means.min())))


def standard_rois(image: Array) -> tuple[Array, list[Array]]:
    """Return the centre and radii of a signal ellipse, and of one in each margin with room."""
    parts, count = scipy.ndimage.label(object_mask(np.abs(np.nan_to_num(image)), 0.25))
    if not count:
        raise KspaceError("No object stands out in this slice. Draw the ROIs, or choose another.")
    # A ghost is a part of its own, but so is each compartment of a phantom.
    totals = np.bincount(parts.ravel(), np.abs(np.nan_to_num(image)).ravel())[1:]
    places = np.argwhere(np.isin(parts, 1 + np.flatnonzero(totals > 0.2 * totals.max())))
    low, high = places.min(axis=0) - 0.5, places.max(axis=0) + 0.5
    centre, half = (low + high) / 2, (high - low) / 2
    margins = []
    for axis in (0, 1):
        for start, stop in ((-0.5, low[axis]), (high[axis], image.shape[axis] - 0.5)):
            ellipse = np.array([centre, _NOISE_LENGTH * half])
            width = min((0.5 - _CLEARANCE) * (stop - start), ellipse[1, axis] / _NOISE_ASPECT)
            # Near the object, since the edges of an oversampled readout are filtered.
            gap = min((stop - start) / 2, 3 * width)
            ellipse[:, axis] = (stop - gap if start < 0 else start + gap), width
            margins += [ellipse] * bool(width >= 1)
    return np.array([centre, _SIGNAL_SHARE * half]), margins
