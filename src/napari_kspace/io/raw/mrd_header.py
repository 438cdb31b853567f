"""ISMRMRD's XML header, read leniently: real ones break the schema, and some are not even XML."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.io import hdf5_heap
from napari_kspace.io.guards import check_count
from napari_kspace.io.raw.readouts import Encoding, Trapezoid
from napari_kspace.io.refusals import NOT_CARTESIAN

_OVERSAMPLED = 1.4  # samples for each column: between none and twofold, which a short echo lessens
_ROUNDING = 1.01  # a field of view within this factor of the displayed one is the same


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


def encoding_of(section: str) -> Encoding:
    trajectory = _text_at(section, "trajectory").lower()
    if trajectory not in ("", "cartesian", "epi", "other"):
        raise KspaceError(f"Its trajectory is {trajectory[:40]}. {NOT_CARTESIAN}")
    encoded, encoded_fov, final, final_fov = (
        [number_at(section, f"{space}/{quantity}/{axis}") for axis in "zyx"]
        for space in ("encodedSpace", "reconSpace")
        for quantity in ("matrixSize", "fieldOfView_mm")
    )
    partitions, lines, samples = (
        # The scanner zero-pads to reach a reconstructed pixel that is the smaller one.
        max(int(size), round(wanted * fov / shown) if shown else 0)
        for size, fov, wanted, shown in zip(encoded, encoded_fov, final, final_fov, strict=True)
    )
    return Encoding(
        matrix=(1 if encoded[0] == 1 else partitions, lines, samples),
        fov=(encoded_fov[0], encoded_fov[1], encoded_fov[2]),
        bands=int(number_at(section, "multiband_factor")),
        displayed_fov=(final_fov[1], final_fov[2]),
        gradient=_gradient(section) if trajectory == "epi" else None,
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


def _gradient(section: str) -> Trapezoid | None:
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
