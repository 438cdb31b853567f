"""What is known about one sample of k-space, in words."""

import numpy as np

from napari_kspace.core.off_grid import OffGrid
from napari_kspace.core.scan import Scan, is_volume, stack_shape
from napari_kspace.core.timing import NO_SHOT
from napari_kspace.physics.arrays import Array, Shape
from napari_kspace.plugin.kspace.pictures import Spectrum
from napari_kspace.plugin.kspace.readouts import readouts_through


def describe_sample(spectrum: Spectrum, index: Shape, line: int, column: int) -> str:
    scan = spectrum.scan
    if scan.off_grid:
        return _off_grid(scan.off_grid, index, line, column)
    if not spectrum.is_measured(index, line, column):
        return f"{_position(scan, index, line, column)}\nNot measured."
    return f"{_position(scan, index, line, column)}\n{_time(scan, index, line)}"


def shots_of(scan: Scan, index: Shape) -> Array | None:
    """Return the shot of each line of one slice, or of one partition."""
    if scan.shots is None:
        return None
    return np.asarray(
        np.broadcast_to(scan.shots, (*stack_shape(scan), scan.shots.shape[-1]))[index]
    )


def _off_grid(off_grid: OffGrid, index: Shape, line: int, column: int) -> str:
    *_, lines, columns = off_grid.gridded.shape
    place = f"k = ({line - lines // 2:+d}, {column - columns // 2:+d}) steps"
    through, total = readouts_through(off_grid, index, line, column), off_grid.samples.shape[-2]
    if len(through) != 1:
        return f"{place}\n{len(through) or 'No'} readouts pass here."
    return f"{place}\nReadout {through[0]}, {100 * (through[0] + 0.5) / total:.0f} % into the scan."


def _position(scan: Scan, index: Shape, line: int, column: int) -> str:
    lines, columns = scan.kspace.shape[-2:]
    axes = [("line", "phase", line, lines), ("sample", "read", column, columns)]
    if is_volume(scan):
        at = scan.leading_axes.index("slice")
        axes.insert(0, ("partition", "slice", index[at], stack_shape(scan)[at]))
    places = ", ".join(f"{word} {at}" for word, _, at, _ in axes).capitalize()
    steps = ", ".join(f"{at - size // 2:+d}" for *_, at, size in axes)
    text = f"{places}\nk = ({steps}) steps"
    if scan.geometry.voxel_size:
        spacing = scan.geometry.spacing
        frequency = np.linalg.norm([(at - n // 2) / n / spacing(axis) for _, axis, at, n in axes])
        text += f", {frequency:.3g} cycles/mm"
    return text


def _time(scan: Scan, index: Shape, line: int) -> str:
    """Files give the order of the lines, so time is told as a share of the scan."""
    parts, share = [], None
    if scan.acquisition_order is not None:
        order = scan.acquisition_order
        for rank in np.flatnonzero(order == line - scan.kspace.shape[-2] // 2)[:1]:
            parts.append(f"line {rank + 1} of {len(order)} in time")
            # The order does not say when the partitions were stepped through.
            share = None if is_volume(scan) else (rank + 0.5) / len(order)
    if scan.shots is not None and (shots := shots_of(scan, index)) is not None:
        numbers = np.unique(scan.shots if is_volume(scan) else shots)
        numbers = numbers[numbers != NO_SHOT]
        for rank in np.flatnonzero(numbers == shots[line]):
            parts.insert(0, f"shot {rank + 1} of {len(numbers)}")
            share = share or (rank + 0.5) / len(numbers)
    if share is not None:
        parts.append(f"{100 * share:.0f} % into the scan")
    return f"{', '.join(parts).capitalize()}." if parts else "Its shot and time are not recorded."
