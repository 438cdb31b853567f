"""Varian and Agilent folders: fid, described by procpar."""

import math
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.protocol import Fields, header_of, protocol_of
from napari_kspace.io.guards import check_complete, check_count
from napari_kspace.io.loaded import Loaded
from napari_kspace.io.options import ReadOptions
from napari_kspace.io.paths import member
from napari_kspace.io.placement import UNCHECKED_DIRECTIONS, magnet_to_patient
from napari_kspace.io.raw.assembly import offsets
from napari_kspace.io.raw.procpar import Procpar
from napari_kspace.io.raw.readouts import NOT_STATED, READOUT, Encoding, Fetch, with_phase
from napari_kspace.io.raw.sorter import sort_lines
from napari_kspace.io.refusals import NOT_CARTESIAN
from napari_kspace.physics.arrays import Array

_FILE_HEADER = struct.Struct(">6i2hi")
_BLOCK_HEADER_BYTES = 28
_IS_FLOAT = 0x8
_MM_PER_CM = 10
_GAUSS_PER_TESLA = 1e4
_WORDS = ("seqfil", "seqcon", "apptype", "array", "orient", "rcvrs", "tn")


def folder_of(path: Path) -> Path | None:
    """Return the scan's folder, given it or one of its main files."""
    if path.is_dir():
        is_named = (
            path.suffix.lower() == ".fid" and member(path, "fid") and not member(path, "acqp")
        )
        return path if is_named or member(path, "procpar") else None
    return folder_of(path.parent) if path.name.lower() in ("fid", "procpar") else None


def read_agilent(path: Path, options: ReadOptions) -> Loaded:
    folder = folder_of(path) or path
    data, procpar = member(folder, "fid"), member(folder, "procpar")
    if data is None or procpar is None:
        raise KspaceError(
            f"This Varian or Agilent folder lacks its {'fid' if data is None else 'procpar'} file. "
            "Open the scan's whole .fid folder."
        )
    parameters = Procpar(procpar)
    _check_cartesian(parameters)
    traces = _Traces.of(data, max(parameters.word("rcvrs").count("y"), 1))
    table, notes = _table(parameters, traces)
    is_guessed = bool(_table_name(parameters) or table["shot"].any())
    encoding = replace(_encoding(parameters), may_be_unordered=is_guessed)
    notes += _place(table, parameters)
    fetch = _centred_on_the_slice(traces.fetch, parameters, notes)
    scan = sort_lines(data, table, fetch, encoding, bool(options.centred))
    words = {name: parameters.word(name) for name in _WORDS}
    scan = replace(
        scan,
        protocol=_protocol(parameters, scan.kspace.shape[-1]),
        header=header_of(parameters.numeric | words, _WORDS),
    )
    return Loaded(replace(scan, notes=(*notes, *scan.notes)), {"path": folder.absolute()})


@dataclass(frozen=True)
class _Traces:
    """The fid file: blocks of readouts, one block for each coil in turn."""

    path: Path
    word: np.dtype[np.generic]
    coils: int
    blocks: int
    per_block: int
    samples: int
    skipped: int

    @classmethod
    def of(cls, path: Path, coils: int) -> "_Traces":
        length = path.stat().st_size
        check_complete(length, _FILE_HEADER.size)
        with path.open("rb") as file:
            header = _FILE_HEADER.unpack(file.read(_FILE_HEADER.size))
        blocks, traces, words, size, _, block_bytes, _, status, headers = header
        skipped = block_bytes - traces * words * size
        is_sound = size in (2, 4) and skipped == (headers & 0xFFFF) * _BLOCK_HEADER_BYTES
        if not is_sound or min(blocks, traces, words // 2) < 1 or blocks % coils:
            raise KspaceError("The header of its fid is damaged. Copy the folder again.")
        check_count(blocks * traces // coils, "readouts")
        check_complete(length, _FILE_HEADER.size + blocks * block_bytes)
        word = np.dtype(f">{'f' if status & _IS_FLOAT else 'i'}{size}")
        return cls(path.absolute(), word, coils, blocks // coils, traces, words // 2, skipped)

    def fetch(self, rows: Array) -> Iterator[Array]:
        size = 2 * self.samples * self.word.itemsize
        block_bytes = self.skipped + self.per_block * size
        with self.path.open("rb") as file:
            for number, is_reversed in rows[["number", "is_reversed"]].tolist():
                block, trace = divmod(number, self.per_block)
                raw = bytearray()
                for own in range(block * self.coils, (block + 1) * self.coils):
                    file.seek(_FILE_HEADER.size + own * block_bytes + self.skipped + trace * size)
                    raw += file.read(size)
                words = np.frombuffer(raw, self.word).astype(np.float32)
                data = words.view(np.complex64).reshape(self.coils, -1)
                # The echo is at sample n // 2 either way, which must stay so after the flip.
                yield np.roll(data, self.samples % 2 - 1, axis=-1) if is_reversed else data


def _check_cartesian(parameters: Procpar) -> None:
    name = parameters.word("seqfil")[:40]
    kind = f"{name} {parameters.word('apptype')}".lower()
    if re.search(r"radial|spiral|swift|(?<![a-z])[uz]te", kind):
        raise KspaceError(f"Its sequence, {name}, is radial or spiral. {NOT_CARTESIAN}")
    if re.search("epi|csi", kind) or parameters.count("nv") < 2:
        raise KspaceError(
            f"Its sequence, {name}, is echo-planar or spectroscopic, which is not read from "
            "Varian or Agilent. Export its images as DICOM or NIfTI."
        )


def _table(parameters: Procpar, traces: _Traces) -> tuple[Array, list[str]]:
    loops, train, notes = _loops(parameters, traces)
    counters = dict.fromkeys(
        ("line", "partition", "echo", "slice", "set", "place"), np.zeros(1, int)
    )
    indices = np.indices([size for _, size in loops]).reshape(len(loops), -1)
    for (name, size), index in zip(loops, indices, strict=True):
        counters[name] = counters[name] * size + index
    table = np.zeros(indices.shape[1], READOUT)
    table["number"], table["is_image"] = np.arange(len(table)), True
    table["coils"], table["samples"] = traces.coils, traces.samples
    for name in ("partition", "echo", "set"):
        table[name] = counters[name]
    table["slice"] = np.argsort(np.argsort(parameters.numbers("pss", 0)))[counters["slice"]]
    table["centre_line"] = table["centre_partition"] = table["centre_sample"] = NOT_STATED
    table["line"] = counters["line"] * train + counters["place"]
    if len(steps := parameters.numbers("pelist", 0).astype(int)) == parameters.count("nv"):
        check_count(int(np.ptp(steps)), "phase steps")
        table["line"] = (steps - steps.min())[table["line"]]
    elif name := _table_name(parameters):
        notes.append(
            f"Its line order is in the scanner's table {name[:40]}, which is not read. The lines "
            "were taken in the order measured."
        )
    if train > 1:
        table["shot"] = 1 + table["partition"] * parameters.count("nv") + counters["line"]
    flips = parameters.word("altecho_reverse")  # along read, then along phase
    is_second = table["echo"] % 2 == 1
    if flips[:1] == "y" or parameters.word("readrev") in ("1", "y"):
        table["is_reversed"] = is_second
    if flips[1:2] == "y":
        lines = int(table["line"].max()) + 1
        table["line"][is_second] = (lines - lines % 2 - table["line"][is_second]) % lines
    return table, notes


def _place(table: Array, parameters: Procpar) -> list[str]:
    """Set each readout's position and directions, from the Euler angles and the offsets."""
    names = ("psi", "phi", "theta", "pro", "ppe", "ppe2")
    values = [np.unique(parameters.numbers(name, 0)) for name in names]
    if not all(map(parameters.words, names[:3])) or max(map(len, values)) > 1:
        return []
    *angles, along_read, along_phase, along_slab = np.concatenate(values).tolist()
    (cos_psi, cos_phi, cos), (sin_psi, sin_phi, sin) = (
        np.cos(np.radians(angles)),
        np.sin(np.radians(angles)),
    )
    level, rising = np.array([cos_psi, sin_psi, 0]), np.array([-cos * sin_psi, cos * cos_psi, -sin])
    normal = np.array([-sin * sin_psi, sin * cos_psi, cos])
    frame = [normal, sin_phi * rising - cos_phi * level, -sin_phi * level - cos_phi * rising]
    entry, posture = (parameters.word(f"position{n}").lower() for n in (1, 2))
    side = next((word for word in ("prone", "left", "right") if word in posture), "")
    directions = frame @ magnet_to_patient("feet" in entry, side).T
    heights = np.sort(parameters.numbers("pss", 0))
    if is_3d := bool(table["partition"].any()):
        heights += along_slab - heights.mean()
    centres = np.outer(heights, directions[0]) + (-along_phase, along_read) @ directions[1:]
    table["position"] = _MM_PER_CM * centres[table["slice"]]
    # Along both phase axes, the image runs against its offset.
    table["directions"] = directions * [[-1 if is_3d else 1], [1], [1]]
    unstated = "It does not say how the subject lay, so head first and supine are assumed."
    return [UNCHECKED_DIRECTIONS, *[unstated] * (not (entry and posture))]


def _centred_on_the_slice(fetch: Fetch, parameters: Procpar, notes: list[str]) -> Fetch:
    """Apply the offsets along the phase axes. The receiver has applied the one along read."""
    turns = {}
    for counter, offset, length in (("line", "ppe", "lpe"), ("partition", "ppe2", "lpe2")):
        values, fov = np.unique(parameters.numbers(offset, 0)), parameters.numbers(length, 0)[0]
        if len(values) > 1:
            notes.append(f"Its offset {offset} is arrayed, and was not applied.")
        elif values[0] and fov:
            turns[counter] = values[0] / fov
    if not turns:
        return fetch
    return with_phase(fetch, lambda rows: np.sum([offsets(rows, n) * turns[n] for n in turns], 0))


def _table_name(parameters: Procpar) -> str:
    name = parameters.word("petable")
    return "" if name == "n" else name


def _loops(parameters: Procpar, traces: _Traces) -> tuple[list[tuple[str, int]], int, list[str]]:
    """Return the loops, the outermost first, with the echo train's length and notes."""
    # Each letter says whether a loop runs inside a block ("c"), across blocks ("s") or not at all.
    kinds = dict(
        zip(("echo", "slice", "line", "partition"), parameters.word("seqcon"), strict=False)
    )
    train = parameters.count("etl")
    # A sequence with segments counts them too, and another may merely have inherited etl.
    segments = parameters.numbers("nseg", parameters.count("nv") // train)[0]
    train = train if segments * train == parameters.count("nv") else 1
    sizes = {
        "partition": parameters.count("nv2"),
        "line": parameters.count("nv") // train,
        "slice": len(parameters.numbers("pss", 0)),
        "echo": parameters.count("ne"),
    }
    across = [(name, sizes[name]) for name in ("partition", "line") if kinds.get(name) == "s"]
    notes = []
    for group in re.findall(r"\([^)]*\)|\w+", parameters.word("array")):
        names = re.findall(r"\w+", group)
        if values := parameters.words(names[0]):
            across.append(("slice" if "pss" in names else "set", len(values)))
            listing = ", ".join(values[:16]) + ", ..." * (len(values) > 16)
            notes += [f"The set axis runs through {names[0]}: {listing}."] * ("pss" not in names)
    inside = [(name, size) for name, size in sizes.items() if kinds.get(name) == "c"]
    inside.append(("place", train))
    expected = tuple(math.prod(size for _, size in loops) for loops in (across, inside))
    if expected != (traces.blocks, traces.per_block):
        raise KspaceError(
            f"Its fid has {traces.blocks:,} blocks of {traces.per_block:,} readouts for each coil, "
            f"but procpar describes {expected[0]:,} of {expected[1]:,}. The scan was stopped, or "
            "this sequence's layout is not known here: export its images as DICOM or NIfTI."
        )
    return across + inside, train, notes


def _encoding(parameters: Procpar) -> Encoding:
    width, height, slab = (_MM_PER_CM * parameters.numbers(n, 0)[0] for n in ("lro", "lpe", "lpe2"))
    gaps = _MM_PER_CM * np.diff(np.sort(parameters.numbers("pss", 0)))
    thickness = np.median(gaps) if gaps.any() else parameters.numbers("thk", 0)[0]
    is_3d = parameters.word("seqcon")[3:4] in ("c", "s") and parameters.count("nv2") > 1
    return Encoding(fov=(slab if is_3d else thickness, height, width))


def _protocol(parameters: Procpar, columns: int) -> Fields:
    te, tr, ti = (1e3 * parameters.numbers(name, 0) for name in ("te", "tr", "ti"))
    if (echoes := parameters.count("ne")) > 1:
        listed = parameters.numbers("TE", 0)  # in ms, where the sequence fills it in
        te = listed if len(listed) == echoes else listed[:0]
    return protocol_of(
        sequence=parameters.word("seqfil"),
        field_strength_t=parameters.numbers("B0", 0) / _GAUSS_PER_TESLA,
        repetition_time_ms=tr,
        echo_times_ms=te,
        inversion_time_ms=ti * (parameters.word("ir") == "y"),
        flip_angle_deg=parameters.words("flip1"),
        bandwidth_hz_per_pixel=parameters.numbers("sw", 0) / columns,
        echo_train_length=parameters.words("etl"),
    )
