"""Bruker ParaVision folders: fid or rawdata.job0, described by acqp and method."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from napari_kspace.core.bands import stated_bands
from napari_kspace.core.errors import KspaceError
from napari_kspace.core.protocol import PROTON_HZ_PER_TESLA, Fields, header_of, protocol_of
from napari_kspace.io.guards import check_complete, check_count
from napari_kspace.io.loaded import Loaded
from napari_kspace.io.options import ReadOptions
from napari_kspace.io.paths import member
from napari_kspace.io.raw.assembly import offsets
from napari_kspace.io.raw.jcamp import Parameters
from napari_kspace.io.raw.readouts import (
    READOUT,
    Encoding,
    Fetch,
    run_against_gradients,
    with_phase,
)
from napari_kspace.io.raw.sorter import sort_lines
from napari_kspace.io.refusals import NOT_CARTESIAN
from napari_kspace.physics.arrays import Array

_DATA_FILES = ("fid", "rawdata.job0")
_SAMPLE_TYPES = {"GO_32BIT_SGN_INT": "i4", "GO_16BIT_SGN_INT": "i2", "GO_32BIT_FLOAT": "f4"}
_BLOCK_BYTES = 1024
_TO_LPS = (-1, -1, 1)
_WORDS = ("Method", "PULPROG", "NUCLEUS", "ACQ_sw_version", "PVM_SpatDimEnum", "EchoAcqMode")


def folder_of(path: Path) -> Path | None:
    """Return the scan's folder, given it or one of its main files."""
    if path.is_dir():
        return path if any(member(path, name) for name in ("acqp", *_DATA_FILES)) else None
    is_member = path.name.lower() in ("acqp", "method", *_DATA_FILES)
    return path.parent if is_member and member(path.parent, "acqp") else None


def read_bruker(path: Path, options: ReadOptions) -> Loaded:
    folder = folder_of(path) or path
    data = next(filter(None, (member(folder, name) for name in _DATA_FILES)), None)
    acqp, method = member(folder, "acqp"), member(folder, "method")
    if data is None or acqp is None or method is None:
        missing = "fid or rawdata.job0" if data is None else "acqp" if acqp is None else "method"
        raise KspaceError(f"This ParaVision folder lacks its {missing} file. Copy it whole.")
    parameters = Parameters(acqp, method)
    _check_cartesian(parameters)
    samples = _Samples.of(data, parameters)
    table, encoding = _table(parameters, samples), _encoding(parameters)
    notes = []
    if not _place_slices(table, parameters):
        notes.append("Its parameters give no slice positions or directions, only the voxel size.")
    fetch = _centred_on_the_slice(samples.fetch, parameters, encoding)
    scan = sort_lines(data, table, fetch, encoding, bool(options.centred))
    scan = replace(
        scan,
        protocol=_protocol(parameters, scan.kspace.shape[-1]),
        header=header_of(parameters.entries, _WORDS),
    )
    objects, slices = parameters.count("NI"), parameters.count("NSLICES")
    if parameters.word("NSLICES") and objects > slices * parameters.count("ACQ_n_echo_images"):
        notes.append(
            f"It has {slices} slices, so the slice axis also runs through its movie frames or "
            "other contrasts."
        )
    return Loaded(replace(scan, notes=(*scan.notes, *notes)), {"path": folder.absolute()})


@dataclass(frozen=True)
class _Samples:
    """The data file: one block for each readout, with every coil's samples and maybe padding."""

    path: Path
    word: np.dtype[np.generic]
    coils: int
    count: int
    block: int

    @classmethod
    def of(cls, path: Path, parameters: Parameters) -> "_Samples":
        order = ">" if parameters.word("BYTORDA") == "big" else "<"
        stored = parameters.word("GO_raw_data_format") or "GO_32BIT_SGN_INT"
        if stored not in _SAMPLE_TYPES:
            raise KspaceError(f"Its sample type {stored[:40]!r} is unknown. Export it as DICOM.")
        is_double = "STORE_64bit_float" in parameters.word("ACQ_ScanPipeJobSettings").split(")")[0]
        word = np.dtype(order + ("f8" if is_double else _SAMPLE_TYPES[stored]))
        coils = parameters.count("PVM_EncNReceivers")
        is_job = path.name.lower() != "fid"
        job = re.match(r"\((\d{1,9}),", parameters.word("ACQ_jobs")) if is_job else None
        count = (int(job[1]) if job else int(parameters.numbers("ACQ_size")[0])) // 2
        block = 2 * word.itemsize * coils * count
        if not is_job and parameters.word("GO_block_size") == "Standard_KBlock_Format":
            block += -block % _BLOCK_BYTES
        return cls(path.absolute(), word, coils, count, block)

    def fetch(self, rows: Array) -> Iterator[Array]:
        with self.path.open("rb") as file:
            for number in rows["number"].tolist():
                file.seek(number * self.block)
                words = np.frombuffer(file.read(self.block), self.word, 2 * self.coils * self.count)
                yield words.astype(np.float32).view(np.complex64).reshape(self.coils, -1)


def _check_cartesian(parameters: Parameters) -> None:
    name = parameters.word("Method").split(":")[-1]
    words = set(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower()))
    if words & {"ute", "zte", "spiral", "radial"}:
        raise KspaceError(f"Its method, {name[:40]}, is radial or spiral. {NOT_CARTESIAN}")
    if "epi" in words or "Spectroscopic" in parameters.word("ACQ_dim_desc"):
        raise KspaceError(
            f"Its method, {name[:40]}, is echo-planar or spectroscopic, which is not read from "
            "ParaVision. Export its images as DICOM or NIfTI."
        )


def _table(parameters: Parameters, samples: _Samples) -> Array:
    lines, partitions = _all_steps(parameters)
    objects = parameters.numbers("ACQ_obj_order", 0).astype(int)
    # ParaVision 360 leaves the phase factor at 1.
    train = max(parameters.count("ACQ_phase_factor"), parameters.count("ACQ_rare_factor"))
    echoes = parameters.count("ACQ_n_echo_images")
    if len(lines) % train or sorted(objects) != list(range(parameters.count("NI"))):
        raise KspaceError("Its lines do not fit its echo trains or slices. Export it as DICOM.")
    # The loops of the acquisition, the outermost first.
    loops = (parameters.count("NR"), len(lines) // train, len(objects), train)
    check_count(math.prod(loops), "readouts")
    length, expected = samples.path.stat().st_size, math.prod(loops) * samples.block
    check_complete(length, expected)
    if length > expected:
        raise KspaceError(
            f"{samples.path.name} has {length:,} bytes, but its parameters describe {expected:,}. "
            "This method's layout is not known here: export its images as DICOM or NIfTI."
        )
    repetition, shot, place, echo = np.indices(loops).reshape(len(loops), -1)
    table = np.zeros(len(shot), READOUT)
    table["number"], table["is_image"], table["repetition"] = np.arange(len(shot)), True, repetition
    table["slice"], table["echo"] = np.divmod(objects[place], echoes)
    for name, steps in (("line", lines), ("partition", partitions)):
        table[name], table[f"centre_{name}"] = (
            (steps - steps.min())[shot * train + echo],
            -steps.min(),
        )
    if train > 1:
        table["shot"] = 1 + shot
    table["coils"], table["samples"] = samples.coils, samples.count
    table["centre_sample"] = round(
        samples.count * parameters.numbers("PVM_EchoPosition", 50)[0] / 100
    )
    if parameters.word("EchoAcqMode") == "allEchoes":
        table["is_reversed"] = table["echo"] % 2
    return table


def _place_slices(table: Array, parameters: Parameters) -> bool:
    """Set each readout's position and directions, if the parameters give them."""
    counts = parameters.numbers("PVM_SPackArrNSlices", 1).astype(int)
    frames = parameters.numbers("PVM_SPackArrGradOrient", 0)
    if (
        frames.size != 9 * len(counts)
        or counts.min() < 1
        or counts.sum() != table["slice"].max() + 1
    ):
        return False
    # The rows of a package's frame are its read, phase and slice gradients.
    directions = np.repeat(frames.reshape(-1, 3, 3)[:, ::-1] * _TO_LPS, counts, axis=0)
    shifts = [_offsets(parameters, name)[table["slice"]] for name in ("slice", "phase1", "read")]
    table["directions"] = directions[table["slice"]]
    table["position"] = np.einsum("ar,rax->rx", shifts, table["directions"])
    run_against_gradients(table)
    return True


def _offsets(parameters: Parameters, axis: str) -> Array:
    """Return each slice's distance from the isocentre along a gradient, in mm."""
    return np.resize(parameters.numbers(f"ACQ_{axis}_offset", 0), parameters.count("NI"))


def _centred_on_the_slice(fetch: Fetch, parameters: Parameters, encoding: Encoding) -> Fetch:
    """Apply the offsets along the phase axes. The receiver has applied the one along read."""
    turns = {
        counter: _offsets(parameters, axis) / (fov or np.inf)
        for counter, axis, fov in zip(
            ("partition", "line"), ("slice", "phase1"), encoding.fov, strict=False
        )
    }
    return with_phase(
        fetch, lambda rows: np.sum([offsets(rows, n) * turns[n][rows["slice"]] for n in turns], 0)
    )


def _all_steps(parameters: Parameters) -> tuple[Array, Array]:
    """Return the line and the partition of each phase step, in the order measured."""
    # ParaVision 360 lists them in pairs, which allows CAIPIRINHA and elliptical scans.
    lines, partitions = (parameters.numbers(f"PVM_EncGenSteps{n}", 0).astype(int) for n in (1, 2))
    if not len(lines) == len(partitions) > 1:
        encoded = parameters.numbers("PVM_EncMatrix").astype(int)
        lines, partitions = (_steps(parameters, axis, encoded) for axis in (1, 2))
        check_count(len(lines) * len(partitions), "phase steps")
        lines, partitions = np.tile(lines, len(partitions)), np.repeat(partitions, len(lines))
    check_count(int(max(np.ptp(lines), np.ptp(partitions))), "phase steps")
    return lines, partitions


def _steps(parameters: Parameters, axis: int, encoded: Array) -> Array:
    """Return the distance of each phase step from the centre, in the order measured."""
    size = int(encoded[axis]) if axis < len(encoded) else 1
    check_count(size, "phase steps")
    if size <= 1:
        return np.zeros(1, int)
    return parameters.numbers(f"PVM_EncSteps{axis}", list(np.arange(size) - size // 2)).astype(int)


def _encoding(parameters: Parameters) -> Encoding:
    final, fov = parameters.numbers("PVM_Matrix"), parameters.numbers("PVM_Fov", [0, 0, 0])
    oversampling = parameters.numbers("PVM_AntiAlias", [1, 1, 1])[: len(final)]
    thickness = parameters.numbers("PVM_SliceThick", 0)
    if parameters.count("PVM_SPackArrNSlices") > 1:  # their spacing includes the gap
        thickness = parameters.numbers("PVM_SPackArrSliceDistance", thickness.tolist())
    samples, lines, partitions = (
        np.round(np.append(final * oversampling, 1)[:3]).astype(int).tolist()
    )
    width, height, depth = np.append(fov[: len(final)] * oversampling, thickness)[:3].tolist()
    return Encoding(
        matrix=(partitions, lines, samples),
        fov=(depth, height, width),
        displayed_fov=(float(fov[1]), float(fov[0])),
        displayed_depth=float(fov[2]) if len(final) > 2 else 0,
        bands=stated_bands(parameters.count("PVM_MbEncAccelFactor")),
    )


def _protocol(parameters: Parameters, columns: int) -> Fields:
    def listed(*names: str) -> list[str]:
        return next(filter(None, map(parameters.word, names)), "").split()

    is_proton = parameters.word("NUCLEUS") in ("", "1H")
    return protocol_of(
        sequence=parameters.word("Method").split(":")[-1],
        field_strength_t=is_proton * 1e6 * parameters.numbers("BF1", 0) / PROTON_HZ_PER_TESLA,
        repetition_time_ms=listed("PVM_RepetitionTime", "ACQ_repetition_time"),
        echo_times_ms=listed("EffectiveTE", "ACQ_echo_time", "PVM_EchoTime"),
        inversion_time_ms=listed("ACQ_inversion_time"),
        flip_angle_deg=listed("ACQ_flip_angle"),
        bandwidth_hz_per_pixel=parameters.numbers("PVM_EffSWh", 0) / columns,
        echo_train_length=listed("ACQ_rare_factor"),
    )
