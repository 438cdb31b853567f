"""The few numbers that are needed from a GE P-file's header. Nothing about the patient is read."""

import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.protocol import PROTON_HZ_PER_TESLA, Fields, protocol_of
from napari_kspace.io.guards import check_complete
from napari_kspace.physics.arrays import Array

_LOGO = b"GE_MED_NMR"
_CONVERTER = "Convert it to ISMRMRD with ge_to_ismrmrd."
_MOST_SLICES = 2048
# By major revision, the byte offsets of the logo, the receivers' numbers, the sections' starts and
# the frequency.
_OFFSETS = {20: (34, 200, 1468, 424), 26: (110, 264, 4, 488)}
_HALF_NEX, _THREE_D, _NO_PHASE_WRAP = 0x10, 0x40, 0x100
_IS_CHOPPED_ALREADY = 0x1
_SPECTROSCOPY, _FLIPPED_ROWS = 0xA0, 0x800


@dataclass(frozen=True, kw_only=True)
class Header:
    """Lengths are in mm."""

    start: int
    word: np.dtype[np.generic]
    coils: int
    passes: int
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
    fov: tuple[float, float, float]
    """The slice's thickness, then phase and read."""
    phase_oversampling: int
    slices: Array
    """In spatial order: each one's ``pass``, ``place`` in it from 1, and three ``corners``."""


def is_pfile(head: bytes) -> bool:
    return _LOGO in head[:256]


def read_header(path: Path) -> Header:
    with path.open("rb") as file:
        raw = file.read(2**19)
    logo, receivers, sections, tuning = _OFFSETS[_checked_revision(raw)]
    check_complete(len(raw), 2048)
    start, _, _, table, after_table, *_, image = struct.unpack_from("<10i", raw, sections)
    check_complete(path.stat().st_size, start)
    kind, form, _, _, passes, _, count, echoes, _, frames, _, extra, samples, size = (
        struct.unpack_from("<14H", raw, logo + 22)
    )
    first_coil, last_coil = struct.unpack_from("<2H", raw, receivers)
    stride = (after_table - table) // _MOST_SLICES
    is_sound = 0 < count <= _MOST_SLICES and 0 < passes <= count and first_coil <= last_coil
    if not (is_sound and size in (2, 4) and echoes * frames * samples and 40 <= stride <= 256):
        raise KspaceError("Its header is damaged. Copy the file again.")
    sequence = raw[image + 1632 : image + 1665].split(b"\0")[0].decode("latin-1")
    _check_cartesian(form, sequence)
    tr, ti, *te = np.divide(struct.unpack_from("<4i", raw, image + 1056), 1e3).tolist()
    train = struct.unpack_from("<h", raw, image + 1484)[0]
    protocol = protocol_of(
        sequence=sequence.rpartition("/")[2],
        field_strength_t=struct.unpack_from("<I", raw, tuning)[0] / 10 / PROTON_HZ_PER_TESLA,
        repetition_time_ms=tr,
        echo_times_ms=te[:echoes] * (echoes <= len(te)),
        inversion_time_ms=ti,
        flip_angle_deg=struct.unpack_from("<h", raw, image + 1412),
        # The header has half the bandwidth, in kHz.
        bandwidth_hz_per_pixel=2e3 * struct.unpack_from("<f", raw, image + 352)[0] / samples,
        echo_train_length=train,
    )
    width, height, _, thickness = struct.unpack_from("<4f", raw, image + 304)
    entry = {"names": ["pass", "place", "corners"], "formats": ["<i2", "<i2", ("<f4", (3, 3))]}
    return Header(
        start=start,
        word=np.dtype(f"<i{size}"),
        coils=last_coil - first_coil + 1,
        passes=passes,
        echoes=echoes,
        rows=frames + extra,
        samples=samples,
        centre_line=frames if kind & _HALF_NEX else None,
        echo_train=train,
        protocol=protocol,
        is_3d=bool(kind & _THREE_D),
        alternates=not kind & _IS_CHOPPED_ALREADY,
        fov=(thickness, height or width, width),
        phase_oversampling=2 if kind & _NO_PHASE_WRAP else 1,
        slices=np.frombuffer(raw, np.dtype({**entry, "itemsize": stride}), count, table),  # type: ignore[call-overload]
    )


def _checked_revision(raw: bytes) -> int:
    (revision,) = struct.unpack_from("<f", raw)
    if not 1 <= revision < 1000:  # old files are big-endian
        (revision,) = struct.unpack_from(">f", raw)
    elif int(revision) in _OFFSETS and raw.startswith(_LOGO, _OFFSETS[int(revision)][0]):
        return int(revision)
    raise KspaceError(
        f"It is a GE P-file of revision {revision:.5g}, and only revisions "
        f"{' and '.join(map(str, _OFFSETS))} are read. {_CONVERTER}"
    )


def _check_cartesian(form: int, sequence: str) -> None:
    name = sequence.lower().rpartition("/")[2]
    others = ("epi", "spiral", "sprl", "radial", "prop", "cones", "silent", "toppe", "pulseq")
    if form & (_SPECTROSCOPY | _FLIPPED_ROWS) or any(word in name for word in others):
        raise KspaceError(
            f"Its sequence, {name}, is echo-planar, spectroscopic or not Cartesian, which is not "
            f"read from a P-file. {_CONVERTER}"
        )
