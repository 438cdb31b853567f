"""The files beside a NIfTI image, as BIDS and dcm2niix name them."""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.protocol import Fields, header_of, protocol_of
from napari_kspace.core.provenance import stem_of
from napari_kspace.core.scan import Scan
from napari_kspace.core.version import VERSION
from napari_kspace.io.export import Export
from napari_kspace.io.paths import beside
from napari_kspace.io.text import decoded

_SUFFIXES = (".json", ".bval", ".bvec")
_MOST_BYTES = 2**24
# BIDS' name for each number of the protocol, and our units in one of its own.
_BIDS = {
    "field_strength_t": ("MagneticFieldStrength", 1),
    "repetition_time_ms": ("RepetitionTime", 1e3),
    "echo_times_ms": ("EchoTime", 1e3),
    "inversion_time_ms": ("InversionTime", 1e3),
    "flip_angle_deg": ("FlipAngle", 1),
    "bandwidth_hz_per_pixel": ("PixelBandwidth", 1),
    "echo_train_length": ("EchoTrainLength", 1),
}
_OUR_NAME = "napari-kspace"
WORDS = (
    "Manufacturer", "ManufacturersModelName", "MRAcquisitionType", "PhaseEncodingDirection",
    "ScanningSequence", "SequenceName", "SequenceVariant", "SliceEncodingDirection",
)  # fmt: skip


def sidecar_files(image: Path) -> dict[str, Path]:
    found = {suffix: beside(image, suffix, stem_of(image)) for suffix in _SUFFIXES}
    return {suffix: file for suffix, file in found.items() if file}


def read_sidecars(image: Path) -> dict[str, bytes]:
    files = sidecar_files(image)
    for file in files.values():
        if file.stat().st_size > _MOST_BYTES:
            raise KspaceError(
                f"{file.name} is over the limit of {_MOST_BYTES:,} bytes. Move it away."
            )
    return {suffix: file.read_bytes() for suffix, file in files.items()}


def description_in(sidecars: dict[str, bytes]) -> tuple[dict[str, Any], list[str]]:
    """Return the JSON file's entries, or a note on why there are none."""
    where = ""
    try:
        entries = json.loads(decoded(sidecars.get(".json", b"{}")))
    except json.JSONDecodeError as error:
        entries, where = None, f" at line {error.lineno}"
    except (ValueError, RecursionError):
        entries = None
    if isinstance(entries, dict):
        return entries, []
    return {}, [f"Its JSON file is damaged{where}, so its directions and encoding were not used."]


def protocol_in(description: dict[str, Any]) -> Fields:
    numbers = {}
    for ours, (theirs, unit) in _BIDS.items():
        with suppress(TypeError, ValueError, OverflowError):
            numbers[ours] = unit * np.array(description.get(theirs), float)
    return protocol_of(sequence=description.get("SequenceName"), **numbers)


def description_of(export: Export, axes: tuple[int, int, int]) -> dict[str, Any]:
    """Return a sidecar's entries. `axes` are the file's of the slices, the rows and the columns."""
    scan, content = export.scan, export.content
    lines = export.plane_shape[-1 if scan.geometry.read_first else -2]
    entries: dict[str, Any] = {"SequenceName": scan.protocol.get("sequence")}
    for ours, (theirs, unit) in _BIDS.items():
        values = [float(f"{value / unit:.7g}") for value in np.ravel(scan.protocol.get(ours, ()))]
        entries[theirs] = values[0] if len(values) == 1 else values
    geometry = scan.geometry
    phase_axis = "ijk"[axes[1 + geometry.read_first]]
    entries |= {
        "EchoTrainLength": scan.protocol.get("echo_train_length"),
        "MRAcquisitionType": scan.encoding and scan.encoding.upper(),
        # Only EPI tells the direction's sign.
        "PhaseEncodingAxis": geometry.knows_phase_axis and not geometry.mm_per_hz and phase_axis,
        **_epi_entries(scan, phase_axis, lines),
        "Units": content == "phase" and "rad",
        "ConversionSoftware": _OUR_NAME,
        "ConversionSoftwareVersion": VERSION,
    }
    return {name: value for name, value in entries.items() if value}


def _epi_entries(scan: Scan, phase_axis: str, lines: int) -> dict[str, Any]:
    """Return what the correction of distortion and of slice timing need."""
    if not (mm_per_hz := scan.geometry.mm_per_hz):
        return {}
    spacing = abs(mm_per_hz) / (lines * scan.geometry.spacing("phase"))
    times = _slice_times(scan)
    bands = len(times) // max(len(set(times)), 1)
    return {
        "PhaseEncodingDirection": phase_axis + "-" * (mm_per_hz < 0),
        "EffectiveEchoSpacing": float(f"{spacing:.6g}"),
        "TotalReadoutTime": float(f"{spacing * (lines - 1):.6g}"),
        "SliceTiming": times,
        "MultibandAccelerationFactor": bands > 1 and bands,
    }


def _slice_times(scan: Scan) -> list[float]:
    """Return when each slice of the first volume began, if each took a single shot."""
    table = scan.readouts
    if table is None or table.time is None or table.partition is not None or scan.shots is not None:
        return []
    count = table.stack[-1] if scan.leading_axes[-1:] == ("slice",) else 0
    starts, is_first = np.full(count, np.inf), table.plane < count
    np.minimum.at(starts, table.plane[is_first], table.time[is_first])
    return np.round(starts - starts.min(), 4).tolist() if count and starts.max() < np.inf else []


def is_ours(file: Path) -> bool:
    """Whether it is a sidecar that `description_of` filled."""
    if file.suffix != ".json" or not file.is_file() or file.stat().st_size > _MOST_BYTES:
        return False
    return description_in({".json": file.read_bytes()})[0].get("ConversionSoftware") == _OUR_NAME


def fields_in(description: dict[str, Any]) -> Fields:
    kept = {n: v for n, v in description.items() if n in WORDS or not isinstance(v, str | dict)}
    return header_of({name: json.dumps(v).strip('"') for name, v in kept.items()}, WORDS)


def phase_name(magnitude: Path) -> Path:
    stem = stem_of(magnitude)
    other = stem.replace("part-mag", "part-phase") if "part-mag" in stem else f"{stem}_ph"
    return magnitude.with_name(other + magnitude.name[len(stem) :])


def magnitude_and_phase(image: Path) -> tuple[Path, Path] | None:
    """Find the pair that an image belongs to."""
    stem = stem_of(image)
    other = re.sub("_ph$", "", stem.replace("part-phase", "part-mag"))
    magnitude = image.with_name(other + image.name[len(stem) :])
    pair = magnitude, phase_name(magnitude)
    return pair if image in pair and all(file.is_file() for file in pair) else None
