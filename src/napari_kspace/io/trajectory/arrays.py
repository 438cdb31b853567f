"""Reads a bare array of samples off the grid: which axis is which follows from the trajectory."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_kspace.core.axes import SCAN_AXES, parse_axes, stack_names
from napari_kspace.core.checks import checked_samples
from napari_kspace.core.errors import KspaceError
from napari_kspace.core.geometry import Geometry
from napari_kspace.core.lazy import Stack
from napari_kspace.core.provenance import Stored
from napari_kspace.io.bare.stored import StoredArray, candidates, choose, join_parts
from napari_kspace.io.loaded import Loaded, is_large
from napari_kspace.io.options import ReadOptions
from napari_kspace.io.refusals import NO_TRAJECTORY
from napari_kspace.io.trajectory import units
from napari_kspace.io.trajectory.assembly import assembled, by_partition
from napari_kspace.io.trajectory.variables import Found, readout_length, sample_axis
from napari_kspace.physics.arrays import Array, Shape, shape_text
from napari_kspace.physics.trajectories import blade_numbers, spoke_angles, spokes

_LONG = 4  # a spiral's samples over its arms or coils, at least
_PEAK, _NEARLY_ALL = (
    8,
    0.9,
)  # over a row's usual amplitude. Outer Cartesian lines have no such peak.
_BART_NAMES = {1: "read", 2: "phase"}


def read_samples(
    arrays: Sequence[StoredArray], trajectory: Found | str, options: ReadOptions
) -> Loaded:
    """Take the trajectory, or the name of an ordering of spokes."""
    if options.domain not in (None, "kspace"):
        raise KspaceError("A scan with a trajectory holds k-space. Leave domain out.")
    own = trajectory.name.split("+") if isinstance(trajectory, Found) else []
    others = [array for array in arrays if array.name not in own]
    stored, notes = choose(others, options.variable), []
    if options.trajectory is None:
        notes.append(f"Guessed that {'+'.join(own)} is the trajectory of {stored.name}.")
    values, names = _with_known_axes(stored, options.axes)
    if isinstance(trajectory, Found):
        values, points, names = _matched(values, trajectory.values, names, stored.column_major)
    else:
        points, names = _along_spokes(values, trajectory, names, stored.column_major)
    axes = _completed(names, values.shape)
    if options.axes is None:
        notes.append(
            f"Guessed the axes {','.join(axes)} for {shape_text(values.shape)}, where phase "
            "counts the readouts and read their samples."
        )
    samples, points, leading = _arranged(values, points, axes, stored.column_major)
    points, heights = units.in_plane(points, notes)
    if heights is not None:
        samples, points, leading = _as_stack(samples, points, heights, leading)
    if isinstance(trajectory, Found):
        points, matrix = units.in_cycles_per_pixel(points, notes, options.matrix)
    else:
        matrix = (options.matrix or samples.shape[-1],) * 2
    scan = assembled(samples, points, matrix, leading, notes)
    description = Stored(
        shape=stored.shape,
        type="complex" if stored.dtype.names else stored.dtype.name,
        variables=tuple(array.name for array in candidates(others) if array.name),
        read_as={"variable": stored.name, "axes": ",".join(axes), "domain": "kspace"},
    )
    geometry = Geometry(read_first=bool(stored.axes))
    return Loaded(replace(scan, geometry=geometry), {"stored": description})


def check_not_spiral(stored: StoredArray) -> None:
    """Refuse an array of long rows that all have a peak in one place, as only spirals' arms do."""
    *others, longest = sorted(stored.shape) or [0]
    is_long = stored.could_be_scan and longest >= _LONG * max(others)
    if not (is_long and stored.is_complex) or is_large(stored.shape):
        return
    rows = np.abs(np.moveaxis(stored.values(), stored.shape.index(longest), -1))
    rows = rows.reshape(-1, longest)
    rows = rows[rows.any(axis=1)]
    peaks, usual = rows[:, rows.sum(axis=0).argmax()], np.median(rows, axis=1)
    if usual.all() and np.mean(peaks > _PEAK * usual) > _NEARLY_ALL:
        raise KspaceError(
            "Every readout of the array has the same peak, as in radial or spiral data. "
            f"{NO_TRAJECTORY} If it is Cartesian, set axes and domain."
        )


def _with_known_axes(stored: StoredArray, axes: str | None) -> tuple[Array, list[str]]:
    """Return complex values without axes of length 1, and each axis's name, or "" so far."""
    values = stored.values()
    names = [stored.axes.get(axis, "") for axis in range(values.ndim)]
    if stored.axes and values.shape[0] == 1:
        names = [_BART_NAMES.get(axis, name) for axis, name in enumerate(names)]
    if axes is not None:
        given = list(parse_axes(axes))
        if len(given) not in (values.ndim, len(stored.long_axes)):
            raise KspaceError(
                f"{len(given)} axis names do not fit an array of {shape_text(values.shape)}. "
                "Name each axis, with phase for the readouts and read for their samples."
            )
        names = [given.pop(0) if n > 1 or len(given) >= values.ndim - axis else ""
                 for axis, n in enumerate(values.shape)]  # fmt: skip
    values, names = values.squeeze(), [names[axis] for axis in stored.long_axes]
    if not np.iscomplexobj(values):
        parts = [a for a, name in enumerate(names) if name == "complex"]
        parts = parts or [a for a in (values.ndim - 1, 0) if values.shape[a : a + 1] == (2,)]
        if not parts:
            raise KspaceError(
                "Its samples have no imaginary part. Save the complex values, or set variable."
            )
        values = join_parts(*np.moveaxis(values, parts[0], 0))
        del names[parts[0]]
    return values, names


def _matched(
    values: Array, points: Array, names: list[str], column_major: bool
) -> tuple[Array, Array, list[str]]:
    """Give the points the axes of the values. One long list of either is cut into readouts."""
    shapes, order = (values.shape, points.shape), "F" if column_major else "C"
    if points.ndim == 2 and (run := _run_of(values.shape, len(points))):
        length = readout_length(points)
        sizes = (len(points) // length, length)[:: -1 if column_major else 1]
        sizes = values.shape[run] if run.stop - run.start > 1 else sizes
        points = points.reshape((*sizes, -1), order=order)  # type: ignore[call-overload]
    count = math.prod(points.shape[:-1])
    if count in values.shape and points.ndim > 2:
        at, sizes = values.shape.index(count), points.shape[:-1]
        values = values.reshape((*values.shape[:at], *sizes, *values.shape[at + 1 :]), order=order)  # type: ignore[call-overload]
        names = [*names[:at], *[""] * len(sizes), *names[at + 1 :]]
    along = sample_axis(points)
    places = _places(values.shape, points.shape[:-1], names, along, column_major)
    if places is None:
        raise KspaceError(
            f"A trajectory of {shape_text(shapes[1][:-1])} points does not fit samples of "
            f"{shape_text(shapes[0])}. Give the scan's own trajectory, or set variable."
        )
    sizes = tuple(size if axis in places else 1 for axis, size in enumerate(values.shape))
    points = points.transpose(*np.argsort(places), -1).reshape(*sizes, -1)
    names[places[along]] = names[places[along]] or "read"
    free = [axis for axis in places if not names[axis]]
    if free and "phase" not in names:
        names[min(free, key=lambda axis: (abs(axis - places[along]), -sizes[axis]))] = "phase"
    for number, axis in enumerate(axis for axis in free if not names[axis]):
        names[axis] = f"frame{number + 1}" if number else "frame"
    return values, points, names


def _run_of(shape: Shape, count: int) -> slice | None:
    """Return the adjacent axes that hold this many samples together."""
    runs = (slice(at, at + n) for n in range(1, len(shape) + 1) for at in range(len(shape) - n + 1))
    return next((run for run in runs if math.prod(shape[run]) == count), None)


def _places(
    shape: Shape, sizes: Shape, names: list[str], along: int, column_major: bool
) -> list[int] | None:
    """Return the axis of the values for each of the points, by its length and then its order."""
    places: dict[int, int] = {}
    step = 1 if column_major else -1
    for own in range(len(sizes))[::step]:
        free = [a for a in range(len(shape))[::step] if a not in places.values()]
        fitting = [a for a in free if shape[a] == sizes[own] and names[a] != "coil"]
        fitting = [a for a in fitting if not names[a] or (names[a] == "read") == (own == along)]
        if not fitting:
            return None
        places[own] = fitting[0]
    return [places[own] for own in range(len(sizes))]


def _along_spokes(
    values: Array, ordering: str, names: list[str], column_major: bool
) -> tuple[Array, list[str]]:
    energy = np.square(np.abs(checked_samples(values)), dtype=float)
    others = [tuple({*range(values.ndim)} - {axis}) for axis in range(values.ndim)]
    profiles = [energy.mean(axis=axes) for axes in others]
    if "read" not in names:
        names[int(np.argmax([profile.max() for profile in profiles]))] = "read"
    if "phase" not in names:
        free = [axis for axis, name in enumerate(names) if not name][:: 1 if column_major else -1]
        names[max(free, key=values.shape.__getitem__)] = "phase"
    read, phase = names.index("read"), names.index("phase")
    count, length = values.shape[phase], values.shape[read]
    # Delays move the peak by a few samples. Further off, the echo is partial or the spoke a half.
    peak = int(profiles[read].argmax())
    centre = None if abs(peak - length // 2) < length / 16 else peak
    points = spokes(spoke_angles(ordering, np.arange(count), count), length, centre)
    points = points.reshape(count, length, *[1] * (values.ndim - 2), 2)
    return np.moveaxis(points, (0, 1), (phase, read)), names


def _completed(names: list[str], shape: Shape) -> list[str]:
    """Take the free axis nearest the samples for the coils, and the rest for stacks."""
    free = [axis for axis, name in enumerate(names) if not name]
    free.sort(key=lambda axis: abs(axis - names.index("read")))
    titles = [name for name in ("coil", *stack_names(len(shape))[::-1]) if name not in names]
    given = dict(zip(free, titles, strict=False))
    return [given.get(axis, name) for axis, name in enumerate(names)]


def _arranged(
    values: Array, points: Array, axes: list[str], column_major: bool
) -> tuple[Stack, Array, tuple[str, ...]]:
    """Return (..., coil, readout, sample), the points, and the names of the leading axes."""
    for name in SCAN_AXES:
        if name not in axes:
            values, points, axes = values[np.newaxis], points[np.newaxis], [name, *axes]
    leading = [name for name in axes if name not in SCAN_AXES][:: -1 if column_major else 1]
    leading.sort(key=lambda name: (name == "partition", name == "frame", name == "slice"))
    order = [axes.index(name) for name in (*leading, *SCAN_AXES)]
    samples = np.ascontiguousarray(checked_samples(values).transpose(order))
    points = points.transpose(*order, -1)[..., 0, :, :, :]
    first = points.reshape(-1, *points.shape[-3:])[0]
    if leading[-1:] == ["frame"] and len(first) > 1 and not blade_numbers(first[..., :2]).any():
        # The lines of one blade are no frame.
        samples = np.moveaxis(samples, -4, -3)
        samples = samples.reshape(*samples.shape[:-3], -1, samples.shape[-1])
        return samples, points.reshape(*points.shape[:-4], -1, *points.shape[-2:]), (*leading[:-1],)
    return samples, points, tuple(leading)


def _as_stack(
    samples: Stack, points: Array, heights: Array, leading: tuple[str, ...]
) -> tuple[Stack, Array, tuple[str, ...]]:
    """Sort the readouts by their heights, which may differ along one leading axis too."""
    values = np.asarray(samples)
    varying = [axis for axis in range(len(leading)) if np.ptp(heights, axis=axis).any()]
    if len(varying) > 1:
        raise KspaceError(units.FULLY_3D)
    for axis in varying:
        values = np.concatenate(list(np.moveaxis(values, axis, 0)), axis=-2)
        points = np.concatenate(list(np.moveaxis(points, axis, 0)), axis=-3)
        heights = np.concatenate(list(np.moveaxis(heights, axis, 0)), axis=-1)
    names = (name for axis, name in enumerate(leading) if axis not in varying)
    first = heights.reshape(-1, heights.shape[-1])[0]
    return *by_partition(values, points, first), (*names, "partition")
