"""What the background holds above and below the object, where ghosts land."""

import numpy as np
import scipy

from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray
from napari_kspace.physics.coils.compression import compressed
from napari_kspace.physics.coils.ratio import taper
from napari_kspace.physics.consistency import even_parts
from napari_kspace.physics.envelope import envelope
from napari_kspace.physics.fourier import power, to_image
from napari_kspace.physics.masks import object_mask
from napari_kspace.physics.noise import noise_level

_COILS = 4  # virtual coils: more add evidence, and time
_LEAST_BACKGROUND = 0.05  # of the object's columns
_LEAST_FILLED = 0.75  # of its box, for a mask. An elliptical shutter keeps 79 %.
_FLAT = 0.6  # of k-space. The rest is tapered, so that ringing does not pass for ghosts.
_NOISE_MARGIN = 1.5  # allows for a low estimate of the noise. More hides faint ghosts.
# Of the bright parts, which most ghosts stay below, and of a column, for it to have ghosts to show.
_BODY_LEVEL, _LEAST_BODY = 0.2, 0.2
_BODY_MARGIN = (7, 3)  # pixels: the object's own blur is no ghost


def background_ghosting(kspace: ComplexArray, mask: BoolArray) -> float:
    """Return the edges' amplitude above and below the object, beyond noise, over that within it."""
    part = even_parts(mask)[-1]
    virtual, mask = compressed(kspace[:, *part], _COILS), mask[part]
    window = taper(mask.shape, _FLAT)
    body, background = _body_and_background(virtual * window)
    if not background.any() or mask.mean() < _LEAST_FILLED:
        return 0.0
    weights = window * mask / envelope(virtual, mask)
    edges = power(to_image(virtual * weights))
    noise = noise_level(virtual, mask) ** 2 * np.mean(np.square(weights))
    # A filtered scan has more noise than its fine detail shows. The columns beside the object tell.
    if (beside := ~body.any(axis=0)).any():
        noise = max(noise, np.median(edges[:, beside]))
    return float(
        np.sqrt(max(np.median(edges[background]) - _NOISE_MARGIN * noise, 0) / edges[body].mean())
    )


def empties_background(before: ComplexArray, after: ComplexArray) -> bool:
    """Whether there is a background above and below the object, and it has become darker."""
    background = _body_and_background(before)[1]
    old, new = (power(to_image(kspace))[background].sum() for kspace in (before, after))
    return bool(new < old)


def _body_and_background(kspace: Array) -> tuple[BoolArray, BoolArray]:
    """Return the object, and the rest of its columns if that is enough to judge by."""
    body = object_mask(np.sqrt(power(to_image(kspace))), _BODY_LEVEL)
    columns = body.mean(axis=0) > _LEAST_BODY
    background = columns & ~scipy.ndimage.maximum_filter(body, _BODY_MARGIN, mode="wrap")
    return body, background & (background.sum() > _LEAST_BACKGROUND * len(body) * columns.sum())
