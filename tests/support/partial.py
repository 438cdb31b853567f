"""Partial-Fourier scans, cut apart from the package."""

import numpy as np

import napari_kspace as nk
from tests.support.truth import nrmse, rss, scan_of

METHODS = ("adaptive", "homodyne", "pocs", "prediction", "subspace")


def cut(kspace, phase=None, read=None):
    """Keep frequencies down to a negative limit, or up to a positive one."""
    kspace = np.array(kspace)
    for axis, limit in ((-2, phase), (-1, read)):
        if limit is not None:
            offsets = np.arange(kspace.shape[axis]) - kspace.shape[axis] // 2
            np.moveaxis(kspace, axis, 0)[offsets < limit if limit < 0 else offsets > limit] = 0
    return kspace


def error_ratio(full, method="adaptive", phase=None, read=None, **options):
    """The magnitude error over that of zero filling."""
    measured, truth = cut(full, phase, read), rss(full)
    image = nk.partial_fourier(scan_of(measured), method, **options).image
    return nrmse(image, truth) / nrmse(rss(measured), truth)
