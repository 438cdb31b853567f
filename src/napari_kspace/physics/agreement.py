"""Measures of a whole slice, by which a correction is judged apart from what it was fitted to."""

from typing import NamedTuple

import numpy as np
import scipy

from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray
from napari_kspace.physics.coils.compression import compressed, compression
from napari_kspace.physics.coils.ratio import taper
from napari_kspace.physics.coils.whitening import mix
from napari_kspace.physics.consistency import FLOOR, CoilModel
from napari_kspace.physics.envelope import envelope
from napari_kspace.physics.fourier import power, to_image
from napari_kspace.physics.masks import object_mask
from napari_kspace.physics.noise import noise_level

VISIBLE_GHOSTING = 0.08
"""Of `background_ghosting`. Less finds fainter ghosts, and takes more clean scans for ghosted."""

_NEARLY_ALL = 0.75  # of the ghosting: a correction that leaves more has missed its cause
_COILS = 4  # virtual coils: more add evidence, and time
_LEAST_BACKGROUND = 0.05  # of the object's columns
_LEAST_LATTICE_CONTRAST = 0.15  # in log power. Less takes chance differences for a lattice.
_ACCELERATIONS = range(2, 9)  # a 2D scan is seldom accelerated more
_FEWEST_ACQUIRED = 8  # lines: the mean power of fewer scatters too much
_FLAT = 0.6  # of k-space. The rest is tapered, so that ringing does not pass for ghosts.
_NOISE_MARGIN = 1.5  # allows for a low estimate of the noise. More hides faint ghosts.
# Of the bright parts, which most ghosts stay below, and of a column, for it to have ghosts to show.
_BODY_LEVEL, _LEAST_BODY = 0.2, 0.2
_BODY_MARGIN = (7, 3)  # pixels: the object's own blur is no ghost


class Gain(NamedTuple):
    """How much likelier k-space has become under the coils' local model."""

    mean: float
    """In log-likelihood for each sample of the object's columns."""
    share: float
    """The share of those columns that gained. A fit to noise or one feature helps only a few."""


def agreement_gain(
    before: ComplexArray,
    after: ComplexArray,
    mask: BoolArray,
    *,
    flattening: float = 1.0,
    floor: float = FLOOR,
) -> Gain:
    """Compare two versions of evenly sampled (coil, phase, read) k-space.

    Both are divided by the envelope to the power `flattening`: at 1 all samples count alike, and
    at 0 the centre counts most. A higher `floor` of the model forgives more noise.
    """
    axes = compression(before, _COILS)
    first, second = mix(axes, before), mix(axes, after)
    # Without the taper, a shift by part of a pixel would gain by hiding some ringing.
    scale = envelope(first, mask) ** flattening / taper(mask.shape, 0.3)
    old, new = CoilModel.of(first / scale, floor), CoilModel.of(second / scale, floor)

    def powers(kspace: Array) -> Array:
        return np.asarray(np.square(np.abs(old.in_strips(kspace))).mean(axis=(2, 3)) + 1e-20)

    # Weakening the data narrows any model. The Jacobian of the change takes that back.
    jacobian = np.log(powers(second / scale) / powers(first / scale)).mean(axis=1)
    gains = old.entropies - new.entropies + jacobian
    # Noise and interference fill all lines alike, and the object mostly the few central ones.
    strongest, usual = np.quantile(powers(first), (0.9, 0.5), axis=1)
    weights = np.sqrt(np.maximum(strongest - 2 * usual, 0)) + 1e-20
    return Gain(*(float(np.average(values, weights=weights)) for values in (gains, gains > 0)))


def background_ghosting(kspace: ComplexArray, mask: BoolArray) -> float:
    """Return the edges' amplitude above and below the object, beyond noise, over that within it."""
    virtual, window = compressed(kspace, _COILS), taper(mask.shape, _FLAT)
    body, background = _body_and_background(virtual * window)
    if not background.any():
        return 0.0
    weights = window * mask / envelope(virtual, mask)
    edges = power(to_image(virtual * weights))
    noise = noise_level(virtual, mask) ** 2 * np.mean(np.square(weights))
    return float(
        np.sqrt(max(np.median(edges[background]) - _NOISE_MARGIN * noise, 0) / edges[body].mean())
    )


def keeps_ghosting(before: ComplexArray, after: ComplexArray, mask: BoolArray) -> bool:
    """Whether visible ghosts are left nearly as they were, so that their cause lies elsewhere."""
    left = background_ghosting(after, mask)
    return left > VISIBLE_GHOSTING and left > _NEARLY_ALL * background_ghosting(before, mask)


def empties_background(before: ComplexArray, after: ComplexArray) -> bool:
    """Whether there is a background above and below the object, and it has become darker."""
    background = _body_and_background(before)[1]
    old, new = (power(to_image(kspace))[background].sum() for kspace in (before, after))
    return bool(new < old)


def acquired_lattice(kspace: ComplexArray) -> slice:
    """Return the lines of an unfolded scan that were measured, whose noise sets them apart."""
    logs = np.log(np.median(power(kspace), axis=1) + 1e-20)

    def contrast(lattice: slice) -> float:
        means = [logs[first :: lattice.step].mean() for first in range(lattice.step)]
        own = means.pop(lattice.start)
        return float(max(own - max(means), min(means) - own - 1e-6))

    steps = (step for step in _ACCELERATIONS if _FEWEST_ACQUIRED * step <= len(logs))
    lattices = [slice(first, None, step) for step in steps for first in range(step)]
    clear = [lattice for lattice in lattices if contrast(lattice) > _LEAST_LATTICE_CONTRAST]
    return max(clear, key=contrast, default=slice(0, None, 1))


def _body_and_background(kspace: Array) -> tuple[BoolArray, BoolArray]:
    """Return the object, and the rest of its columns if that is enough to judge by."""
    body = object_mask(np.sqrt(power(to_image(kspace))), _BODY_LEVEL)
    columns = body.mean(axis=0) > _LEAST_BODY
    background = columns & ~scipy.ndimage.maximum_filter(body, _BODY_MARGIN, mode="wrap")
    return body, background & (background.sum() > _LEAST_BACKGROUND * len(body) * columns.sum())
