"""Local subvoxel shifts (Kellner, Dhital, Kiselev and Reisert 2016).

Ringing vanishes where the pixels fall on the zero crossings of the sinc pattern. So each line is
resampled at many shifts, each pixel takes the shift at which one of its sides oscillates least,
and that line is interpolated back to the pixel. Coils share the choice.

A filter gives each axis the part of the image that rings along it. In a 3D scan it has three parts
(Bautista et al. 2021). Those of phase and read together split as they do in a slice.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from napari_kspace.core.axes import PLANE_AXES
from napari_kspace.core.errors import KspaceError
from napari_kspace.core.scan import Scan
from napari_kspace.core.volume import Check
from napari_kspace.engine.method import (
    CorrectedPlane,
    ImageSweep,
    Method,
    Plane,
    Split,
    Sweep,
    SweepPlan,
    Tick,
    part_of,
)
from napari_kspace.engine.options import option
from napari_kspace.methods.ringing.acquisition import Acquisition
from napari_kspace.methods.ringing.grid import fold
from napari_kspace.methods.ringing.options import RingingOptions
from napari_kspace.methods.ringing.plans import plan_of_images
from napari_kspace.methods.ringing.volume import VOLUME_AXES, VolumeAcquisition
from napari_kspace.physics.arrays import Array, Shape
from napari_kspace.physics.fourier import (
    PLANE,
    along,
    filtered,
    frequencies,
    real_fft,
    real_ifft,
    to_image,
    to_kspace,
)

# Lines are shifted in batches of about this many pixels. With fewer, threads wait for Python's
# lock; with more, the temporary arrays outgrow the cache.
_BATCH = 2**14


@dataclass(frozen=True, kw_only=True)
class SubvoxelOptions(RingingOptions):
    """The options of ``subvoxel``."""

    shifts: int = option(
        20, "The shifts tried each way, up to half a pixel.", limits=(1, 128), advanced=True
    )
    nearest: int = option(
        1,
        "Where the window that measures oscillation starts, on each side of a pixel.",
        unit="acquired pixels",
        limits=(0, 20),
        advanced=True,
    )
    farthest: int = option(
        3, "Where that window ends.", unit="acquired pixels", limits=(0, 128), advanced=True
    )

    def __post_init__(self) -> None:
        if self.nearest > self.farthest:
            raise KspaceError(
                f"nearest ({self.nearest}) is beyond farthest ({self.farthest}). Lower it."
            )


def unring_plane(plane: Plane, options: SubvoxelOptions, tick: Tick) -> CorrectedPlane:
    source = Acquisition.of(plane, options)
    coils = to_image(fold(source.kspace, source.active_shape))
    parts = np.concatenate([coils.real, coils.imag]) if plane.has_phase else coils.real
    axes = tuple(axis for axis in PLANE if source.active[axis])
    parts = _unring(parts[:, np.newaxis], axes, options, tick)[:, 0]
    image = parts[: len(coils)] + 1j * parts[len(coils) :] if plane.has_phase else parts
    return _on_output_grid(image, source)


def _unring_images(images: Array, options: SubvoxelOptions, tick: Tick) -> Array:
    axes = {"phase": (-2,), "read": (-1,)}.get(options.along, PLANE)
    return np.asarray(_unring(images[np.newaxis], axes, options, tick)[0])


def _refine_plane(plane: Plane, options: SubvoxelOptions, tick: Tick) -> CorrectedPlane:
    """Interpolate the part of a volume that rings along other axes."""
    source = Acquisition.of(plane, options)
    return _on_output_grid(to_image(fold(source.kspace, source.active_shape)), source)


def _on_output_grid(image: Array, source: Acquisition) -> CorrectedPlane:
    for axis in (-2, -1):
        image = _interpolate(image, source.output_shape[axis], axis)
    mask = source.reach(source.output_shape)
    return CorrectedPlane(to_kspace(image) * mask, mask, chosen=source.chosen, notes=source.notes)


def _plan(scan: Scan, options: SubvoxelOptions, check: Check) -> SweepPlan | None:
    if (volume := VolumeAcquisition.of(scan, options)) is None:
        return _plan_of_slices(scan, options)
    if len(sweeps := volume.sweeps(unring_plane, options)) == 1:
        return volume.plan(sweeps)
    stretch = {axis: volume.grid[axis] / volume.matrix[axis] for axis in volume.active}

    def share(*cycles: Array) -> Array:
        named = zip(VOLUME_AXES, cycles, strict=True)
        weights = [_weight(k * stretch[axis]) for axis, k in named if axis in stretch]
        return np.asarray(weights[0] / sum(weights))

    slices, partitions = sweeps
    in_slices: tuple[Sweep, ...] = (slices,)
    across: tuple[Sweep, ...] = (partitions,)
    if stretch["partition"] > 1:
        in_slices += (volume.sweep("read", _refine_plane, options, ("partition",)),)
    if options.zoom > 1 or any(stretch.get(axis, 1) > 1 for axis in PLANE_AXES):
        across = (volume.sweep("slice", _refine_plane, options, volume.active), *across)
    return volume.plan(in_slices, Split(share, across))


def _plan_of_slices(scan: Scan, options: SubvoxelOptions) -> SweepPlan | None:
    """Stay in the image domain if the images are on their acquired grid, and are to stay on it."""
    plan, (coils, *grid) = plan_of_images(scan, options), scan.kspace.shape[-3:]
    if plan is None or coils > 1 or options.zoom > 1:
        return plan
    if list(plan.sweeps[0].options.acquired) != grid:
        return plan
    chosen = {"along": options.along if options.along in PLANE_AXES else "both", "acquired": grid}
    return replace(plan, on_images=ImageSweep(options, _unring_images), chosen=chosen)


def _weight(cycles: Array) -> Array:
    """Return how much a frequency rings along its axis, in cycles per acquired pixel."""
    # The small term keeps it finite at the Nyquist frequency.
    return np.asarray(1 / (1 + np.cos(2 * np.pi * cycles) + 1e-9))


@lru_cache(maxsize=8)
def _share_of_phase(shape: Shape) -> Array:
    """Return the paper's filter for the part that rings along phase, with DC at index 0."""
    rows, columns = np.ix_(*(_weight(np.arange(size) / size) for size in shape))
    return np.asarray(rows / (rows + columns), np.float32)


def _unring(images: Array, axes: tuple[int, ...], options: SubvoxelOptions, tick: Tick) -> Array:
    """Correct real (part, plane, phase, read) images, whose parts share their shifts."""
    first = images
    if len(axes) == 2:
        images = _without_checkerboard(images)
        first = filtered(images, _share_of_phase(images.shape[-2:]))
    total = np.zeros(images.shape, np.float32)
    for done, axis in enumerate(axes):
        share = (images - first if done else first).swapaxes(axis, -1)
        lines = share.reshape(len(share), -1, share.shape[-1])
        corrected = _unring_lines(lines, options, part_of(tick, done, len(axes)))
        total += corrected.reshape(share.shape).swapaxes(axis, -1)
    return total


def _without_checkerboard(images: Array) -> Array:
    """Drop the corner of an even k-space, where the filter is 0 / 0, as mrdegibbs does."""
    if any(size % 2 for size in images.shape[-2:]):
        return images
    signs = np.outer(*(1 - np.arange(size) % 2 * 2 for size in images.shape[-2:])).astype("f4")
    return np.asarray(images - signs * (images * signs).mean(axis=PLANE, keepdims=True))


def _unring_lines(lines: Array, options: SubvoxelOptions, tick: Tick) -> Array:
    """Correct (part, line, pixel) along its last axis."""
    from napari_kspace.methods.ringing.shift_choice import TERMS, resampled

    parts, count, size = lines.shape
    out, batch = np.empty(lines.shape, np.float32), max(_BATCH // (parts * size), 1)
    for start in range(0, count, batch):
        tick(start / count)
        some = np.ascontiguousarray(lines[:, start : start + batch])
        terms = real_ifft(real_fft(some)[:, np.newaxis] * _ramp_terms(size, TERMS), size)
        out[:, start : start + batch] = resampled(
            some, terms, options.shifts, options.nearest, options.farthest
        )
    return out


@lru_cache(maxsize=8)
def _ramp_terms(size: int, count: int) -> Array:
    """Return the phase ramp of a shift s as a polynomial in s: (power, 1, frequency).

    It is exact at `count` Chebyshev nodes within half a pixel each way.
    """
    nodes = np.polynomial.chebyshev.chebpts1(count) / 2
    ramps = np.exp(2j * np.pi * np.outer(nodes, np.fft.rfftfreq(size)))
    if size % 2 == 0:
        # The Nyquist frequency belongs to both sides of k-space, so its shift is undefined.
        ramps[:, -1] = 0
    terms = np.linalg.solve(np.vander(nodes, increasing=True), ramps)
    return terms.astype(np.complex64)[:, np.newaxis]


def _interpolate(image: Array, size: int, axis: int) -> Array:
    """Refine an axis by cubics that do not overshoot. Zero filling would ring again."""
    count = image.shape[axis]
    if count == size:
        return image
    position = frequencies(size) * count / size + count // 2
    first = np.floor(position).astype(int)
    t = along((position - first).astype(np.float32), axis)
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
    title="Subvoxel shifts (Kellner)",
    summary="For the result of mrdegibbs, as in diffusion. Resamples pixels where they ring least.",
    options=SubvoxelOptions,
    correct=unring_plane,
    plan=_plan,
)
