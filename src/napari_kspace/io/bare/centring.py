"""Puts the centre of k-space, and of the image, at ``n // 2``."""

from collections.abc import Mapping

import numpy as np
import scipy

from napari_kspace.core.arrays import Array
from napari_kspace.core.fourier import frequencies, to_image, to_kspace
from napari_kspace.core.sampling import AxisSampling
from napari_kspace.io.options import Shift

Axes = Mapping[str, int]
"""The encoded axes, by name."""


def centre_kspace(
    kspace: Array, axes: Axes, centred: bool | None, shift: Shift | None
) -> tuple[Array, list[str]]:
    """Return centred k-space, and a note on each guess that changed it."""
    notes = []
    if centred is None:
        in_corner = _with_corner_peak(kspace, axes)
        notes += _note("Guessed that the centre of k-space is in the corner along", in_corner)
    else:
        in_corner = {} if centred else dict(axes)
    for axis in in_corner.values():
        kspace = np.fft.fftshift(kspace, axis)
    if centred is None:
        for name, axis in axes.items():
            stored = kspace.shape[axis]
            kspace = _pad_cut_side(kspace, axis, [kspace.shape[other] for other in axes.values()])
            if kspace.shape[axis] != stored:
                notes.append(
                    f"Guessed partial Fourier along {name}, where the peak is far from the middle, "
                    f"and zero-filled from {stored} to {kspace.shape[axis]} samples."
                )
    if shift is None and not centred:
        shifted = _with_split_image(kspace, axes)
        notes += _note("Guessed that the image is half a field of view off along", shifted)
    else:
        shifted = _chosen(axes, shift)
    for axis in shifted.values():
        kspace = kspace * _half_turns(kspace, axis)
    return kspace, notes


def centre_images(
    images: Array, axes: Axes, centred: bool | None, shift: Shift | None
) -> tuple[Array, list[str]]:
    """Do the same for images, whose k-space can be off-centre too."""
    notes = []
    if not centred and images.imag.any():
        in_corner = _with_corner_peak(to_kspace(images, tuple(axes.values())), axes)
        notes += _note("Guessed that the signs of the pixels alternate along", in_corner)
        for axis in in_corner.values():
            images = images * _half_turns(images, axis).conj()
    if shift is None and centred is None:
        shifted = _with_split_image(to_kspace(images, tuple(axes.values())), axes)
        notes += _note("Guessed that the image is half a field of view off along", shifted)
    else:
        shifted = _chosen(axes, shift or ("none" if centred else "all"))
    for axis in shifted.values():
        images = np.fft.fftshift(images, axis)
    return images, notes


def _note(start: str, axes: Axes) -> list[str]:
    return [f"{start} {' and '.join(axes)}, and undid that."] if axes else []


def _chosen(axes: Axes, shift: Shift | None) -> Axes:
    return {name: axis for name, axis in axes.items() if shift in (name, "all")}


def _profile(values: Array, axis: int) -> Array:
    others = tuple(other for other in range(values.ndim) if other != axis)
    return np.asarray(np.sqrt(np.square(np.abs(values), dtype=np.float64).sum(axis=others)))


def _peak(profile: Array) -> int:
    # A spike can be the highest sample, but the centre is the highest hill.
    measured = np.flatnonzero(profile)
    hill = scipy.ndimage.median_filter(profile[measured], 3, mode="mirror").argmax()
    near = measured[max(hill - 2, 0) : hill + 3]
    return int(near[profile[near].argmax()])


def _has_clear_peak(profile: Array) -> bool:
    return bool(profile[_peak(profile)] > 2 * np.median(profile[profile > 0]))


def _with_corner_peak(kspace: Array, axes: Axes) -> Axes:
    found = {}
    for name, axis in axes.items():
        profile = _profile(kspace, axis)
        peak, reach = _peak(profile), max(2, profile.size // 16)
        # Half Fourier also peaks near one end, but leaves the other end weak.
        weaker_end = min(profile[1 : reach + 1].max(), profile[-reach:].max())
        wraps = weaker_end > profile[profile.size // 2 - 1 : profile.size // 2 + 2].max()
        if min(peak, profile.size - peak) <= reach and wraps and _has_clear_peak(profile):
            found[name] = axis
    return found


def _pad_cut_side(kspace: Array, axis: int, encoded_sizes: list[int]) -> Array:
    profile = _profile(kspace, axis)
    size, peak = profile.size, _peak(profile)
    if abs(peak - size // 2) <= max(3, 0.05 * size) or not _has_clear_peak(profile):
        return kspace
    full = 2 * max(peak, size - peak)
    # The peak can be a sample or two off the true centre, and most matrices are square.
    full = next((other for other in encoded_sizes if abs(other - full) <= 4 < other - size), full)
    widths = [(0, 0)] * kspace.ndim
    widths[axis] = (0, full - size) if peak > size // 2 else (full - size, 0)
    return np.pad(kspace, widths)


def _with_split_image(kspace: Array, axes: Axes) -> Axes:
    """Find the axes along which the object lies at both borders, with a gap in the middle."""
    ratios = {name: _middle_to_border(kspace, axis) for name, axis in axes.items()}
    # Axes are usually shifted together, so a clear case lowers the bar for the others.
    limit = 0.8 if min(ratios.values()) < 0.4 else 0.4
    return {name: axis for name, axis in axes.items() if ratios[name] < limit}


def _middle_to_border(kspace: Array, axis: int) -> float:
    lines = frequencies(kspace.shape[axis])
    # Low frequencies hold little noise, and the lowest are measured in full in accelerated scans.
    has_gaps = AxisSampling.of(_profile(kspace, axis) > 0).has_gaps
    window = np.exp(-((lines / (10 if has_gaps else 24)) ** 2)).astype(np.float32)
    profile = _profile(to_image(kspace * _along(window, axis, kspace.ndim), (axis,)), axis)
    band = np.abs(lines) <= lines.size // 32
    middle, border = profile[band], profile[np.fft.ifftshift(band)]
    # Two objects side by side leave the middle empty too, but the border as well.
    if border.mean() < 0.25 * profile.max() or not border.min():
        return np.inf
    return float(middle.min() / border.min())


def _half_turns(values: Array, axis: int) -> Array:
    """Return the phase ramp that moves k-space's image back by ``n // 2`` pixels."""
    size = values.shape[axis]
    ramp = np.exp(2j * np.pi * frequencies(size) * (size // 2) / size)
    exact = ramp if size % 2 else np.round(ramp)  # keeps integer data integer
    return _along(exact.astype(np.complex64), axis, values.ndim)


def _along(line: Array, axis: int, ndim: int) -> Array:
    return line.reshape([-1 if other == axis else 1 for other in range(ndim)])
