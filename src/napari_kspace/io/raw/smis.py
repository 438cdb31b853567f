"""MR Solutions (SMIS) .MRD files: a short header, the samples, then the PPR parameters as text."""

import math
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.protocol import header_of, protocol_of
from napari_kspace.io.guards import check_complete, check_count
from napari_kspace.io.loaded import Loaded
from napari_kspace.io.options import ReadOptions
from napari_kspace.io.raw.line_order import spread_of
from napari_kspace.io.raw.readouts import NOT_STATED, READOUT, Encoding
from napari_kspace.io.raw.sorter import sort_lines
from napari_kspace.io.refusals import NOT_CARTESIAN
from napari_kspace.physics.arrays import Array

_HEADER_BYTES, _PATH_BYTES, _MOST_TEXT = 512, 120, 2**20
_WORDS, _COMPLEX = ("u1", "i1", "<i2", "<i2", "<i4", "<f4", "<f8"), 0x10
_LOOPS = ("repetition", "echo", "slice", "line", "partition")
_NUMBER = re.compile(r"(?<![\w.])-?\d+\.?\d*(?![\w.])")
_DWELL_UNIT = 1e-7  # seconds


def is_smis(head: bytes) -> bool:
    if len(head) < _HEADER_BYTES:
        return False
    sizes, kind = _sizes(head), struct.unpack_from("<H", head, 18)[0]
    return all(0 < size <= 2**20 for size in sizes) and kind & ~_COMPLEX < len(_WORDS)


def read_smis(path: Path, options: ReadOptions) -> Loaded:
    with path.open("rb") as file:
        head, length = file.read(_HEADER_BYTES), path.stat().st_size
        file.seek(max(length - _MOST_TEXT, _HEADER_BYTES))
        text = file.read().rstrip(b"\0").rpartition(b"\0")[2].decode("latin-1")
    (*loops, samples), (kind,) = _sizes(head), struct.unpack_from("<H", head, 18)
    if not kind & _COMPLEX:
        raise KspaceError("It holds real values, as an image does. Open the scan's .MRD file.")
    word, count = np.dtype(_WORDS[kind & ~_COMPLEX]), math.prod(loops)
    check_count(count, "readouts")
    block, parameters = 2 * samples * word.itemsize * count, _parameters(text)
    check_complete(length, _HEADER_BYTES + block + _PATH_BYTES)
    # The path's padding ends where the parameters start.
    blocks, rest = divmod(length - len(text) - _PATH_BYTES - _HEADER_BYTES, block)
    if not parameters or not blocks or rest >= 2 * samples * word.itemsize:
        raise KspaceError(
            "No parameters follow a whole number of its data blocks, so it is cut short or "
            "damaged. Copy it again."
        )

    def number(name: str, default: float = 0) -> float:
        return float(parameters[name][-1]) if parameters.get(name) else default

    if number("radial_on"):
        raise KspaceError(f"Its readouts are radial. {NOT_CARTESIAN}")
    coils = blocks if blocks == number("NO_RECEIVERS") else 1
    check_count(count * blocks, "readouts")
    table = np.zeros(count * blocks // coils, READOUT)
    places = np.indices((blocks // coils, *loops)).reshape(1 + len(loops), -1)
    for name, values in zip(("set", *_LOOPS), places, strict=True):
        table[name] = values
    table["number"], table["is_image"] = np.arange(len(table)), True
    table["coils"], table["samples"] = coils, samples
    table["centre_line"] = table["centre_partition"] = table["centre_sample"] = NOT_STATED
    stored = _Samples(path.absolute(), word, samples, count, coils)
    notes = [f"Its {blocks} data blocks share the set axis. They may be coils."] * (blocks > coils)
    notes += _undo_centric_order(table, stored)
    width, thickness = number("FOV"), number("SLICE_THICKNESS")
    spacing = number("SLICE_SEPARATION") if loops[2] > 1 and loops[4] == 1 else 0
    fov = (spacing or thickness, width * number("FOVf", 8) / 8, width)
    encoding = Encoding(fov=fov, may_be_unordered=True)
    scan = sort_lines(path, table, stored.fetch, encoding, bool(options.centred))
    dwell = float(next(iter(parameters.get("SAMPLE_PERIOD", ())), 0)) * _DWELL_UNIT
    protocol = protocol_of(
        sequence=next(iter(re.findall(r"(?im)^:PPL .*?([^\\/\s]+)\.ppl", text)), None),
        repetition_time_ms=number("tr"),
        echo_times_ms=[number("te")] * (loops[1] == 1),
        flip_angle_deg=number("alpha"),
        bandwidth_hz_per_pixel=dwell and 1 / (dwell * scan.kspace.shape[-1]),
        echo_train_length=number("VIEWS_PER_SEGMENT"),
    )
    header = header_of(parameters)
    return Loaded(replace(scan, notes=(*notes, *scan.notes), protocol=protocol, header=header))


@dataclass(frozen=True)
class _Samples:
    """Each coil has a block of `count` readouts."""

    path: Path
    word: np.dtype[np.generic]
    samples: int
    count: int
    coils: int

    def fetch(self, rows: Array) -> Iterator[Array]:
        size = 2 * self.samples * self.word.itemsize
        with self.path.open("rb") as file:
            for number in rows["number"].tolist():
                raw = bytearray()
                for coil in range(self.coils):
                    file.seek(_HEADER_BYTES + (coil * self.count + number) * size)
                    raw += file.read(size)
                words = np.frombuffer(raw, self.word).astype(np.float32)
                yield words.view(np.complex64).reshape(self.coils, -1)


def _sizes(head: bytes) -> tuple[int, ...]:
    """Return those of the `_LOOPS`, then the samples."""
    samples, lines, partitions, slices = struct.unpack_from("<4i", head)
    echoes, experiments = struct.unpack_from("<2i", head, 152)
    return experiments, echoes, slices, lines, partitions, samples


def _parameters(text: str) -> dict[str, list[str]]:
    """Return the numbers of each entry. A sequence's own variables go by their names."""
    entries = re.findall(r"(?m)^:(?:VAR\w* )?(\w+)(.*)", text.replace("\r", "\n"))
    return {
        name: _NUMBER.findall(rest.partition('"')[0])
        for name, rest in entries
        if name not in ("PPL", "EDITTEXT", "AcquisitionStartTime")
    }


def _undo_centric_order(table: Array, stored: _Samples) -> list[str]:
    """Renumber an axis that starts in the middle and alternates outwards, if the data say so."""
    outer = ("set", "repetition", "echo")
    rows = table[np.all([table[name] == 0 for name in outer], axis=0)]
    rows, notes = rows[rows["slice"] == rows["slice"].max() // 2], []
    energies = np.array([np.linalg.norm(data.astype(complex)) ** 2 for data in stored.fetch(rows)])
    for name in ("line", "partition"):
        steps = np.arange(rows[name].max() + 1)
        centric = len(steps) // 2 + np.where(steps % 2, -(steps + 1) // 2, steps // 2)
        # Signal at both ends of the linear order, or at its start, gathers in the centric one.
        if len(steps) > 2 and spread_of(centric[rows[name]], energies) < spread_of(
            rows[name], energies
        ):
            table[name] = centric[table[name]]
            notes.append(f"Guessed from the data that its {name}s were taken in centric order.")
    return notes
