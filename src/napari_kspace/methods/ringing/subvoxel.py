"""Local subvoxel shifts (Kellner, Dhital, Kiselev and Reisert 2016).

Ringing vanishes where the pixels fall on the zero crossings of the sinc pattern. So each line is
resampled at many shifts, each pixel takes the shift at which one of its sides oscillates least,
and that line is interpolated back to the pixel. Coils share the choice.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from napari_kspace.core.arrays import Array, ComplexArray
from napari_kspace.core.errors import KspaceError
from napari_kspace.core.fourier import frequencies, to_image, to_kspace
from napari_kspace.core.method import CorrectedPlane, Method, Plane, Tick
from napari_kspace.core.options import option
from napari_kspace.methods.ringing.acquisition import Acquisition
from napari_kspace.methods.ringing.grid import along, fold
from napari_kspace.methods.ringing.options import RingingOptions

# Lines are shifted in batches of about this many samples, which stay in the processor's cache.
_BATCH = 2**17
_INDEX_BITS = 0xFF


@dataclass(frozen=True, kw_only=True)
class SubvoxelOptions(RingingOptions):
    """The options of ``subvoxel``."""

    shifts: int = option(
        20, "The shifts tried each way, up to half a pixel.", limits=(1, 127), advanced=True
    )
    nearest: int = option(
        1,
        "Where the window that measures oscillation starts, on each side of a pixel.",
        unit="acquired pixels",
        limits=(0, 20),
        advanced=True,
    )
    farthest: int = option(
        3, "Where that window ends.", unit="acquired pixels", limits=(0, 20), advanced=True
    )


def unring_plane(plane: Plane, options: SubvoxelOptions, tick: Tick) -> CorrectedPlane:
    if options.nearest > options.farthest:
        raise KspaceError(
            f"nearest ({options.nearest}) is beyond farthest ({options.farthest}). Lower it."
        )
    source = Acquisition.of(plane, options)
    kspace = fold(source.kspace, source.active_shape)
    image = np.zeros(kspace.shape, np.complex64 if plane.has_phase else np.float32)
    axes = [axis for axis in (-2, -1) if source.active[axis]]
    for done, axis in enumerate(axes):
        part: Array = to_image(kspace * _share(kspace, axis) if len(axes) == 2 else kspace)
        lines = np.swapaxes(part if plane.has_phase else part.real, axis, -1)
        for rows in _batches(lines, options):
            np.swapaxes(image, axis, -1)[:, rows] += _unring_lines(lines[:, rows], options)
            tick((done + rows.start / lines.shape[1]) / len(axes))
    for axis in axes:
        image = _interpolate(image, source.output_shape[axis], axis)
    mask = source.reach(source.output_shape)
    return CorrectedPlane(to_kspace(image) * mask, mask, chosen=source.chosen, notes=source.notes)


def _share(kspace: ComplexArray, axis: int) -> Array:
    """Return the paper's filter for the part of the image that rings along an axis."""
    # The small term splits the corner, where both are zero, evenly.
    rows, columns = (1 + np.cos(2 * np.pi * frequencies(n) / n) + 1e-9 for n in kspace.shape[-2:])
    rows, columns = along(rows, -2), along(columns, -1)
    return np.asarray((columns if axis == -2 else rows) / (rows + columns))


def _batches(lines: Array, options: SubvoxelOptions) -> Iterator[slice]:
    coils, count, size = lines.shape
    step = max(_BATCH // (coils * size * (2 * options.shifts + 1)), 1)
    return (slice(start, start + step) for start in range(0, count, step))


def _unring_lines(lines: Array, options: SubvoxelOptions) -> Array:
    """Correct (coil, line, pixel) along its last axis."""
    # Smaller shifts come first, and win a tie.
    order = np.arange(1, 2 * options.shifts + 2)
    shifts = (order // 2 * (-1) ** order / (2 * options.shifts)).astype(np.float32)
    shifted = _shifted(lines, shifts)
    best = _calmest(shifted, options)
    shift, size = shifts[best], lines.shape[-1]
    line, pixel = np.ogrid[: lines.shape[1], :size]
    # A line shifted by s holds the image at pixel + s, so the pixel lies back toward a neighbour.
    own = shifted[:, best, line, pixel]
    neighbour = shifted[:, best, line, (pixel - np.sign(shift).astype(int)) % size]
    return np.asarray(own + np.abs(shift) * (neighbour - own))


def _shifted(lines: Array, shifts: Array) -> Array:
    """Return (coil, shift, line, pixel)."""
    size, is_real = lines.shape[-1], lines.dtype.kind == "f"
    cycles = np.fft.rfftfreq(size) if is_real else np.fft.fftfreq(size)
    angles = np.outer(shifts, 2 * np.pi * cycles).astype(np.float32)[:, np.newaxis]
    ramps = np.cos(angles) + 1j * np.sin(angles)
    if is_real:
        return scipy.fft.irfft(scipy.fft.rfft(lines)[:, np.newaxis] * ramps, size)
    return scipy.fft.ifft(scipy.fft.fft(lines)[:, np.newaxis] * ramps, overwrite_x=True)


def _calmest(shifted: Array, options: SubvoxelOptions) -> Array:
    """Return the (line, pixel) index of the shift with the least variation on either side."""
    size, reach = shifted.shape[-1], options.farthest + 1
    left, right = (np.arange(start, start + reach) % size for start in (-reach, 0))
    wrapped = np.concatenate([shifted[..., left], shifted, shifted[..., right]], axis=-1)
    # Flat, so that each operation is one pass. What runs over a line's end is never read.
    steps = np.abs(np.diff(wrapped.reshape(len(wrapped), -1)))
    steps = steps[0] if len(steps) == 1 else np.sqrt(np.square(steps).sum(axis=0))
    variation = np.zeros(wrapped.shape[1:], np.float32)
    for start in range(reach - options.nearest):
        variation.reshape(-1)[: len(steps) - start] += steps[start:]
    # Positive floats sort as their bits do. With the index in the lowest bits, the minimum holds
    # it too, which is many times quicker than argmin along a first axis.
    keys = variation.view(np.int32)
    keys &= ~_INDEX_BITS
    keys |= np.arange(len(keys), dtype=np.int32)[:, np.newaxis, np.newaxis]
    least, after = keys.min(axis=0), reach + options.nearest
    return np.asarray(np.minimum(least[:, :size], least[:, after : after + size]) & _INDEX_BITS)


def _interpolate(image: Array, size: int, axis: int) -> Array:
    """Refine an axis by cubics that do not overshoot. Zero filling would ring again."""
    count = image.shape[axis]
    if count == size:
        return image
    position = frequencies(size) * count / size + count // 2
    first = np.floor(position).astype(int)
    t = along(position - first, axis)
    before, start, end, after = (image.take(first + n, axis, mode="wrap") for n in (-1, 0, 1, 2))
    rise = end - start
    leaving, arriving = _slope(start - before, rise), _slope(rise, after - end)
    bend = (1 - t) * (leaving - rise) - t * (arriving - rise)
    return np.asarray(start + t * rise + t * (1 - t) * bend)


def _slope(first: Array, second: Array) -> Array:
    """Return the harmonic mean of two real or complex steps, and zero where they oppose."""
    first_size, second_size = np.abs(first), np.abs(second)
    total = np.maximum(first_size + second_size, np.float32(1e-20))
    return np.asarray((first * second_size + second * first_size) / total)


METHOD = Method(
    name="subvoxel",
    summary="Resamples each pixel at the shift that rings least (Kellner et al. 2016).",
    options=SubvoxelOptions,
    correct=unring_plane,
)
