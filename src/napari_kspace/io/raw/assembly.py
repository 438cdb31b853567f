"""Puts readouts on a grid."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_kspace.core.lazy import Stack
from napari_kspace.io.loaded import planes_from
from napari_kspace.io.partitions import slices_from
from napari_kspace.io.raw import epi
from napari_kspace.io.raw.readouts import Encoding, Fetch
from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray, Shape


def kept_samples(rows: Array) -> tuple[Array, Array]:
    """Return each readout's first kept sample and the one past its last, in k-space order."""
    before = np.where(rows["is_reversed"], rows["discard_post"], rows["discard_pre"])
    after = np.where(rows["is_reversed"], rows["discard_pre"], rows["discard_post"])
    return before, rows["samples"] - after


def offsets(rows: Array, axis: str) -> Array:
    """Return each readout's distance from the centre, in lines or partitions."""
    return np.asarray(rows[axis] - rows[f"centre_{axis}"])


def extent(rows: Array) -> tuple[int, int, int]:
    """Return the smallest centred (partition, phase, read) grid that holds the readouts."""
    start, stop = kept_samples(rows)
    spans = [(offsets(rows, axis),) * 2 for axis in ("partition", "line")]
    spans.append((start - rows["centre_sample"], stop - 1 - rows["centre_sample"]))
    partitions, lines, samples = (int(max(-2 * a.min(), 2 * b.max() + 1)) for a, b in spans)
    return partitions, lines, samples


@dataclass(frozen=True)
class Grid:
    """A (partition, phase, read) grid, and the way to the samples that go on it."""

    shape: Shape
    fetch: Fetch
    encoding: Encoding

    def lines(self, rows: Array) -> Iterator[Array]:
        """Give each readout in k-space order, evenly sampled."""
        gradient, width = self.encoding.gradient, self.encoding.fov[2]
        kinds = rows[["is_reversed", "is_even", "off_centre"]].tolist()
        for (is_reversed, is_even, mm), data in zip(kinds, self.fetch(rows), strict=True):
            if gradient is not None and not is_even:
                if 0 < abs(mm) < width:
                    shift = (-mm if is_reversed else mm) / width
                    data = data * epi.missed_phase(gradient, data.shape[-1], shift)
                data = data @ epi.regridding(gradient, data.shape[-1])
            yield data[:, ::-1] if is_reversed else data

    def stacked(
        self, path: Path, stack: Shape, coils: int, load: Callable[[Shape, int], Array]
    ) -> Stack:
        """Return the slices of planes that `load` gives by their index and partition."""
        plane = (coils, *self.shape[1:])
        if self.shape[0] == 1:
            return planes_from(path, stack, plane, lambda at: load(at, 0))
        return slices_from(
            path, (*stack, self.shape[0]), len(stack), plane, lambda at: load(at[:-1], at[-1])
        )

    def mask(self, rows: Array) -> BoolArray:
        """Return the (partition, phase, read) samples that were measured."""
        measured = np.zeros(self.shape, bool)
        for partition, line, left, right in self.places(rows)[:, :4].tolist():
            measured[partition, line, left:right] = True
        return measured

    def plane(self, rows: Array, partition: int, navigators: Array, coils: int) -> ComplexArray:
        """Return one partition, (coil, phase, read). Readouts at one place are averaged."""
        rows = rows[offsets(rows, "partition") == partition - self.shape[0] // 2]
        total = np.zeros((coils, *self.shape[1:]), np.complex64)
        counts = np.zeros(self.shape[1:], np.float32)
        error = self._odd_even_error(navigators) if rows["is_reversed"].any() else None
        places = self.places(rows)
        readouts = zip(places.tolist(), rows["is_reversed"], self.lines(rows), strict=True)
        for (_, line, left, right, start, stop), is_reversed, data in readouts:
            if error is not None and error.shape == data.shape:
                data = epi.aligned(data, error, is_reversed)
            total[:, line, left:right] += data[:, start:stop]
            counts[line, left:right] += 1
        if counts.max() > 1:
            total /= np.maximum(counts, 1)
        return total

    def places(self, rows: Array) -> Array:
        """Return each readout's partition, line and columns, then the samples that go there."""
        start, stop = kept_samples(rows)
        partition, line, column = (size // 2 for size in self.shape)
        shift = column - rows["centre_sample"]
        where = partition + offsets(rows, "partition"), line + offsets(rows, "line")
        return np.column_stack([*where, start + shift, stop + shift, start, stop])

    def _odd_even_error(self, navigators: Array) -> Array | None:
        is_reversed = navigators["is_reversed"]
        if is_reversed.all() or not is_reversed.any():
            return None
        data = np.array(list(self.lines(navigators)))
        return epi.odd_even_error(data[~is_reversed].mean(axis=0), data[is_reversed].mean(axis=0))
