"""The few numbers that are needed from a GE P-file's header. Nothing about the patient is read."""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.protocol import PROTON_HZ_PER_TESLA, Fields, protocol_of
from napari_kspace.io.guards import check_complete
from napari_kspace.io.placement import magnet_to_patient
from napari_kspace.physics.arrays import Array

_LOGO = b"GE_MED_NMR"
_CONVERTER = "Convert it to ISMRMRD with ge_to_ismrmrd."
_MOST_SLICES = 2048
_OLDEST, _NEWEST = 20, 31
_HALF_NEX, _THREE_D, _NO_PHASE_WRAP = 0x10, 0x40, 0x100
_IS_CHOPPED_ALREADY = 0x1
_SPECTROSCOPY, _FLIPPED_ROWS = 0xA0, 0x800
_WORDS = {1: "<i2", 2: "<i4", 3: "<f4", 4: "<f8"}
_POSTURES = {2: "prone", 4: "left", 8: "right"}
_FEET_FIRST = 2


class _Offsets(NamedTuple):
    logo: int
    receivers: int
    frequency: int
    sections: int
    pass_size: int


# The layout changed within revision 25, so the logo's place tells which it is.
_LAYOUTS = (_Offsets(34, 200, 424, 1468, 1660), _Offsets(110, 264, 488, 4, 1540))


@dataclass(frozen=True, kw_only=True)
class Header:
    """Lengths are in mm."""

    revision: float
    start: int
    word: np.dtype[np.generic]
    coils: int
    passes: int
    pass_bytes: int
    echoes: int
    rows: int
    """Of one block, without the baseline row that starts it."""
    samples: int
    centre_line: int | None
    echo_train: int
    protocol: Fields
    is_3d: bool
    alternates: bool
    """Whether every other line has the opposite sign."""
    flips_read: tuple[bool, bool]
    flips_phase: tuple[bool, bool]
    """Whether the first echo of each pair, and the second, runs backwards."""
    fov: tuple[float, float, float]
    """The slice's thickness, then phase and read."""
    phase_oversampling: int
    slices: Array
    """In spatial order: each one's ``pass``, ``place`` in it from 1, and three ``corners``."""
    patient_corners: Array | None
    """The same corners in LPS: the first pixel's, then those along read and along phase."""


def is_pfile(head: bytes) -> bool:
    return _LOGO in head[:256]


def read_header(path: Path) -> Header:
    with path.open("rb") as file:
        raw = file.read(2**19)
    revision, at = _checked_revision(raw)
    check_complete(len(raw), 4096)
    start, _, _, table, after_table, *_, image = struct.unpack_from("<10i", raw, at.sections)
    check_complete(path.stat().st_size, start)
    kind, form, _, _, passes, _, count, echoes, _, frames, _, extra, samples, size = (
        struct.unpack_from("<14H", raw, at.logo + 22)
    )
    count = struct.unpack_from("<i", raw, 3200)[0] if revision >= 28.002 else count
    stored = struct.unpack_from("<i", raw, 3144)[0] if revision >= 27.001 else 0
    word = _WORDS.get(stored or {2: 1, 4: 2}.get(size, 0))
    first_coil, last_coil = struct.unpack_from("<2H", raw, at.receivers)
    stride = (after_table - table) // _MOST_SLICES
    is_sound = 0 < count <= _MOST_SLICES and 0 < passes <= count and first_coil <= last_coil
    if not (is_sound and word and echoes * frames * samples and 40 <= stride <= 256):
        raise KspaceError(
            f"Its header is damaged, or has a layout that is not known here. {_CONVERTER}"
        )
    sequence = raw[image + 1632 : image + 1665].split(b"\0")[0].decode("latin-1")
    _check_cartesian(form, sequence)
    tr, ti, *te = np.divide(struct.unpack_from("<4i", raw, image + 1056), 1e3).tolist()
    train = struct.unpack_from("<h", raw, image + 1484)[0]
    protocol = protocol_of(
        sequence=sequence.rpartition("/")[2],
        field_strength_t=struct.unpack_from("<I", raw, at.frequency)[0] / 10 / PROTON_HZ_PER_TESLA,
        repetition_time_ms=tr,
        echo_times_ms=te[:echoes] * (echoes <= len(te)),
        inversion_time_ms=ti,
        flip_angle_deg=struct.unpack_from("<h", raw, image + 1412),
        # The header has half the bandwidth, in kHz.
        bandwidth_hz_per_pixel=2e3 * struct.unpack_from("<f", raw, image + 352)[0] / samples,
        echo_train_length=train,
    )
    width, height, _, thickness = struct.unpack_from("<4f", raw, image + 304)
    (flips,) = struct.unpack_from("<H", raw, at.logo + 14)
    entry = {"names": ["pass", "place", "corners"], "formats": ["<i2", "<i2", ("<f4", (3, 3))]}
    slices: Array = np.frombuffer(raw, np.dtype({**entry, "itemsize": stride}), count, table)  # type: ignore[call-overload]
    return Header(
        revision=revision,
        start=start,
        word=np.dtype(word),
        coils=last_coil - first_coil + 1,
        passes=passes,
        pass_bytes=struct.unpack_from("<q", raw, at.pass_size)[0] if revision >= 20.003 else 0,
        echoes=echoes,
        rows=frames + extra,
        samples=samples,
        centre_line=frames if kind & _HALF_NEX else None,
        echo_train=train,
        protocol=protocol,
        is_3d=bool(kind & _THREE_D),
        alternates=not kind & _IS_CHOPPED_ALREADY,
        flips_read=(bool(flips & 16), bool(flips & 8)),
        flips_phase=(bool(flips & 4), bool(flips & 2)),
        fov=(thickness, height or width, width),
        phase_oversampling=2 if kind & _NO_PHASE_WRAP else 1,
        slices=slices,
        patient_corners=_in_patient(slices["corners"], raw, image),
    )


def _in_patient(corners: Array, raw: bytes, image: int) -> Array | None:
    """Return them only if the image's section has the first slice in the same place."""
    posture, entry = struct.unpack_from("<2i", raw, image - 1920)
    turned = corners @ magnet_to_patient(entry == _FEET_FIRST, _POSTURES.get(posture, "")).T
    stated = np.multiply(struct.unpack_from("<3f", raw, image + 696), (-1, -1, 1))
    # The corners leave out how far the table has moved.
    table = stated - turned[0, 1:].mean(axis=0)
    read, phase = turned[0, 1:] - turned[0, 0]
    is_rectangle = abs(read @ phase) < 0.01 * np.linalg.norm(read) * np.linalg.norm(phase)
    is_sound = is_rectangle and np.isfinite(turned).all() and np.linalg.norm(table[:2]) < 1
    return turned + table if is_sound else None


def _checked_revision(raw: bytes) -> tuple[float, _Offsets]:
    (revision,) = struct.unpack_from("<f", raw)
    layout = next((at for at in _LAYOUTS if raw.startswith(_LOGO, at.logo)), None)
    if not 1 <= revision < 1000:  # old files are big-endian
        (revision,) = struct.unpack_from(">f", raw)
    elif _OLDEST <= int(revision) <= _NEWEST and layout:
        return round(revision, 3), layout
    raise KspaceError(
        f"It is a GE P-file of revision {revision:.5g}, and only revisions {_OLDEST} to "
        f"{_NEWEST} are read. {_CONVERTER}"
    )


def _check_cartesian(form: int, sequence: str) -> None:
    name = sequence.lower().rpartition("/")[2]
    others = ("epi", "spiral", "sprl", "radial", "prop", "cones", "silent", "toppe", "pulseq")
    if form & (_SPECTROSCOPY | _FLIPPED_ROWS) or any(word in name for word in others):
        raise KspaceError(
            f"Its sequence, {name}, is echo-planar, spectroscopic or not Cartesian, which is not "
            f"read from a P-file. {_CONVERTER}"
        )
