"""Decides which plane each readout belongs to."""

from dataclasses import dataclass

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.io.placement import order_of_slices
from napari_kspace.io.raw.line_order import spread_of
from napari_kspace.io.raw.readouts import COUNTERS, NOT_STATED, Fetch
from napari_kspace.physics.arrays import Array, Shape

_MOST_PLANES = 2**20  # more are taken for damaged counters
_NEARLY_ALL = 0.9  # of the lines. If fewer are repeated, they are averages or calibration.
_FEWEST_PARTITIONS = 4  # fewer repeats are more likely echoes


def are_whole_repeats(counts: Array) -> bool:
    """Take how many lines come a first time, a second time, and so on."""
    return bool(counts[-1] >= _NEARLY_ALL * counts[0])


def separate_repeats(rows: Array, matrix: Shape, fetch: Fetch) -> tuple[list[str], bool]:
    """Renumber readouts that share all their counters, where they are plainly distinct.

    `matrix` is the header's. Returns notes, and whether the line order is a guess.
    """
    plane, partitions = (*COUNTERS, "average"), matrix[0]
    if not np.ptp(rows["line"]) and not np.ptp(rows["partition"]):
        note = "The readouts have no line numbers, so they were taken in the order measured."
        return [note, *_number_lines(rows, matrix[1], fetch)], True
    repeats = occurrences(rows, (*plane, "segment", "partition", "line"))
    counts = np.bincount(repeats)
    if len(counts) == 1 or not are_whole_repeats(counts):
        shared = np.count_nonzero(occurrences(rows, (*plane, "partition", "line")))
        return [f"{shared} readouts repeat a line, and were averaged with it."] * bool(
            shared
        ), False
    start = f"Each line comes {len(counts)} times with the same counters."
    places = len(np.unique(rows["position"], axis=0))
    if not np.ptp(rows["slice"]) and places == len(counts):
        rows["slice"] = np.unique(rows["position"], axis=0, return_inverse=True)[1]
        return [f"{start} Their positions differ, so they were taken as slices."], False
    fewest = max(_FEWEST_PARTITIONS, partitions / 2)
    if not np.ptp(rows["partition"]) and fewest <= len(counts) <= partitions:
        rows["partition"], rows["centre_partition"] = repeats, NOT_STATED
        return [f"{start} They were taken as the header's partitions, in the order measured."], True
    rows["echo"] = rows["echo"] * len(counts) + repeats
    return [
        f"{start} These were kept apart as echoes, though they may be repetitions or averages."
    ], False


def _number_lines(rows: Array, declared: int, fetch: Fetch) -> list[str]:
    """Count the readouts of each plane. Several slices may share all their counters."""
    notes = []
    positions, places, counts = np.unique(
        rows["position"], axis=0, return_inverse=True, return_counts=True
    )
    # Positions that follow a moving head are no slices.
    if not np.ptp(rows["slice"]) and 1 < len(positions) < counts.min() and not np.ptp(counts):
        rows["slice"] = places
        notes.append("Their positions differ, so they were taken as slices.")
    order = occurrences(rows, (*COUNTERS, "average"))
    count, rest = divmod(int(order.max()) + 1, declared) if declared else (0, 0)
    if count > 1 and not rest:
        energies = np.array([np.linalg.norm(data.astype(complex)) ** 2 for data in fetch(rows)])
        in_turn, interleaved = np.divmod(order, declared), np.divmod(order, count)[::-1]
        own, order = min(in_turn, interleaved, key=lambda way: spread_of(way[1], energies))
        rows["slice"] = rows["slice"] * count + own
        notes.append(
            f"There are {count} times as many as the header's lines. They were taken as slices, "
            "though they may be echoes or repetitions."
        )
    rows["line"], rows["centre_line"] = order, NOT_STATED
    return notes


@dataclass(frozen=True)
class Stacking:
    """The counters that vary, each with its values in the order of its axis."""

    values: dict[str, Array]

    @classmethod
    def of(cls, rows: Array) -> "Stacking":
        values = {name: np.unique(rows[name]) for name in COUNTERS}
        slices = rows[np.unique(rows["slice"], return_index=True)[1]]
        values["slice"] = values["slice"][order_of_slices(slices["position"], slices["directions"])]
        stacking = cls({name: found for name, found in values.items() if len(found) > 1})
        if np.prod(stacking.shape, dtype=float) > min(_MOST_PLANES, len(rows)):
            raise KspaceError(
                "Its counters name more planes than it has readouts. It is probably damaged: copy "
                "or export it again."
            )
        return stacking

    @property
    def shape(self) -> Shape:
        return tuple(map(len, self.values.values()))

    def split(self, rows: Array) -> dict[Shape, Array]:
        """Return each plane's readouts, in time order."""
        flat = np.zeros(len(rows), int)
        for name, values in self.values.items():
            order = np.argsort(values)
            flat = flat * len(values) + order[np.searchsorted(values, rows[name], sorter=order)]
        order = np.argsort(flat, kind="stable")
        ends = np.searchsorted(flat[order], np.arange(1, np.prod(self.shape, dtype=int)))
        # A plane that was measured in one go, as in EPI, needs no copy.
        planes = (
            rows[at[0] : at[-1] + 1] if len(at) and at[-1] - at[0] < len(at) else rows[at]
            for at in np.split(order, ends)
        )
        return dict(zip(np.ndindex(self.shape), planes, strict=True))

    def firsts_of_slices(self, rows: Array) -> Array:
        """Return the first readout of each slice."""
        numbers = self.values.get("slice", rows["slice"][:1])
        return np.asarray(rows[[np.argmax(rows["slice"] == number) for number in numbers]])


class Serving:
    """Gives those of some reference or navigator readouts that best match a plane."""

    def __init__(self, stacking: Stacking, rows: Array) -> None:
        self._values, self._rows = stacking.values, rows
        self._by_slice = groups_of(rows, rows["slice"]) if "slice" in stacking.values else None

    def __getitem__(self, index: Shape) -> Array:
        wanted = {
            name: own[at] for (name, own), at in zip(self._values.items(), index, strict=True)
        }
        rows = self._rows
        if self._by_slice is not None:
            rows = self._by_slice.get(wanted["slice"], rows[:0])
        is_kept = np.ones(len(rows), bool)
        for name in reversed(COUNTERS if len(rows) else ()):
            counters = rows[name][is_kept]
            is_kept &= rows[name] == counters[np.abs(counters - wanted.get(name, 0)).argmin()]
        return np.asarray(rows[is_kept])


def groups_of(values: Array, keys: Array) -> dict[int, Array]:
    """Sort values by their keys. Those with one key keep their order."""
    order = np.argsort(keys, kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    return dict(zip(distinct.tolist(), np.split(values[order], starts[1:]), strict=False))


def occurrences(rows: Array, names: tuple[str, ...]) -> Array:
    """Count, for each readout, the earlier ones that agree with it in these fields."""
    labels = np.zeros(len(rows), np.int64)
    for name in names:
        values, codes = np.unique(rows[name], return_inverse=True)
        combined = labels * len(values) + codes
        labels = np.unique(combined, return_inverse=True)[1]
    order = np.argsort(labels, kind="stable")
    counts = np.empty(len(labels), int)
    counts[order] = np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    return counts
