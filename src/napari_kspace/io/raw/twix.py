"""Siemens twix files (.dat), from the VB, VD, VE and XA software."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_kspace.io.loaded import Loaded, chosen_measurement
from napari_kspace.io.options import ReadOptions
from napari_kspace.io.raw import pulseq
from napari_kspace.io.raw.physiology import pmu_packets, signal_at
from napari_kspace.io.raw.readouts import (
    NOT_STATED,
    READOUT,
    Fetch,
    low_gain_note,
    run_against_gradients,
)
from napari_kspace.io.raw.sorter import sort_lines
from napari_kspace.io.raw.twix_blocks import VB, Measurement, measurements
from napari_kspace.io.raw.twix_protocol import Protocol
from napari_kspace.io.trajectory.given import given_trajectory
from napari_kspace.io.trajectory.raw import sort_off_grid
from napari_kspace.physics.arrays import Array

_PHASE_CORRECTION, _REFERENCE, _REFERENCE_AND_IMAGE, _REFLECT, _NOISE = 21, 22, 23, 24, 25
_LOW_GAIN, _PHASE_STABILISATION = 10, 15
_SINGLE_BAND, _SINGLE_BAND_CORRECTION, _SKIP_REGRIDDING = 38, 39, 55
_FEEDBACK = (1, 2)
# Also phase stabilisation, dummy scans and FID navigators.
_OTHER_DATA = (*_FEEDBACK, 14, 15, _SINGLE_BAND_CORRECTION, 51, 60)
_COUNTERS = (
    "line", "average", "slice", "partition", "echo", "cardiac_phase", "repetition", "set", "segment"
)  # fmt: skip


def read_twix(path: Path, options: ReadOptions) -> Loaded:
    found = measurements(path)
    labels = [f"{(entry.end - entry.start) / 1e6:.3g} MB" for entry in found]
    index, notes = chosen_measurement(labels, options.measurement, len(found) - 1)
    protocol = Protocol(found[index].protocol())
    table = _table(found[index], protocol)
    fetch = _with_gain_restored(found[index].fetch, table, protocol, notes)
    if options.trajectory:
        run_against_gradients(table)
        given, grid = given_trajectory(options.trajectory, path), protocol.encoding_off_grid()
        scan = sort_off_grid(path, table, fetch, grid, given, options.matrix, dwell_unit=1e-9)
        scan = replace(scan, protocol=protocol.described(), header=protocol.header)
        return Loaded(replace(scan, notes=(*notes, *scan.notes)))
    if sequence := pulseq.sequence_for(path, options.sequence, protocol.text):
        scan = pulseq.sort_by_sequence(
            path, table, fetch, sequence, protocol.described(), options.matrix, is_siemens=True
        )
        return Loaded(replace(scan, notes=(*notes, *scan.notes)))
    for earlier in reversed(found[:index]):
        if not table["is_noise"].any():
            noise = _table(earlier, Protocol(earlier.protocol()))
            table = np.concatenate([noise[noise["is_noise"]], table])
    if protocol.is_pulseq:
        notes.append(pulseq.WITHOUT_SEQUENCE)
        for centre in ("centre_line", "centre_partition"):
            table[centre] = NOT_STATED
    run_against_gradients(table)
    is_3d = len(np.unique(table["partition"][table["is_image"]])) > 1
    encoding = protocol.encoding(is_3d, options.multiband)
    scan = sort_lines(path, table, fetch, encoding, bool(options.centred))
    lines = len(np.unique(table["line"][table["is_image"]]))
    scan = replace(
        scan, protocol=protocol.described(lines, scan.kspace.shape[-1]), header=protocol.header
    )
    return Loaded(replace(scan, notes=(*notes, *scan.notes)))


def _with_gain_restored(fetch: Fetch, table: Array, protocol: Protocol, notes: list[str]) -> Fetch:
    """Apply the raw-data correction. Spin-echo scans receive their central lines at a low gain."""
    marked = table[table["has_low_gain"]]
    if not len(marked):
        return fetch
    factors = protocol.correction_factors(int(marked["coils"][0]))
    if factors is None:
        notes += low_gain_note(table)
        return fetch

    def corrected(rows: Array) -> Iterator[Array]:
        for is_marked, data in zip(rows["has_low_gain"].tolist(), fetch(rows), strict=True):
            yield data * factors[:, np.newaxis] if is_marked and len(data) == len(factors) else data

    return corrected


def _table(measurement: Measurement, protocol: Protocol) -> Array:
    headers, starts, physiology = measurement.blocks()

    def has(*bits: int) -> Array:
        return np.asarray(headers["flags"] & np.uint64(sum(1 << bit for bit in bits)) != 0)

    table = np.zeros(len(headers), READOUT)
    table["number"], table["dwell"] = starts, protocol.dwell
    for name in (
        "coils",
        "samples",
        "centre_sample",
        "centre_line",
        "centre_partition",
        "off_centre",
        "position",
        "time",
    ):
        table[name] = headers[name]
    for column, name in enumerate(_COUNTERS):
        table[name] = headers["counters"][:, column]
    table["breathing"] = signal_at(table["time"], pmu_packets(physiology, protocol.xa_version))
    table["discard_pre"], table["discard_post"] = headers["cut_off"].T
    table["directions"] = _directions(headers["quaternion"])
    is_data = ~has(_NOISE, _PHASE_CORRECTION, *_OTHER_DATA)
    is_reference_only = has(_REFERENCE) & ~has(_REFERENCE_AND_IMAGE)
    is_single_band = has(_SINGLE_BAND, _SINGLE_BAND_CORRECTION) & ~is_reference_only
    table["is_image"] = is_data & ~is_reference_only & ~is_single_band
    # A single-band scan skips lines as the image does, so the coils' own reference comes first.
    serves = is_reference_only if (is_data & is_reference_only).any() else is_single_band
    table["is_reference"] = is_data & (serves | has(_REFERENCE_AND_IMAGE) & ~is_single_band.any())
    table["is_reference_navigator"] = serves & has(_PHASE_CORRECTION, _SINGLE_BAND_CORRECTION)
    table["is_even"] = has(_SKIP_REGRIDDING)
    table["is_noise"], table["is_reversed"] = has(_NOISE), has(_REFLECT)
    table["has_low_gain"] = has(_LOW_GAIN)
    if not protocol.is_adjustment:
        # A scan's own noise line lasts a fixed time, in ns, whatever the image's bandwidth.
        duration = 1e9 / 130 if measurement.layout is VB else 7.68e6
        table["dwell"][has(_NOISE)] = duration / table["samples"][has(_NOISE)]
    table["tracks_motion"] = has(_PHASE_STABILISATION)
    table["is_feedback"] = has(*_FEEDBACK)
    table["is_navigator"] = has(_PHASE_CORRECTION) & ~is_reference_only & ~is_single_band
    return table


def _directions(quaternions: Array) -> Array:
    """Return the directions of the slice, phase and read gradients."""
    w, x, y, z = quaternions.astype(float).T
    phase = 1 - 2 * (y * y + z * z), 2 * (x * y + z * w), 2 * (x * z - y * w)
    read = 2 * (x * y - z * w), 1 - 2 * (x * x + z * z), 2 * (y * z + x * w)
    normal = 2 * (x * z + y * w), 2 * (y * z - x * w), 1 - 2 * (x * x + y * y)
    directions = np.array([normal, phase, read]).transpose(2, 0, 1)
    is_given = np.abs(np.linalg.norm(quaternions, axis=1) - 1) < 0.01
    return np.where(is_given[:, np.newaxis, np.newaxis], directions, 0)
