"""The part of the readout that holds the object. Oversampling leaves half of it empty."""

import numpy as np
import scipy

from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray
from napari_kspace.physics.coils.ratio import taper
from napari_kspace.physics.fourier import power, to_image, to_kspace

# With fewer lines in each group, the powers of noise scatter too much to compare.
_GROUP_LINES, _FEWEST_LINES = 12, 24
# A column is occupied above this multiple of the noise's power. Less lets noise widen the window.
_OVER_NOISE = 1.6
# Of the strongest column's power, for data with little noise. More would drop small, faint objects.
_FAINTEST = 1e-5
_FLAT = 0.5  # of the readout. The rest is tapered, so that ringing does not pass for an object.
_SMOOTHING = 5  # columns
_MARGIN = 0.06  # of the object's width on each side, for periodic coil maps to turn around in
_STEP = 16  # columns. Windows move in steps, so that the frames of a series get the same one.
_WIDEST = 0.85  # of the readout. A wider window does not repay its transforms.


def object_window(kspace: ComplexArray, mask: BoolArray) -> slice | None:
    """Return the columns beyond which there is only noise, if dropping the rest saves work.

    Noise is as strong on the outer lines as on the central ones, and an object is far stronger on
    those. Only whole lines can be cut to a window.
    """
    lines, width = np.flatnonzero(mask.any(axis=1)), mask.shape[1]
    if lines.size < _FEWEST_LINES or not mask[lines].all():
        return None
    # Ranked by the five samples around the echo, where the object is strongest.
    by_strength = lines[np.argsort(-power(kspace[:, lines, width // 2 - 2 :][..., :5]).sum(axis=1))]
    central = _column_power(kspace[:, by_strength[:_GROUP_LINES]])
    outer = _column_power(kspace[:, by_strength[-2 * _GROUP_LINES :]])
    # A point, such as a marker, is as strong on all lines, and so is compared with other columns.
    noise = np.minimum(outer, np.median(outer))
    occupied = np.flatnonzero(central > _OVER_NOISE * noise + _FAINTEST * central.max())
    if not occupied.size:
        return None
    margin = _MARGIN * np.ptp(occupied)
    start = max(int((occupied[0] - margin) // _STEP) * _STEP, 0)
    size = _STEP * scipy.fft.next_fast_len(int((occupied[-1] + margin - start) // _STEP) + 1)
    start = min(start, width - size)
    return slice(start, start + size) if size <= _WIDEST * width else None


def cut_to(kspace: Array, window: slice, mask: BoolArray) -> ComplexArray:
    """Return the k-space of some columns of the image, given a mask of whole lines."""
    lines = mask.any(axis=1)
    cut = np.zeros((*kspace.shape[:-1], window.stop - window.start), np.complex64)
    cut[:, lines] = to_kspace(to_image(kspace[:, lines], (-1,))[..., window], (-1,))
    return cut


def widened(image: Array, window: slice, width: int) -> Array:
    """Put the window's columns back among zeros."""
    whole = np.zeros((*image.shape[:-1], width), image.dtype)
    whole[..., window] = image
    return whole


def _column_power(lines: ComplexArray) -> Array:
    hybrid = to_image(lines * taper((1, lines.shape[-1]), _FLAT), (-1,))
    return np.asarray(scipy.ndimage.uniform_filter1d(power(hybrid).mean(axis=0), _SMOOTHING))
