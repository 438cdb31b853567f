"""Finds ghosts by how well the object's shifted edges explain the faint parts of the image.

No outline is needed. Each pixel is weighted by the inverse of its local energy, so the background
and flat tissue decide. That also tells a ghost from the object's own repeats, whose shifted copy
would land on empty background.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray
from napari_kspace.physics.coils.grids import regridded
from napari_kspace.physics.fourier import fft, frequencies, ifft, power, resize_centred, uncentred

# Centres of the bands, in cycles per field of view. Each reaches from half to twice its centre.
_BANDS = (12, 24, 48, 96)
_FLOOR = 0.01  # of a band's mean energy: limits the weight of an empty background
_EMPTY = 1e-12
# Higher thresholds miss more ghosts, and lower ones take an object's own repeats for ghosts.
_PROMINENCE = 4.0  # a peak's score over that of its surroundings
_OVER_MEDIAN = 4.5  # or over the median score
_UNMISTAKABLE = 2.5  # over the significant score, for a ghost that the background cannot confirm
_FAINTEST = 0.03  # a ghost's amplitude over the object's
_PLATEAU_PERCENTILE = 30  # of the scores around a peak: low, so that the peak does not raise it
_PARTNER = 0.7  # of the best score. Ghosts come in pairs, which chance should not part.
_HIGHEST_BAND = 0.4  # of the lines. Much of a higher band would lie outside k-space.
_ENERGY_WIDTH = 1.5  # pixels of a band's grid. More steady a weight, and blur the outline.


class Candidate(NamedTuple):
    """A ghost that the image suggests."""

    offset: float
    """In pixels of the k-space that was searched."""
    score: float
    """Log likelihood, summed over the bands. Noise alone gives less than 10."""


def nearest_offset(lines: int) -> float:
    """Return the distance within which a ghost cannot be told from blur."""
    return max(lines / 24, 4)


def _significant_score(lines: int) -> float:
    """Return the score that anatomy seldom reaches by chance. It grows with the image's detail."""
    return float(np.clip(40 * lines / 256, 18, 40))


def are_unmistakable(found: Sequence[Candidate], lines: int) -> bool:
    """Whether the best one scores higher than even a grid phantom's own repeats."""
    return found[0].score > _UNMISTAKABLE * _significant_score(lines)


def evidence(
    kspace: ComplexArray, source: ComplexArray | None = None, background: BoolArray | None = None
) -> tuple[Array, Array]:
    """Return the score and strength of a ghost of `source`, indexed by its offset.

    Both are centred (coil, phase, read) k-space. Without a source, the image's own strong edges
    stand for the object. With a `background`, nothing else counts.
    """
    lines = kspace.shape[-2]
    fits = [_fit_shifts(kspace, source, background, band) for band in _bands(kspace)]
    scores, strengths = np.array(fits or np.zeros((1, 2, lines))).swapaxes(0, 1)
    return scores.sum(axis=0), strengths[scores.argmax(axis=0), np.arange(lines)]


def candidates(score: Array, strength: Array) -> list[Candidate]:
    """List the significant peaks of `evidence`, the clearest first."""
    lines = len(score)
    apart = round(nearest_offset(lines))
    # Long edges along the phase axis match at every shift, which gives a plateau and no peak.
    near, wide = (
        scipy.ndimage.percentile_filter(score, _PLATEAU_PERCENTILE, size, mode="wrap")
        for size in (min(4 * apart + 1, lines), lines // 2)
    )
    offsets = np.fft.ifftshift(frequencies(lines))
    # Far ghosts wrap toward each other, and two blurred ones then look like a plateau.
    plateau = np.where(np.abs(offsets) > lines / 4, np.minimum(near, 0.75 * wide), near)
    peaks = score == scipy.ndimage.maximum_filter1d(score, 2 * (2 * apart // 3) + 1, mode="wrap")
    enough = _significant_score(lines)
    # Strong, broad ghosts raise their own surroundings. So does the object, near no shift.
    is_dominant = (score > _OVER_MEDIAN * max(np.median(score), enough)) & (
        np.abs(offsets) > lines / 8
    )
    peaks &= is_dominant | (score > _PROMINENCE * plateau)
    peaks &= (strength > _FAINTEST) & (np.abs(offsets) >= apart)
    best = score[peaks].max(initial=0)
    peaks &= (best > enough) & (score > min(enough, _PARTNER * best))
    found = [Candidate(float(offsets[at]), float(score[at])) for at in np.flatnonzero(peaks)]
    return sorted(found, key=lambda candidate: -candidate.score)


def _bands(kspace: ComplexArray) -> Iterator[Array]:
    """Yield filters that each keep one side of k-space, so that a match has no fringes."""
    lines, columns = kspace.shape[-2:]
    for centre in _BANDS:
        if centre < _HIGHEST_BAND * lines:
            ky, kx = frequencies(lines)[:, np.newaxis], frequencies(min(columns, 4 * centre))
            radius = np.maximum(np.hypot(ky, kx), 1e-3)
            ring = np.cos(np.pi / 2 * np.log2(radius / centre).clip(-1, 1))
            for side in (1, -1):
                yield (ring * np.maximum(side * ky / radius, 0)).astype(np.float32)


def _fit_shifts(
    kspace: ComplexArray, source: ComplexArray | None, background: BoolArray | None, band: Array
) -> tuple[Array, Array]:
    """Regress one band of the image on that of the source, at every shift along the phase axis."""
    edges, energy = _filtered(kspace, band)
    strong, own = (edges, energy) if source is None else _filtered(source, band)
    counted = np.ones(band.shape, bool) if background is None else regridded(background, band.shape)
    if own.mean() < _EMPTY or not energy[uncentred(counted)].any():
        return np.zeros(len(band)), np.zeros(len(band))
    weight = uncentred(counted) * own.mean() / (energy + _FLOOR * own.mean())
    strong = strong * (own / (own + 2 * own.mean()))
    match = np.abs(_correlate(weight * edges, strong).sum(axis=0))
    spread = _correlate(weight, power(strong)).real
    # At a shift that puts no edge on the background, any strength would fit.
    spread += 0.01 * spread.mean() + _EMPTY
    explained = match**2 / spread / np.sum(weight * power(edges))
    return explained * np.sum(band**2) * counted.mean(), match / spread


def _filtered(kspace: ComplexArray, band: Array) -> tuple[ComplexArray, Array]:
    """Return the coil images of a band, with the origin at index 0, and their local energy."""
    edges = ifft(uncentred(resize_centred(kspace, band.shape) * band))
    blur = (len(band) / band.shape[1] + 0.5, _ENERGY_WIDTH)
    return edges, scipy.ndimage.gaussian_filter(power(edges), blur, mode="wrap", truncate=2.5)


def _correlate(fixed: Array, moving: Array) -> Array:
    spectrum = fft(fixed, (-2,)) * fft(moving, (-2,)).conj()
    return ifft(spectrum.sum(axis=-1), (-1,)) * math.sqrt(fixed.shape[-2])
