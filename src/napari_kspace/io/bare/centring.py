"""Puts the centre of k-space, and of the image, at ``n // 2``."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial, reduce

import numpy as np

from napari_kspace.core.sampling import AxisSampling
from napari_kspace.io.options import Shift
from napari_kspace.io.peaks import has_clear_peak, peak_of
from napari_kspace.physics.arrays import Array
from napari_kspace.physics.fourier import frequencies, to_image, to_kspace

Axes = Mapping[str, int]
"""The encoded axes, by name."""

_CORNER_REACH = 16  # a peak within one in this many samples of an end may lie in the corner
# A peak this share of the axis from its middle, and this many samples, means partial Fourier.
# Less would pad scans whose echo is merely late.
_OFF_CENTRE_SHARE, _OFF_CENTRE_SAMPLES = 0.05, 3
_SIZE_TOLERANCE = 4  # samples, by which twice the peak's place may miss the full size
_STILL_RISING = 0.75  # of the measured run: a peak beyond it may not be the true one
# The image is split if its middle is darker than this share of its border. More finds fuller
# objects, and shifts more centred ones with a dark middle.
_SPLIT, _SPLIT_WITH_OTHERS = 0.4, 0.8
_LOW_PASS, _LOW_PASS_WITH_GAPS = 24, 10  # samples: more show a narrower gap, and more noise
_BAND = 32  # the middle and the border each reach one in this many pixels to either side
_EMPTY_BORDER = 0.25  # of the brightest part


@dataclass
class Centring:
    """An array as it is centred step by step. The steps can be repeated on its other slices."""

    values: Array
    notes: list[str] = field(default_factory=list)
    _steps: list[Callable[[Array], Array]] = field(default_factory=list)

    def apply(self, step: Callable[[Array], Array]) -> None:
        self._steps.append(step)
        self.values = step(self.values)

    def replay(self) -> Callable[[Array], Array]:
        return partial(reduce, lambda values, step: step(values), tuple(self._steps))


def centre_kspace(kspace: Array, axes: Axes, centred: bool | None, shift: Shift | None) -> Centring:
    """Centre k-space, with a note on each guess that changed it."""
    done = Centring(kspace)
    if centred is None:
        in_corner = _with_corner_peak(kspace, axes)
        done.notes += _note("Guessed that the centre of k-space is in the corner along", in_corner)
    else:
        in_corner = {} if centred else dict(axes)
    for axis in in_corner.values():
        done.apply(partial(np.fft.fftshift, axes=axis))
    for name, axis in axes.items() if centred is None else ():
        stored = done.values.shape[axis]
        if _lacks_middle(_profile(done.values, axis)):
            done.notes.append(
                f"Along {name}, over half of it holds only zeros, as after a stopped scan or an "
                "interrupted copy. The centre of k-space may be among them."
            )
        widths = _cut_side(done.values, axis, [done.values.shape[at] for at in axes.values()])
        if any(widths[axis]):
            done.apply(partial(np.pad, pad_width=widths))
            done.notes.append(
                f"Guessed partial Fourier along {name}, where the peak is far from the middle, "
                f"and zero-filled from {stored} to {done.values.shape[axis]} samples."
            )
    if shift is None and not centred:
        shifted = _with_split_image(done.values, axes)
        done.notes += _note("Guessed that the image is half a field of view off along", shifted)
    else:
        shifted = _chosen(axes, shift)
    for axis in shifted.values():
        done.apply(partial(np.multiply, half_fov_ramp(done.values, axis)))
    return done


def centre_images(images: Array, axes: Axes, centred: bool | None, shift: Shift | None) -> Centring:
    """Do the same for images, whose k-space can be off-centre too."""
    done = Centring(images)
    if not centred and images.imag.any():
        in_corner = _with_corner_peak(to_kspace(images, tuple(axes.values())), axes)
        done.notes += _note("Guessed that the signs of the pixels alternate along", in_corner)
        for axis in in_corner.values():
            done.apply(partial(np.multiply, half_fov_ramp(images, axis).conj()))
    if shift is None and centred is None:
        shifted = _with_split_image(to_kspace(done.values, tuple(axes.values())), axes)
        done.notes += _note("Guessed that the image is half a field of view off along", shifted)
    else:
        shifted = _chosen(axes, shift or ("none" if centred else "all"))
    for axis in shifted.values():
        done.apply(partial(np.fft.fftshift, axes=axis))
    return done


def _note(start: str, axes: Axes) -> list[str]:
    return [f"{start} {' and '.join(axes)}, and undid that."] if axes else []


def _chosen(axes: Axes, shift: Shift | None) -> Axes:
    return {name: axis for name, axis in axes.items() if {name, "all"} & {*str(shift).split(",")}}


def _profile(values: Array, axis: int) -> Array:
    others = tuple(other for other in range(values.ndim) if other != axis)
    return np.asarray(np.sqrt(np.square(np.abs(values), dtype=np.float64).sum(axis=others)))


def _with_corner_peak(kspace: Array, axes: Axes) -> Axes:
    found = {}
    for name, axis in axes.items():
        profile = _profile(kspace, axis)
        peak, reach = peak_of(profile), max(2, profile.size // _CORNER_REACH)
        # Half Fourier also peaks near one end, but leaves the other end weak.
        weaker_end = min(profile[1 : reach + 1].max(), profile[-reach:].max())
        wraps = weaker_end > profile[profile.size // 2 - 1 : profile.size // 2 + 2].max()
        if min(peak, profile.size - peak) <= reach and wraps and has_clear_peak(profile):
            found[name] = axis
    return found


def _cut_side(kspace: Array, axis: int, encoded_sizes: list[int]) -> list[tuple[int, int]]:
    """Return the padding that restores a side which partial Fourier left out."""
    widths = [(0, 0)] * kspace.ndim
    profile = _profile(kspace, axis)
    size, peak = profile.size, peak_of(profile)
    is_central = abs(peak - size // 2) <= max(_OFF_CENTRE_SAMPLES, _OFF_CENTRE_SHARE * size)
    if is_central or not has_clear_peak(profile):
        return widths
    if _lacks_middle(profile):
        return widths
    full = 2 * max(peak, size - peak)
    # The peak can be a sample or two off the true centre, and most matrices are square.
    full = next((n for n in encoded_sizes if abs(n - full) <= _SIZE_TOLERANCE < n - size), full)
    widths[axis] = (0, full - size) if peak > size // 2 else (full - size, 0)
    return widths


def _lacks_middle(profile: Array) -> bool:
    """Whether the signal still rises where the zeros start, before the middle."""
    measured = np.flatnonzero(profile)
    return bool(
        measured[-1] < profile.size // 2 - 1 and peak_of(profile) > _STILL_RISING * measured[-1]
    )


def _with_split_image(kspace: Array, axes: Axes) -> Axes:
    """Find the axes along which the object lies at both borders, with a gap in the middle."""
    ratios = {name: _middle_to_border(kspace, axis) for name, axis in axes.items()}
    # Axes are usually shifted together, so a clear case lowers the bar for the others.
    limit = _SPLIT_WITH_OTHERS if min(ratios.values()) < _SPLIT else _SPLIT
    return {name: axis for name, axis in axes.items() if ratios[name] < limit}


def _middle_to_border(kspace: Array, axis: int) -> float:
    lines = frequencies(kspace.shape[axis])
    # Low frequencies hold little noise, and the lowest are measured in full in accelerated scans.
    has_gaps = AxisSampling.of(_profile(kspace, axis) > 0).has_gaps
    width = _LOW_PASS_WITH_GAPS if has_gaps else _LOW_PASS
    window = np.exp(-((lines / width) ** 2)).astype(np.float32)
    profile = _profile(to_image(kspace * _along(window, axis, kspace.ndim), (axis,)), axis)
    band = np.abs(lines) <= lines.size // _BAND
    middle, border = profile[band], profile[np.fft.ifftshift(band)]
    # Two objects side by side leave the middle empty too, but the border as well.
    if border.mean() < _EMPTY_BORDER * profile.max() or not border.min():
        return np.inf
    return float(middle.min() / border.min())


def half_fov_ramp(values: Array, axis: int) -> Array:
    """Return the phase ramp that moves k-space's image back by ``n // 2`` pixels."""
    size = values.shape[axis]
    ramp = np.exp(2j * np.pi * frequencies(size) * (size // 2) / size)
    exact = ramp if size % 2 else np.round(ramp)  # keeps integer data integer
    return _along(exact.astype(np.complex64), axis, values.ndim)


def _along(line: Array, axis: int, ndim: int) -> Array:
    return line.reshape([-1 if other == axis else 1 for other in range(ndim)])
