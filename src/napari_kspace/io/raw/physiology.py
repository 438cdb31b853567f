"""The respiratory channel that a twix or ISMRMRD file records, and its value at any time."""

import struct
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_kspace.io import hdf5_heap
from napari_kspace.physics.arrays import Array

SIEMENS_TICK = 2.5e-3  # seconds
_TICK_US = 1e6 * SIEMENS_TICK
_PMU_NAME_AT, _PMU_DATA_AT, _PMU_UNIT_US = 4, 60, 100
_PMU_RESPIRATION, _PMU_ENDS = 0x01060000, (0x01FF0000, 0xFFFFFFFF)
_WAVEFORM_RESPIRATION = 2
_LONGEST_GAP = 5  # samples. Further from the recording, a line gets NaN, not a guess.


class Packet(NamedTuple):
    """A stretch of the signal. Times are in ticks of the readouts' clock."""

    start: float
    step: float
    values: Array


def pmu_packets(blocks: Iterable[bytes], xa_version: int) -> list[Packet]:
    """Take the contents of twix synchronisation blocks. Of several sensors, one that moves."""
    channels: dict[int, list[Packet]] = defaultdict(list)
    for block in blocks:
        if block.startswith(b"PMUData", _PMU_NAME_AT):
            data = block[_PMU_DATA_AT:]
            found = _long_signals(data) if xa_version >= 61 else _signals(data, xa_version > 0)
            for channel, packet in found:
                channels[channel].append(packet)
    wanted = (8, 6, 7) if xa_version >= 61 else (5,) if xa_version else (_PMU_RESPIRATION,)
    recorded = (channels[channel] for channel in wanted if channel in channels)
    return next((own for own in recorded if _varies(own)), [])


def _varies(packets: list[Packet]) -> bool:
    return len(np.unique(np.concatenate([packet.values for packet in packets]))) > 1


def _signals(data: bytes, is_xa: bool) -> Iterator[tuple[int, Packet]]:
    _, start, _, duration = struct.unpack_from("<4I", data.ljust(16, b"\0"))
    at, duration = 16, duration & 0xFFFFFF if is_xa else duration
    while at + 8 <= len(data):
        channel, period = struct.unpack_from("<2I", data, at)
        end = at + 8 + 4 * (duration // max(period, 1))
        if channel in _PMU_ENDS or not period or end > len(data):
            return
        words = np.frombuffer(data[at + 8 : end], "<u4")
        # Before XA, the upper half of each word holds trigger flags.
        values = words if is_xa else words & 0xFFFF
        yield channel, Packet(start, period * _PMU_UNIT_US / _TICK_US, values)
        at = end


def _long_signals(data: bytes) -> Iterator[tuple[int, Packet]]:
    """Read the layout of XA61 and later, whose times are in microseconds."""
    start, _, duration = struct.unpack_from("<QQI", data.ljust(40, b"\0"), 8)
    at = 40
    while at + 40 <= len(data):
        channel, padding, size, _, count, _, _, _, scale, offset = struct.unpack_from(
            "<2B3H2I3d", data, at
        )
        at += 40 + size * count
        if size == 4 and count and at <= len(data):
            values = np.frombuffer(data[at - size * count : at], "<f4") * scale + offset
            yield channel, Packet(start / _TICK_US, duration / count / _TICK_US, values)
        at += padding


def waveform_packets(path: Path, group: Any) -> list[Packet]:
    """Take the group of an ISMRMRD scan. Of a waveform's channels, the first is the signal."""
    dataset = group.get("waveforms")
    if not is_waveforms(dataset) or not dataset.size:
        return []
    if (stored := hdf5_heap.stored_rows(dataset)) is not None:
        pointers = hdf5_heap.field_of(stored, dataset.dtype.fields["data"][1], hdf5_heap.POINTER)
        hdf5_heap.check_pointers(path, pointers, item_bytes=4)
    rows = dataset[()]
    rows = rows[rows["head"]["waveform_id"] == _WAVEFORM_RESPIRATION]
    heads = rows["head"]
    starts, counts = heads["time_stamp"].astype(float), heads["number_of_samples"]
    steps = heads["sample_time_us"] / _TICK_US
    if len(rows) > 2:
        # The format leaves the tick open, but one packet ends where the next begins.
        steps[:] = np.median(np.diff(starts) / np.maximum(counts[:-1], 1))
    own = zip(starts, steps, rows["data"], counts, strict=True)
    return [Packet(start, step, data[:count]) for start, step, data, count in own]


def is_waveforms(dataset: Any) -> bool:
    fields = getattr(getattr(dataset, "dtype", None), "fields", None) or {}
    return {"head", "data"} <= set(fields) and "waveform_id" in (fields["head"][0].names or ())


def signal_at(times: Array, packets: list[Packet]) -> Array:
    """Interpolate the signal. Times that it does not cover get NaN."""
    packets = sorted((p for p in packets if p.step > 0 and len(p.values)), key=lambda p: p.start)
    if not packets:
        return np.full(len(times), np.nan)
    known = np.concatenate([p.start + p.step * np.arange(len(p.values)) for p in packets])
    values = np.concatenate([packet.values for packet in packets])
    after = np.minimum(np.searchsorted(known, times), len(known) - 1)
    gaps = np.minimum(np.abs(known[after] - times), np.abs(known[after - 1] - times))
    return np.where(gaps <= _LONGEST_GAP * packets[0].step, np.interp(times, known, values), np.nan)
