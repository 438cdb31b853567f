"""Stacks the answers that a method gives plane by plane."""

import threading
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_kspace.core.exchange import exchanged
from napari_kspace.core.lazy import Stack
from napari_kspace.core.mask_stack import MaskStack
from napari_kspace.core.scan import Scan, stack_shape
from napari_kspace.core.store import PlaneStore
from napari_kspace.core.volume import Check, slice_axis
from napari_kspace.engine.method import CorrectedPlane
from napari_kspace.engine.wording import planes_in_words
from napari_kspace.physics.arrays import BoolArray, Shape, read_only

# Readout positions that are fainter than this share of the brightest lie beside the object.
_FAINT = 0.25


@dataclass(frozen=True)
class Summary:
    """The extras and the parts of a report."""

    extras: dict[str, Stack]
    metrics: dict[str, Any]
    chosen: dict[str, Any]
    notes: list[str]


@dataclass(frozen=True)
class _Details:
    metrics: Mapping[str, object]
    chosen: Mapping[str, object]
    notes: tuple[str, ...]
    changed: bool
    brightness: float


class Collector:
    """Takes planes from any thread. One that never arrives stays zero, with no metrics."""

    def __init__(self, source: Scan, spill: bool) -> None:
        self._source, self._stack, self._spill = source, stack_shape(source), spill
        self._kspace = PlaneStore(self._stack, spill)
        self._extras: dict[str, PlaneStore] = defaultdict(lambda: PlaneStore(self._stack, spill))
        self._masks = MaskStack(self._stack)
        self._details: dict[Shape, _Details] = {}
        self._shape: Shape = source.kspace.shape[-3:]
        self._lock = threading.Lock()

    @property
    def is_empty(self) -> bool:
        return not self._details

    @property
    def changed(self) -> bool:
        return any(details.changed for details in self._details.values())

    def can_keep(self, failures: int) -> bool:
        """Whether planes that failed can stand as they were, beside others that did not."""
        return failures < len(self._details) and self._shape == self._source.kspace.shape[-3:]

    def add(self, index: Shape, plane: CorrectedPlane, brightness: float) -> None:
        if plane.changed:
            self._kspace.put(index, plane.kspace)
            self._shape = plane.kspace.shape
        with self._lock:
            self._masks.put(index, plane.mask)
            for name, array in {**plane.images, **plane.extras}.items():
                self._extras[name].put(index, array)
            self._details[index] = _Details(
                plane.metrics, plane.chosen, plane.notes, plane.changed, brightness
            )

    def kspace(self) -> Stack:
        for index, details in self._details.items():
            if not details.changed:
                self._kspace.put(index, self._source.kspace[index])
        return self._kspace.finish()

    def mask(self) -> BoolArray:
        return self._masks.finish()

    def summary(self) -> Summary:
        """Give each plane its own values, and say which planes a note is about."""
        places = defaultdict(list)
        for index in sorted(self._details):
            for note in dict.fromkeys(self._details[index].notes):
                places[note].append(index)
        notes = [
            note
            if len(at) == len(self._details)
            else f"{note} ({planes_in_words(at, self._source)})"
            for note, at in places.items()
        ]
        extras = {name: store.finish() for name, store in self._extras.items()}
        return Summary(extras, *_tables(self._details, self._stack), notes)

    def summary_of_volumes(self, upright: Scan, check: Check) -> Summary:
        """Do the same for a turned scan. Every slice gets the typical values of its volume."""
        axis, stack = slice_axis(upright), stack_shape(upright)
        volumes = defaultdict(list)
        for index in sorted(self._details):
            volumes[(*index[:axis], *index[axis + 1 :])].append(self._details[index])
        typical = {volume: _typical(planes) for volume, planes in volumes.items()}
        by_slice = {
            (*volume[:axis], at, *volume[axis:]): details
            for volume, details in typical.items()
            for at in range(stack[axis])
        }
        extras: dict[str, Stack] = {}
        for name, store in self._extras.items():
            images = exchanged(store.finish(), self._stack, axis, check, spill=self._spill)
            extras[name] = images if self._spill else read_only(np.asarray(images))
        notes = [note for details in typical.values() for note in details.notes]
        return Summary(extras, *_tables(by_slice, stack), notes)


def repeated(value: object, stack: Shape) -> Any:
    """Return a value as a report holds it when all planes have the same."""
    table = np.empty(stack, object)
    table.fill(_json_ready(np.asarray(value).tolist()))
    return table.tolist()


def _typical(planes: Sequence[_Details]) -> _Details:
    """Take the median of each number, and the commonest of anything else, within the object."""
    brightest = max(plane.brightness for plane in planes)
    inside = [plane for plane in planes if plane.brightness >= _FAINT * brightest]
    inside = [plane for plane in inside if plane.changed] or inside

    def middle(tables: Sequence[Mapping[str, object]]) -> dict[str, object]:
        found: dict[str, object] = {}
        for name in dict.fromkeys(name for table in tables for name in table):
            values: list[Any] = [table[name] for table in tables if name in table]
            if all(isinstance(value, float) for value in values):
                found[name] = float(np.median(values))
            else:
                counts = Counter(map(repr, values))
                found[name] = max(values, key=lambda value: counts[repr(value)])
        return found

    counts = Counter(note for plane in inside for note in plane.notes)
    return replace(
        inside[0],
        metrics=middle([plane.metrics for plane in inside]),
        chosen=middle([plane.chosen for plane in inside]),
        notes=tuple(
            note if count == len(inside) else f"{note} ({count} of {len(inside)} readout positions)"
            for note, count in counts.items()
        ),
    )


def _tables(details: Mapping[Shape, _Details], stack: Shape) -> tuple[Any, Any]:
    metrics = _nested({index: own.metrics for index, own in details.items()}, stack)
    return metrics, _nested({index: own.chosen for index, own in details.items()}, stack)


def _nested(by_plane: Mapping[Shape, Mapping[str, object]], stack: Shape) -> dict[str, Any]:
    tables: dict[str, Any] = defaultdict(lambda: np.full(stack, None, object))
    for index in sorted(by_plane):
        for name, value in by_plane[index].items():
            tables[name][index] = _json_ready(np.asarray(value).tolist())
    return {name: table.tolist() for name, table in tables.items()}


def _json_ready(value: object) -> object:
    if isinstance(value, list):
        return [_json_ready(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
