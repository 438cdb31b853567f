"""Finds when each line was acquired, and in which shot, such as an echo train."""

import numpy as np

from napari_kspace.core.readouts import Readouts
from napari_kspace.core.timing import NO_SHOT
from napari_kspace.io.raw.assembly import Grid, offsets
from napari_kspace.io.raw.readouts import COUNTERS, Encoding
from napari_kspace.io.raw.stacking import occurrences
from napari_kspace.physics.arrays import Array, Shape

# A pause between shots is this many times the usual step between lines, or more.
_LEAST_PAUSE = 3
_DAY = 86_400  # seconds. Scanners count from midnight.


def readouts_of(
    planes: dict[Shape, Array], stack: Shape, grid: Grid, encoding: Encoding
) -> tuple[Readouts, Array | None]:
    """Return `Scan.readouts`, and `Scan.shots` if each plane's readouts tell them."""
    rows = np.concatenate(list(planes.values()))
    plane = np.repeat(np.arange(len(planes), dtype=np.int32), [*map(len, planes.values())])
    found = [_shot_numbers(own, encoding.echo_train) for own in planes.values() if len(own)]
    numbers = [own for own in found if own is not None]
    shots = echo = None
    if len(numbers) == len(found):
        rows["shot"] = np.concatenate(numbers)
        shots = _on_grid(rows, plane, stack, grid)
    is_one_train = all(_is_one_train(own, encoding.echo_train) for own in planes.values())
    if len(numbers) == len(found) or (is_one_train and not numbers):
        echo = occurrences(rows, (*COUNTERS, "shot")).astype(np.int32)
    order = np.argsort(rows["number"], kind="stable")
    if (times := _seconds(rows["time"], encoding.tick)) is not None:
        order = order[np.argsort(times[order], kind="stable")]
    table = Readouts(
        stack=stack,
        plane=plane[order],
        line=offsets(rows, "line")[order],
        partition=offsets(rows, "partition")[order] if grid.shape[0] > 1 else None,
        is_reversed=rows["is_reversed"][order],
        time=None if times is None else times[order],
        shot=None if echo is None else rows["shot"][order],
        echo=None if echo is None else echo[order],
    )
    return table, shots


def _seconds(stamps: Array, tick: float) -> Array | None:
    """Return the time from the first readout, also for a scan that ran over midnight."""
    times = (stamps - stamps.min()) * tick
    if times.max() > _DAY / 2:
        times[times < _DAY / 2] += _DAY
    return times - times.min() if times.any() else None


def _on_grid(rows: Array, plane: Array, stack: Shape, grid: Grid) -> Array | None:
    shots = np.full((*stack, *grid.shape[:2]), NO_SHOT, np.int32)
    shots.reshape(-1, *grid.shape[:2])[plane, *grid.places(rows)[:, :2].T] = rows["shot"]
    if np.count_nonzero(shots != NO_SHOT) < len(rows):
        return None  # a line that was averaged belongs to several shots
    first = shots[(0,) * len(stack)]
    shots = first if (shots == first).all() else shots
    return shots if grid.shape[0] > 1 else shots[..., 0, :]


def _is_one_train(rows: Array, train: int) -> bool:
    """Whether a plane took a single shot: the header says so, or it is EPI with no pause."""
    if len(rows) <= train:
        return True
    return bool(len(rows) and np.diff(rows["is_reversed"]).all() and _after_pauses(rows).sum() == 1)


def _shot_numbers(rows: Array, train: int) -> Array | None:
    if rows["shot"].any():
        return np.unique(rows["shot"], return_inverse=True)[1]
    for starts in (
        _after_pauses(rows),
        _by_segment(rows),
        np.arange(len(rows)) % max(train, 1) == 0,
    ):
        numbers = np.cumsum(starts) - 1
        lengths = np.bincount(numbers)
        if len(lengths) > 1 and 2 <= lengths.max() <= 2 * np.median(lengths) > 2:
            return np.asarray(numbers)
    return None


def _after_pauses(rows: Array) -> Array:
    steps = np.abs(np.diff(rows["time"], prepend=rows["time"][0]))  # midnight is a step back
    # The clock's tick can be longer than a line.
    usual = np.percentile(steps[1:], 25) + 1 if len(rows) > 1 else 0
    return np.append(True, steps[1:] > _LEAST_PAUSE * usual)


def _by_segment(rows: Array) -> Array:
    """Mark the first line of each shot. The counter names the shot, or the echo in its train."""
    segments = rows["segment"]
    starts = np.append(True, segments[1:] != segments[:-1])
    if starts.sum() == len(np.unique(segments)):
        return starts
    # In EPI it tells the readout's direction.
    is_cycle = starts.all() and not rows["is_reversed"].any()
    is_first = np.arange(len(rows)) == 0
    return np.append(True, np.diff(segments) < 0) if is_cycle else is_first
