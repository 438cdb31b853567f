"""ISMRMRD files, with raw data or with images."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.scan import Scan
from napari_kspace.io import hdf5, hdf5_heap
from napari_kspace.io.guards import check_count
from napari_kspace.io.images.mrd_images import is_image_series, read_image_series, series_in
from napari_kspace.io.loaded import Loaded, chosen_measurement
from napari_kspace.io.options import ReadOptions
from napari_kspace.io.raw import mrd_header, mrd_writing, pulseq
from napari_kspace.io.raw.physiology import is_waveforms, signal_at, waveform_packets
from napari_kspace.io.raw.readouts import (
    COUNTERS,
    NOT_STATED,
    READOUT,
    low_gain_note,
    run_against_gradients,
)
from napari_kspace.io.raw.sorter import sort_lines
from napari_kspace.io.raw.stacking import occurrences
from napari_kspace.io.refusals import NO_TRAJECTORY
from napari_kspace.io.trajectory.given import given_trajectory
from napari_kspace.io.trajectory.raw import sort_off_grid
from napari_kspace.physics.arrays import Array

_NOISE, _REFERENCE_ONLY, _REFERENCE_AND_IMAGE, _REVERSED, _PHASE_CORRECTION = 19, 20, 21, 22, 24
_OTHER_DATA, _COIL_CORRECTION = (23, 26, 27, 28, 30, 31), 29
_NAVIGATION, _PHASE_STABILISATION = 23, 31
_FEEDBACK = (26, 28)
_FROM_HEAD = {
    "coils": "active_channels",
    "samples": "number_of_samples",
    "centre_sample": "center_sample",
    "dwell": "sample_time_us",
    "time": "acquisition_time_stamp",
    **{name: name for name in ("discard_pre", "discard_post", "position")},
}
_FROM_COUNTERS = {
    "line": "kspace_encode_step_1",
    "partition": "kspace_encode_step_2",
    "echo": "contrast",
    "cardiac_phase": "phase",
    **{name: name for name in ("slice", "repetition", "set", "average", "segment")},
}
_BLOCK_ROWS = 128  # in one read: more take more memory, and fewer calls of h5py
_CHECKED_TRAJECTORIES = 7  # from all over the scan, since one spoke may lie along the readout
_MOST_SLANT = 0.02  # of a readout's length. A measured Cartesian one strays a little too.


def is_ismrmrd(file: Any) -> bool:
    return any(_is_raw(data) or is_image_series(data) for data in hdf5.datasets(file).values())


def read_ismrmrd(path: Path, options: ReadOptions) -> Loaded:
    with hdf5.open_file(path) as file:
        found = hdf5.datasets(file)
        rows = {name: _rows(data) for name, data in found.items() if _is_raw(data) and data.size}
        spaces = [
            (name, int(space), int(count))
            for name, own in rows.items()
            for space, count in zip(*_spaces(own.heads), strict=True)
        ]
        series = [
            own for data in found.values() if is_image_series(data) for own in series_in(data)
        ]
        labels = [f"{count} readouts of encoding {space}" for _, space, count in spaces]
        labels += [f"{len(own.heads)} reconstructed {own.kind} images" for own in series]
        if not labels:
            raise KspaceError("It is an ISMRMRD file with no readouts and no images.")
        whole = (at for at, own in enumerate(series) if own.kind in ("magnitude", "complex"))
        fullest = max(range(len(spaces)), key=lambda at: spaces[at][2], default=next(whole, 0))
        index, notes = chosen_measurement(labels, options.measurement, fullest)
        if index >= len(spaces):
            images = series[index - len(spaces)]
            header = _header_in(images.group.parent)
            section = mrd_header.encoding_section(header, 0)
            partitions = int(mrd_header.number_at(section, "encodedSpace/matrixSize/z"))
            scan = mrd_header.described(read_image_series(images, options, partitions), header)
        else:
            name, space, _ = spaces[index]
            scan = _read_raw(path, found[name], rows[name], space, options)
    return Loaded(replace(scan, notes=(*notes, *scan.notes)))


def _header_in(group: Any) -> str:
    return mrd_header.text_of(group["xml"]) if "xml" in group else ""


def _is_raw(dataset: Any) -> bool:
    is_table = dataset.ndim == 1 and {"head", "data"} <= set(dataset.dtype.names or ())
    return is_table and not is_waveforms(dataset)


def _has(heads: Array, *flags: int) -> Array:
    return np.asarray(heads["flags"] & np.uint64(sum(1 << (flag - 1) for flag in flags)) != 0)


def _is_image(heads: Array) -> Array:
    in_image = ~_has(heads, _REFERENCE_ONLY) | _has(heads, _REFERENCE_AND_IMAGE)
    return np.asarray(in_image & ~_has(heads, _NOISE, _PHASE_CORRECTION, *_OTHER_DATA))


def _spaces(heads: Array) -> tuple[Array, Array]:
    """Return the encodings that have image lines, and how many each has."""
    image = heads[_is_image(heads)]
    return np.unique((image if len(image) else heads)["encoding_space_ref"], return_counts=True)


class _Rows(NamedTuple):
    """Every readout's header, and where its trajectory and samples are, if that can be told."""

    heads: Array
    pointers: Array | None


def _rows(dataset: Any) -> _Rows:
    """Read the headers. Through h5py, that would load all the samples too."""
    check_count(len(dataset), "readouts")
    fields, stored = dataset.dtype.fields, hdf5_heap.stored_rows(dataset)
    if stored is None or list(fields) != ["head", "traj", "data"]:
        starts = range(0, len(dataset), _BLOCK_ROWS)
        blocks = [dataset[at : at + _BLOCK_ROWS]["head"].copy() for at in starts]
        return _Rows(np.concatenate(blocks), None)
    head, *pointers = (
        hdf5_heap.field_of(stored, start, dtype if name == "head" else hdf5_heap.POINTER)
        for name, (dtype, start) in fields.items()
    )
    return _Rows(head, np.column_stack(pointers))


def _read_raw(path: Path, dataset: Any, rows: _Rows, space: int, options: ReadOptions) -> Scan:
    heads = rows.heads
    if options.axes is not None:
        raise KspaceError("Raw data name their own axes. Leave axes out.")
    header = _header_in(dataset.parent)
    table = _table(heads, space)
    table["breathing"] = signal_at(table["time"], waveform_packets(path, dataset.parent))
    absolute = path.absolute()
    records = partial(_records, absolute, dataset.name, rows.pointers)
    is_usual = dataset.dtype["data"].metadata == {"vlen": np.dtype("<f4")}

    def samples(numbers: Array) -> Iterator[Array]:
        if is_usual and rows.pointers is not None:
            return hdf5_heap.read_floats(absolute, rows.pointers[numbers, 1])
        return (record["data"] for record in records(numbers))

    fetch = partial(_fetch, samples)
    ours = dataset.parent.get(mrd_writing.OUR_GROUP)
    if ours and ours.attrs["readouts"] == len(table) and options.sequence is None:
        return mrd_writing.read_back(path, dataset.parent, heads, lambda rows: fetch(table[rows]))
    if not options.trajectory and (sequence := pulseq.sequence_for(path, options.sequence, header)):
        stated = mrd_header.protocol_in(header, "")
        return pulseq.sort_by_sequence(
            path,
            table,
            fetch,
            sequence,
            stated,
            options.matrix,
            is_siemens=mrd_header.is_siemens(header),
        )
    section = mrd_header.encoding_section(header, space)
    encoding = mrd_header.encoding_of(section, header, options.multiband)
    for own in np.unique(heads["encoding_space_ref"]):
        text = mrd_header.encoding_section(header, own)
        table["is_even"][heads["encoding_space_ref"] == own] = not mrd_header.gradient_of(text)
        for axis, step in (("line", 1), ("partition", 2)):
            limit = f"encodingLimits/kspace_encoding_step_{step}/center"
            centre = mrd_header.number_at(text, limit, NOT_STATED)
            table[f"centre_{axis}"][heads["encoding_space_ref"] == own] = centre
    if mrd_header.is_siemens(header):
        table["off_centre"] = (table["position"] * table["directions"][:, 2]).sum(axis=1)
        run_against_gradients(table)
    else:
        _drop_coil_correction_scans(table)
    curved = np.flatnonzero(table["is_image"] & (heads["trajectory_dimensions"] > 1))
    is_slanted = _is_slanted(records(curved[:: max(1, len(curved) // _CHECKED_TRAJECTORIES)]))
    if mrd_header.is_curved(section) or is_slanted or options.trajectory:
        given = options.trajectory and given_trajectory(options.trajectory, path)
        grid, stored = mrd_header.encoding_off_grid(section), partial(_stored_points, records)
        scan = sort_off_grid(path, table, fetch, grid, given or stored, options.matrix, 1e-6)
        return mrd_header.described(scan, header, space)
    longest = int(table["samples"][table["is_image"]].max(initial=0))
    encoding = mrd_header.with_read_oversampling(encoding, longest)
    scan = sort_lines(path, table, fetch, encoding, bool(options.centred))
    scan = mrd_header.described(scan, header, space, table["dwell"][table["is_image"].argmax()])
    missing = () if section else ("It has no usable XML header, so the grid comes from the data.",)
    return replace(scan, notes=(*missing, *low_gain_note(table), *scan.notes))


def _drop_coil_correction_scans(table: Array) -> None:
    """Siemens' converter sets that flag on image lines. A true such scan repeats their places."""
    flagged, plain = (table["is_image"] & (table["has_low_gain"] == mark) for mark in (True, False))
    if flagged.any() and plain.any():
        rows = np.concatenate([table[plain], table[flagged]])
        repeats = occurrences(rows, (*COUNTERS, "average", "partition", "line"))[plain.sum() :]
        if repeats.any() or not np.isin(table["samples"][flagged], table["samples"][plain]).all():
            table["is_image"] &= ~flagged


def _table(heads: Array, space: int) -> Array:
    table = np.zeros(len(heads), READOUT)
    table["number"] = np.arange(len(heads))
    for ours, theirs in _FROM_HEAD.items():
        table[ours] = heads[theirs]
    for ours, theirs in _FROM_COUNTERS.items():
        table[ours] = heads["idx"][theirs]
    table["directions"] = np.stack([heads[f"{a}_dir"] for a in ("slice", "phase", "read")], axis=1)
    in_space = heads["encoding_space_ref"] == space
    table["is_image"] = _is_image(heads) & in_space
    table["is_noise"] = _has(heads, _NOISE)
    table["is_feedback"] = _has(heads, *_FEEDBACK)
    is_correction = _has(heads, _PHASE_CORRECTION)
    is_reference_only = _has(heads, _REFERENCE_ONLY) & ~_has(heads, _REFERENCE_AND_IMAGE)
    table["is_navigator"] = is_correction & in_space & ~is_reference_only
    table["tracks_motion"] = _has(heads, _NAVIGATION, _PHASE_STABILISATION)
    table["is_reversed"] = _has(heads, _REVERSED)
    table["has_low_gain"] = _has(heads, _COIL_CORRECTION)
    is_reference = _has(heads, _REFERENCE_ONLY, _REFERENCE_AND_IMAGE)
    is_reference &= ~_has(heads, _NOISE, _PHASE_CORRECTION, *_OTHER_DATA)
    # A separate reference scan may have an encoding of its own.
    own = is_reference & in_space
    table["is_reference"] = own if own.any() else is_reference & ~_is_image(heads)
    spaces = heads["encoding_space_ref"]
    table["is_reference_navigator"] = (
        is_correction & ~table["is_navigator"] & np.isin(spaces, spaces[table["is_reference"]])
    )
    return table


def _is_slanted(records: Iterator[Any]) -> bool:
    """Look at stored trajectories: Cartesian files can have one, and radial ones a wrong label."""
    for record in records:
        points = record["traj"].reshape(-1, record["head"]["trajectory_dimensions"])
        if len(points) and not np.ptp(points[:, 1]) <= _MOST_SLANT * np.ptp(points[:, 0]):
            return True
    return False


def _stored_points(records: Callable[[Array], Iterator[Any]], rows: Array) -> Array:
    paths: list[Array] = []
    for row, record in zip(rows, records(rows["number"]), strict=True):
        shape = row["samples"], int(record["head"]["trajectory_dimensions"])
        if shape[1] < 2:
            raise KspaceError(f"It is radial or spiral, but stores no trajectory. {NO_TRAJECTORY}")
        if record["traj"].size != np.prod(shape):
            raise KspaceError(
                f"The trajectory of readout {row['number']} does not fit its {shape[0]} samples. "
                f"Export the file again. {NO_TRAJECTORY}"
            )
        paths.append(record["traj"].reshape(shape)[:, :3].copy())
    return np.stack(paths)


def _records(path: Path, name: str, pointers: Array | None, numbers: Array) -> Iterator[Any]:
    """Read these rows, whose numbers rise."""
    if pointers is not None:
        hdf5_heap.check_pointers(path, pointers[numbers].ravel(), item_bytes=4)
    for start in range(0, len(numbers), _BLOCK_ROWS):
        block = numbers[start : start + _BLOCK_ROWS]
        is_run = block[-1] - block[0] + 1 == len(block)
        with hdf5.open_file(path) as file:
            records = file[name][slice(block[0], block[-1] + 1) if is_run else block]
        yield from records


def _fetch(read: Callable[[Array], Iterator[Array]], rows: Array) -> Iterator[Array]:
    claims = rows[["number", "coils", "samples"]].tolist()
    for (number, coils, samples), stored in zip(claims, read(rows["number"]), strict=True):
        values = np.asarray(stored, np.float32)
        if values.size != 2 * coils * samples:
            raise KspaceError(
                f"Readout {number} does not have the samples that its header claims. "
                "The file is damaged: copy or export it again."
            )
        yield values.view(np.complex64).reshape(coils, samples)
