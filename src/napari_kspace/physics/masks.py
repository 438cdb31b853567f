"""Where the object is, in a magnitude image."""

import numpy as np
import scipy

from napari_kspace.physics.arrays import Array, BoolArray

_SMALLEST_PART = 0.002  # of the image's area. Smaller parts count as noise, unless they are bright.
_PERCENTILES = (5, 99)  # the darkest and the bright parts, which a few stray pixels do not move
_LEAST_BRIGHT = 0.1  # of the peak, for an object that covers too few pixels to set a percentile
# Of the range. In an image without background, twice the darkest parts would cut off tissue.
_HIGHEST_FLOOR = 0.25
_TISSUE = 0.08  # of the bright parts. Less takes in ringing and ghosts, and more loses dark tissue.


def object_mask(image: Array, level: float = _TISSUE, *, is_noisy: bool = True) -> BoolArray:
    """Return what is brighter than `level` times the bright parts, without holes or specks.

    If the image `is_noisy`, it is smoothed, and the threshold stays above its darkest parts. One
    of low resolution needs neither, and then keeps its dark tissue even if it has no background.
    """
    smooth = np.asarray(image / (image.max() or 1), np.float32)
    if is_noisy:
        smooth = scipy.ndimage.gaussian_filter(smooth, 1.0)
    darkest, bright = np.percentile(smooth, _PERCENTILES)
    bright = max(bright, _LEAST_BRIGHT * smooth.max())
    floor = min(2 * darkest, darkest + _HIGHEST_FLOOR * (bright - darkest)) if is_noisy else 0
    above = smooth > max(level * bright, floor)
    parts, count = scipy.ndimage.label(above)
    large = np.bincount(parts.ravel(), minlength=count + 1) > is_noisy * _SMALLEST_PART * image.size
    kept = large | np.isin(np.arange(count + 1), parts[smooth > 0.5 * bright])
    return np.asarray(scipy.ndimage.binary_fill_holes(kept[parts] & above))


def inflate(region: BoolArray, distance: float) -> BoolArray:
    """Grow a region by `distance` pixels."""
    if not region.any():
        return region
    return np.asarray(scipy.ndimage.distance_transform_edt(~region) <= distance)
