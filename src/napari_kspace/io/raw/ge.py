"""GE P-files: for each pass, coil, slice and echo, a baseline row and then the lines."""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.protocol import header_of
from napari_kspace.io.guards import check_complete, check_count
from napari_kspace.io.loaded import Loaded
from napari_kspace.io.options import ReadOptions
from napari_kspace.io.placement import UNCHECKED_DIRECTIONS
from napari_kspace.io.raw.ge_header import Header, read_header
from napari_kspace.io.raw.readouts import NOT_STATED, READOUT, Encoding
from napari_kspace.io.raw.sorter import sort_lines
from napari_kspace.io.raw.stacking import occurrences
from napari_kspace.physics.arrays import Array

_RUN_STEP = 512  # between the numbers of two scans' files


def read_pfile(path: Path, options: ReadOptions) -> Loaded:
    header = read_header(path)
    blocks = _Blocks.of(path, header)
    table, spacing = _table(header, blocks)
    table, notes = _image_lines(table, header, blocks)
    if header.is_3d and _partitions_alternate(table, blocks):
        blocks = replace(blocks, partitions_alternate=True)
    _undo_flips(table, header)
    thickness, height, width = header.fov
    partitions = int(table["partition"].max(initial=0)) + 1
    encoding = Encoding(
        fov=((spacing or thickness) * partitions, height * header.phase_oversampling, width),
        displayed_fov=(height, width),
    )
    scan = sort_lines(path, table, blocks.fetch, encoding, bool(options.centred))
    notes += [UNCHECKED_DIRECTIONS] * bool(scan.geometry.orientation)
    # The lines are stored sorted, so their order in time is lost.
    scan = replace(scan, acquisition_order=None, readouts=None)
    fields = header_of({name: own for name, own in vars(header).items() if np.isscalar(own)})
    return Loaded(
        replace(scan, notes=(*notes, *scan.notes), protocol=header.protocol, header=fields)
    )


def files_of_passes(path: Path, header: Header) -> list[Path]:
    """Return a file for each pass, if the scan was saved so. They are numbered in a row."""
    named = re.fullmatch(r"(.*P)(\d{5})(\.7)", path.name, re.IGNORECASE)
    is_split = header.passes > 1 and path.stat().st_size == header.start + header.pass_bytes
    if not (named and is_split):
        return [path]
    own = int(named[2]) % _RUN_STEP
    first = int(named[2]) - own * (own < header.passes)
    return [path.with_name(f"{named[1]}{first + n:05}{named[3]}") for n in range(header.passes)]


@dataclass(frozen=True)
class _Blocks:
    """The samples. A readout's number counts the rows up to its first coil's, over all passes."""

    paths: tuple[Path, ...]
    header: Header
    slices_per_pass: int
    partitions_alternate: bool = False

    @classmethod
    def of(cls, path: Path, header: Header) -> "_Blocks":
        paths = files_of_passes(path.absolute(), header)
        blocks = cls(tuple(paths), header, math.ceil(len(header.slices) / header.passes))
        # A pass may have room for more slices than any has.
        slice_bytes = blocks.pass_bytes // blocks.slices_per_pass
        room, rest = divmod(header.pass_bytes, slice_bytes)
        if not rest and room > blocks.slices_per_pass:
            blocks = replace(blocks, slices_per_pass=room)
        check_count(header.passes * blocks.rows_per_coil, "readouts")
        is_one_pass = path.stat().st_size == header.start + blocks.pass_bytes
        missing = [own.name for own in paths if not own.is_file()]
        if missing or (is_one_pass and len(paths) < header.passes):
            raise KspaceError(
                f"It holds one of the scan's {header.passes} passes, which have a file each. Put "
                f"{', '.join(missing[:4]) or 'the others'} beside it, under the scanner's names."
            )
        expected = header.start + header.passes // len(paths) * blocks.pass_bytes
        for length in (own.stat().st_size for own in paths):
            check_complete(length, expected)
            if length > expected:
                raise KspaceError(
                    f"It has {length:,} bytes, but its header describes {expected:,}. This "
                    "sequence's layout is not known here: convert it to ISMRMRD with ge_to_ismrmrd."
                )
        return blocks

    @property
    def pass_bytes(self) -> int:
        return self.header.coils * self.rows_per_coil * self.row_bytes

    @property
    def row_bytes(self) -> int:
        return 2 * self.header.samples * self.header.word.itemsize

    @property
    def rows_per_coil(self) -> int:
        return self.slices_per_pass * self.header.echoes * (self.header.rows + 1)

    def fetch(self, rows: Array, coils: slice = slice(None)) -> Iterator[Array]:
        header, rows_per_file = self.header, self.header.coils * self.rows_per_coil
        starts = (self.rows_per_coil * np.arange(header.coils)[coils]).tolist()
        rows_per_file *= header.passes // len(self.paths)
        places = rows[["number", "partition"]].tolist()
        for own, group in itertools.groupby(places, lambda place: place[0] // rows_per_file):
            with self.paths[own].open("rb", buffering=0) as file:
                for number, partition in group:
                    raw, line = bytearray(), number % (header.rows + 1) - 1
                    for start in starts:
                        file.seek(header.start + (start + number % rows_per_file) * self.row_bytes)
                        raw += file.read(self.row_bytes)
                    turns = line * header.alternates + partition * self.partitions_alternate
                    words = (-1) ** turns * np.frombuffer(raw, header.word).astype(np.float32)
                    yield words.view(np.complex64).reshape(len(starts), -1)


def _table(header: Header, blocks: _Blocks) -> tuple[Array, float]:
    """Return a readout for every row but the baselines, and the slices' spacing."""
    passes, places = header.slices["pass"].astype(int), header.slices["place"].astype(int) - 1
    is_inside = (passes >= 0) & (passes < header.passes)
    is_inside &= (places >= 0) & (places < blocks.slices_per_pass)
    if not is_inside.all() or len(set(zip(passes, places, strict=True))) < len(places):
        raise KspaceError("Its table of slices is damaged. Copy the file again.")
    slices, corners = np.zeros(len(places), READOUT), header.slices["corners"][:, 0].astype(float)
    if header.patient_corners is not None:
        _place(slices, header.patient_corners)
    if header.is_3d:
        slices["partition"] = places
        _join_slabs(slices, passes, corners)
    else:  # a time series lists its slices again
        _, first, same = np.unique(corners, axis=0, return_index=True, return_inverse=True)
        slices["slice"] = first[same] if corners.any() else np.arange(len(slices))
        slices["repetition"] = occurrences(slices, ("slice",))
    entry, echo, line = np.indices((len(slices), header.echoes, header.rows)).reshape(3, -1)
    table = slices[entry]
    block = (passes[entry] * header.coils * blocks.slices_per_pass + places[entry]) * header.echoes
    table["number"] = (block + echo) * (header.rows + 1) + 1 + line
    table["echo"], table["line"], table["is_image"] = echo, line, True
    table["coils"], table["samples"] = header.coils, header.samples
    table["centre_partition"] = table["centre_sample"] = NOT_STATED
    table["centre_line"] = header.centre_line or NOT_STATED
    gaps = np.linalg.norm(np.diff(corners, axis=0), axis=1)
    return np.sort(table, order="number"), float(np.median(gaps)) if len(gaps) else 0.0


def _place(slices: Array, corners: Array) -> None:
    """Set each entry's centre and directions. The slices' normal runs in the table's order."""
    sides = corners[:, :0:-1] - corners[:, :1]
    phase, read = (sides / np.linalg.norm(sides, axis=2, keepdims=True)).swapaxes(0, 1)
    normal, slices["position"] = np.cross(read, phase), corners[:, 1:].mean(axis=1)
    step = np.diff(slices["position"][:2], axis=0).sum(axis=0)
    normal *= -1 if normal[0] @ step < 0 else 1
    slices["directions"] = np.nan_to_num(np.stack([normal, phase, read], axis=1))


def _join_slabs(slices: Array, passes: Array, corners: Array) -> None:
    """Give a pass's entries their slab's centre. Passes in one place are sets, and others slabs."""
    slabs: dict[bytes, int] = {}
    for number in np.unique(passes):
        own = np.flatnonzero(passes == number)
        own = own[np.argsort(slices["partition"][own])]
        slices["slice"][own] = slabs.setdefault(corners[own].tobytes(), len(slabs))
        positions = slices["position"][own]
        if slices["directions"][own[0], 0] @ (positions[-1] - positions[0]) < 0:
            slices["directions"][own, 0] *= -1
        slices["position"][own] = positions[len(own) // 2]
    slices["set"] = occurrences(slices, ("slice", "partition"))


def _undo_flips(table: Array, header: Header) -> None:
    """Turn the echoes that ran backwards, along either axis, about the middle of their rows."""
    table["is_reversed"] = np.take(header.flips_read, table["echo"] % 2)
    is_flipped, rows = (
        np.take(header.flips_phase, table["echo"] % 2),
        int(table["line"].max(initial=0)) + 1,
    )
    table["line"][is_flipped] = rows - 1 - table["line"][is_flipped]
    if header.centre_line:
        table["centre_line"][is_flipped] = rows - header.centre_line


def _image_lines(table: Array, header: Header, blocks: _Blocks) -> tuple[Array, list[str]]:
    """Leave out the rows that acceleration skipped, and a fast spin echo's reference train."""
    strength = np.array([np.abs(data).sum() for data in blocks.fetch(table, slice(1))])
    by_line, train, notes = np.bincount(table["line"], strength), header.echo_train, []
    is_kept = strength > 0
    # The reference train has no phase encoding, so it is far stronger than the outer lines.
    if (
        1 < train <= header.rows // 2
        and by_line[-train:].min() > 2 * by_line[-2 * train : -train].max()
    ):
        is_kept &= table["line"] < header.rows - train
        notes.append(f"Its last {train} rows are reference echoes, and were left out.")
    table = table[is_kept]
    if len(table) and not next(blocks.fetch(table[-1:], slice(-1, None))).any():
        notes.append(
            "The file ends in zeros, as after an interrupted copy, so its last coils lack lines."
        )
    return table, notes


def _partitions_alternate(table: Array, blocks: _Blocks) -> bool:
    """Judge by the slab: in the middle, it gives neighbouring partitions the same sign."""
    rows = table[(table["echo"] == 0) & (table["set"] == 0) & (table["slice"] == 0)]
    strength = [np.abs(data).sum() for data in blocks.fetch(rows, slice(1))]
    rows = rows[rows["line"] == np.bincount(rows["line"], strength, 1).argmax()]
    lines = np.array(list(blocks.fetch(rows)), complex)
    return bool(np.vdot(lines[:-1], lines[1:]).real < 0)
