"""Guesses whether an array holds k-space, images, or k-space transformed along its readout."""

import math

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.io.bare.evidence import Evidence
from napari_kspace.io.options import StoredDomain
from napari_kspace.io.refusals import NO_TRAJECTORY
from napari_kspace.physics.arrays import Array
from napari_kspace.physics.fourier import PLANE, power, to_image

# Below this ratio of the two domains' peaks, neither is clearly k-space.
_CLEAR_RATIO = 2
_NOISE_MARGIN = 6  # over noise's highest sample. More refuses noisier scans as having no structure.
_MIXED_RATIO = 4  # between the two axes' peak ratios, beyond which they may lie in unlike domains
_EMPTY_DEPTH = 0.1  # hybrid space is certain only if its spatial axis is this empty somewhere
# A peak that all readouts share: its 5th percentile over them is this share of its 95th.
_SHARED_PEAK = 0.4
# That peak, and its flank this many samples away, over the typical energy. Lower ones refuse
# noisier radial data, and more images with a bright line.
_STRONG_PEAK, _STRONG_FLANK, _FLANK_DISTANCE = 20, 4, 4
_FAINTEST_PEAK = 0.002  # of the highest energy, for data whose typical energy is near zero
# The middle sample of a spectrum holds this share of the energy, and this many times the mean.
_CENTRAL_SHARE, _CENTRAL_SHARPNESS = 0.02, 100
_LEAST_NONZERO = 0.1  # of its samples. With fewer, it is the image of a point.


def guess_domain(planes: Array) -> tuple[StoredDomain, bool]:
    """Judge (n, rows, columns), and say whether that is certain. k-space has the sharper peak."""
    is_magnitude = not planes.imag.any() and planes.real.min() >= 0
    # An offset in k-space is a point in the image, and random positive numbers are flat without it.
    is_measured = (planes != 0) | is_magnitude
    offsets = planes.sum(axis=PLANE, keepdims=True) / is_measured.sum(axis=PLANE, keepdims=True)
    varying = (planes - offsets) * is_measured
    own, transformed = _sharpness(varying), _sharpness(to_image(varying))
    # The highest of n samples of white noise has at most about 2 ln n times their mean energy.
    if max(own, transformed) < 2 * math.log(planes[0].size) + _NOISE_MARGIN:
        raise KspaceError(
            "The array has no structure as an image or as k-space, so it does not look like MRI "
            "data. If it is a scan, set domain to kspace or image."
        )
    if is_magnitude:
        if _is_spectrum(planes):
            raise KspaceError(
                "The array looks like the magnitude of k-space, which gives no image without "
                "its phase. Save the complex values, or set domain to image."
            )
        return "image", True
    _check_cartesian(planes)
    smoother, sharper = sorted((Evidence.of(planes, a) for a in PLANE), key=lambda e: e.peak_ratio)
    lower, higher = smoother.peak_ratio, sharper.peak_ratio
    is_mixed = lower < 1 < higher and higher > _MIXED_RATIO * lower and bool(planes.imag.any())
    if is_mixed and lower < 1 / _CLEAR_RATIO < _CLEAR_RATIO < higher and sharper.is_encoded:
        return "hybrid", smoother.depth < _EMPTY_DEPTH
    # Two measures of the same thing: the plane's sharpest point, and the peaks of its profiles.
    ratio = math.sqrt(own / transformed * lower * higher)
    return "kspace" if ratio > 1 else "image", not (
        is_mixed or 1 / _CLEAR_RATIO < ratio < _CLEAR_RATIO
    )


def is_transformed_along_rows(planes: Array) -> bool:
    """For hybrid space: whether the first axis of the plane is the spatial one."""
    rows, columns = (Evidence.of(planes, axis).peak_ratio for axis in PLANE)
    return rows < columns


def _check_cartesian(planes: Array) -> None:
    """Every spoke or spiral arm crosses the centre of k-space, and finds the same value there."""
    for axis in PLANE:
        energy = np.moveaxis(power(planes), axis, -1)
        low, middle, high = np.percentile(energy, [5, 50, 95], axis=0)
        typical = np.median(middle)
        # A bright line across an image has no such flanks.
        flanks = np.maximum(np.roll(middle, _FLANK_DISTANCE), np.roll(middle, -_FLANK_DISTANCE))
        has_flank = flanks > _STRONG_FLANK * typical
        is_strong = middle > max(_STRONG_PEAK * typical, _FAINTEST_PEAK * high.max())
        if ((low > _SHARED_PEAK * high) & is_strong & has_flank).any():
            raise KspaceError(
                "Every readout of the array has the same peak, as in radial or spiral data. "
                f"{NO_TRAJECTORY} If it is Cartesian, set axes and domain."
            )


def _sharpness(planes: Array) -> float:
    """Return the highest sample's energy over the mean."""
    energy = power(planes)
    return float(energy.max() / (energy.mean() or 1))


def _is_spectrum(magnitudes: Array) -> bool:
    """Whether one sample in the middle holds much of the energy, with signal all around it."""
    total = np.abs(magnitudes).sum(axis=0)
    peak = np.unravel_index(total.argmax(), total.shape)
    in_middle = all(abs(at - size // 2) <= 2 for at, size in zip(peak, total.shape, strict=True))
    dominant = _sharpness(magnitudes) > max(_CENTRAL_SHARE * total.size, _CENTRAL_SHARPNESS)
    return in_middle and dominant and np.count_nonzero(total) > _LEAST_NONZERO * total.size
