"""ISMRMRD's XML header, read leniently: real ones break the schema, and some are not even XML."""

import html
import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_kspace.core.bands import stated_bands
from napari_kspace.core.errors import KspaceError
from napari_kspace.core.protocol import PROTON_HZ_PER_TESLA, Fields, header_of, protocol_of
from napari_kspace.core.scan import Scan
from napari_kspace.io import hdf5_heap
from napari_kspace.io.guards import check_count
from napari_kspace.io.raw.physiology import SIEMENS_TICK
from napari_kspace.io.raw.readouts import Encoding, Trapezoid

_OVERSAMPLED = 1.4  # samples for each column: between none and twofold, which a short echo lessens
_ROUNDING = 1.01  # a field of view within this factor of the displayed one is the same
_STRONGEST_FIELD = 30  # tesla. Some writers give gauss or millitesla.
_SIZES = ("matrixSize", "fieldOfView_mm")
_PARTS = ("acquisitionSystemInformation", "experimentalConditions", "sequenceParameters")
_WORDS = (".systemVendor", ".systemModel", ".trajectory", ".calibrationMode", ".sequence_type")
_TAG, _DEEPEST = r"<(/?)(?:\w+:)?(\w+)[^<>]*?(/?)>([^<]*)", 8


def text_of(dataset: Any) -> str:
    import h5py

    # HDF5 crashes on a variable-length type that is damaged into something other than text.
    if dataset.dtype.kind == "O" and h5py.check_string_dtype(dataset.dtype) is None:
        raise KspaceError("Its XML header is damaged. Copy or export it again.")
    check_count(dataset.size * dataset.dtype.itemsize, "bytes of XML")
    if dataset.dtype.kind == "O" and (rows := hdf5_heap.stored_rows(dataset)) is not None:
        pointers = hdf5_heap.field_of(rows, 0, hdf5_heap.POINTER)
        hdf5_heap.check_pointers(Path(dataset.file.filename), pointers, item_bytes=1)
    stored = np.ravel(dataset[()])
    if stored.dtype.kind in "iu":
        return stored.tobytes().decode(errors="replace")
    return stored[0].decode(errors="replace") if isinstance(stored[0], bytes) else str(stored[0])


def encoding_section(header: str, number: int) -> str:
    sections = _elements(header, "encoding")
    return sections[number] if number < len(sections) else ""


def number_at(text: str, path: str, default: float = 0) -> float:
    try:
        value = float(_text_at(text, path))
    except ValueError:
        return default
    return value if math.isfinite(value) and 0 <= value < 2**31 else default


def is_curved(section: str) -> bool:
    """Whether the trajectory's name says that it is not Cartesian."""
    return _text_at(section, "trajectory").lower() not in ("", "cartesian", "epi", "other")


def encoding_off_grid(section: str) -> Encoding:
    """Return the image's grid. The encoded one of a radial scan often counts samples and spokes."""
    spaces = [
        [[number_at(section, f"{space}/{size}/{axis}") for axis in "zyx"] for size in _SIZES]
        for space in ("encodedSpace", "reconSpace")
    ]
    (_, rows, columns), (_, height, width) = spaces[0]
    is_image = rows * columns > 1 and math.isclose(height * columns, width * rows, rel_tol=0.01)
    (_, rows, columns), (_, height, width) = spaces[0 if is_image and rows == columns else 1]
    fov, (_, *shown) = (spaces[0][1][0], height, width), spaces[1][1]
    return Encoding(
        matrix=(1, int(rows), int(columns)), fov=fov, displayed_fov=(shown[0], shown[1])
    )


def encoding_of(section: str, header: str = "", bands: int | None = None) -> Encoding:
    encoded, encoded_fov, final, final_fov = (
        [number_at(section, f"{space}/{quantity}/{axis}") for axis in "zyx"]
        for space in ("encodedSpace", "reconSpace")
        for quantity in _SIZES
    )
    partitions, lines, samples = (
        # The scanner zero-pads to reach a reconstructed pixel that is the smaller one.
        max(int(size), round(wanted * fov / shown) if shown else 0)
        for size, fov, wanted, shown in zip(encoded, encoded_fov, final, final_fov, strict=True)
    )
    distance, gradient = number_at(section, "multiband/spacing/dZ"), gradient_of(section)
    # In a train, one lobe of the gradient follows the other.
    lobe = (2 * gradient.ramp + gradient.flat) / 1e6 if gradient else 0
    return Encoding(
        matrix=(1 if encoded[0] == 1 else partitions, lines, samples),
        fov=(encoded_fov[0], encoded_fov[1], encoded_fov[2]),
        bands=stated_bands(
            bands or number_at(section, "multiband_factor"),
            distance * number_at(section, "multiband/deltaKz") % 1,
        ),
        band_distance=distance,
        tick=_tick_of(header),
        echo_spacing=number_at(header, "sequenceParameters/echo_spacing") / 1e3 or lobe,
        is_mirrored=is_siemens(header),
        displayed_fov=(final_fov[1], final_fov[2]),
        displayed_depth=final_fov[0],
        gradient=gradient,
        echo_train=int(number_at(section, "echoTrainLength")),
    )


def with_read_oversampling(encoding: Encoding, samples: int) -> Encoding:
    """Restore the twofold oversampling that the header of converted Siemens EPI leaves out."""
    (*sizes, claimed), (*fov, width) = encoding.matrix, encoding.fov
    if not 0 < _OVERSAMPLED * claimed <= samples or width > _ROUNDING * encoding.displayed_fov[1]:
        return encoding
    return replace(
        encoding, matrix=(sizes[0], sizes[1], 2 * claimed), fov=(fov[0], fov[1], 2 * width)
    )


def is_siemens(header: str) -> bool:
    return "siemens" in _text_at(header, "systemVendor").lower()


def _tick_of(header: str) -> float:
    """Return the seconds in a step of the time stamps, which the format leaves open, or 0."""
    vendor = _text_at(header, "systemVendor").lower()
    # GE's converter stamps the time of the conversion.
    return 0 if vendor.startswith("ge") else 1e-3 if "osi2" in vendor else SIEMENS_TICK


def described(scan: Scan, header: str, space: int = 0, dwell_us: float = 0) -> Scan:
    """Give a scan its protocol and its header's fields."""
    section = encoding_section(header, space)
    bandwidth = dwell_us and 1e6 / (float(dwell_us) * scan.kspace.shape[-1])
    protocol = protocol_in(header, section, bandwidth)
    return replace(scan, protocol=protocol, header=_fields_in(header, section))


def protocol_in(header: str, section: str, bandwidth: float = 0) -> Fields:
    timing = _text_at(header, "sequenceParameters")
    field = number_at(header, "systemFieldStrength_T")
    if not 0 < field < _STRONGEST_FIELD:
        field = number_at(header, "H1resonanceFrequency_Hz") / PROTON_HZ_PER_TESLA
    # Converters copy all of a scanner's list of echo times, used or not.
    echoes = int(number_at(section, "encodingLimits/contrast/maximum")) + 1
    return protocol_of(
        sequence=html.unescape(
            _text_at(header, "sequenceName") or _text_at(timing, "sequence_type")
        ),
        field_strength_t=field,
        repetition_time_ms=number_at(timing, "TR"),
        echo_times_ms=_elements(timing, "TE")[:echoes],
        inversion_time_ms=number_at(timing, "TI"),
        flip_angle_deg=number_at(timing, "flipAngle_deg"),
        bandwidth_hz_per_pixel=bandwidth,
        echo_train_length=number_at(section, "echoTrainLength"),
    )


def _fields_in(header: str, section: str) -> Fields:
    """Return the entries on the system and the acquisition, named by their paths."""
    entries: dict[str, str] = {}
    for part, text in {"encoding": section, **{n: _text_at(header, n) for n in _PARTS}}.items():
        path = [part]
        for is_end, name, is_empty, after in re.findall(_TAG, text):
            if is_end:
                del path[max(len(path) - 1, 1) :]
            elif not is_empty and len(path) < _DEEPEST:
                path.append(name)
                key = ".".join(path)
                entries[key] = f"{entries.get(key, '')[:999]} {html.unescape(after)}".strip()
    return header_of(entries, [name for name in entries if name.endswith(_WORDS)])


def gradient_of(section: str) -> Trapezoid | None:
    if _text_at(section, "trajectory").lower() != "epi":
        return None
    description = _text_at(section, "trajectoryDescription")
    entries = _elements(description, "userParameterLong") + _elements(
        description, "userParameterDouble"
    )
    values = {_text_at(entry, "name"): number_at(entry, "value") for entry in entries}
    names = ("rampUpTime", "flatTopTime", "acqDelayTime", "dwellTime", "numSamples")
    ramp, flat, delay, dwell, samples = (values.get(name, 0) for name in names)
    return (
        Trapezoid(ramp, flat, delay, dwell * samples) if delay < ramp and dwell * samples else None
    )


def _elements(text: str, name: str) -> list[str]:
    tag = rf"(?:\w+:)?{name}"
    return re.findall(rf"<{tag}(?:\s[^>]*)?>(.*?)</{tag}\s*>", text, re.DOTALL)


def _text_at(text: str, path: str) -> str:
    for name in path.split("/"):
        text = next(iter(_elements(text, name)), "")
    return text.strip()
