"""The layout of a Siemens twix file: its measurements, and the data blocks of each."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.io.guards import check_complete
from napari_kspace.physics.arrays import Array

_MOST_MEASUREMENTS, _ENTRY_BYTES = 64, 152
_LONGEST_PROTOCOL = 2**26
_LONGEST_PHYSIOLOGY = 2**16
_END, _SYNC = 1 << 0, 1 << 5
_TIME_AT = 12
_LENGTH_BITS = 2**25 - 1


@dataclass(frozen=True)
class Layout:
    """Sizes and offsets in bytes, which differ between software lines."""

    block_header: int
    channel_header: int
    flags_at: int
    slice_at: int

    @property
    def header(self) -> np.dtype[np.void]:
        fields = {
            "time": ("<u4", _TIME_AT - self.flags_at),
            "flags": ("<u8", 0),
            "samples": ("<u2", 8),
            "coils": ("<u2", 10),
            "counters": (("<u2", 14), 12),
            "cut_off": (("<u2", 2), 40),
            "centre_sample": ("<u2", 44),
            "off_centre": ("<f4", 48),
            "centre_line": ("<u2", 56),
            "centre_partition": ("<u2", 58),
            "position": (("<f4", 3), self.slice_at - self.flags_at),
            "quaternion": (("<f4", 4), self.slice_at - self.flags_at + 12),
        }
        formats, places = zip(*fields.values(), strict=True)
        offsets = [self.flags_at + place for place in places]
        size = self.block_header or self.channel_header
        return np.dtype(
            {"names": [*fields], "formats": formats, "offsets": offsets, "itemsize": size}
        )


VB = Layout(block_header=0, channel_header=128, flags_at=20, slice_at=96)
VD = Layout(block_header=192, channel_header=32, flags_at=40, slice_at=100)
"""Also VE and XA."""


@dataclass(frozen=True)
class Measurement:
    """A protocol, and the blocks that follow it."""

    path: Path
    layout: Layout
    start: int
    end: int

    def protocol(self) -> str:
        with self.path.open("rb") as file:
            return file.read(self._seek_protocol(file)).decode("latin-1")

    def blocks(self) -> tuple[Array, Array, list[bytes]]:
        """Return each data block's header and start, and what the physiology blocks hold."""
        layout, size = self.layout, self.layout.header.itemsize
        headers, starts, physiology = bytearray(), list[int](), list[bytes]()
        with self.path.open("rb", buffering=0) as file:
            position = self.start + self._seek_protocol(file)
            while position + size <= self.end:
                file.seek(position)
                raw = file.read(size)
                flags, samples, coils = struct.unpack_from("<QHH", raw, layout.flags_at)
                if flags & _END:
                    table = np.frombuffer(headers, layout.header)
                    return table, np.array(starts, np.int64), physiology
                length = struct.unpack_from("<I", raw)[0] & _LENGTH_BITS
                if not flags & _SYNC:
                    length = layout.block_header + coils * (layout.channel_header + 8 * samples)
                    headers += raw
                    starts.append(position)
                elif size < length <= _LONGEST_PHYSIOLOGY:
                    physiology.append(file.read(length - size))
                if not any(raw):
                    raise KspaceError(
                        f"It holds only zeros at byte {position:,}, after {len(starts) - 1:,} "
                        "readouts, as an interrupted copy does. Copy it again."
                    )
                if length < size or not (flags & _SYNC or samples * coils):
                    raise KspaceError(f"It is damaged at byte {position:,}. Copy it again.")
                position += length
        raise KspaceError(
            f"The file is cut short after {len(starts):,} readouts: at least "
            f"{position + size - self.end:,} bytes are missing. Copy it again."
        )

    def fetch(self, rows: Array) -> Iterator[Array]:
        skipped = self.layout.channel_header // 8
        with self.path.open("rb") as file:
            for start, coils, samples in rows[["number", "coils", "samples"]].tolist():
                file.seek(start + self.layout.block_header)
                raw = file.read(8 * coils * (skipped + samples))
                yield np.frombuffer(raw, "<c8").reshape(coils, -1)[:, skipped:]

    def _seek_protocol(self, file: BinaryIO) -> int:
        file.seek(self.start)
        (length,) = struct.unpack("<I", file.read(4))
        if not 8 <= length <= _LONGEST_PROTOCOL:
            raise KspaceError("Its protocol is damaged. Copy the file again.")
        check_complete(self.end, self.start + length)
        file.seek(self.start)
        return int(length)


def layout_of(head: bytes) -> Layout | None:
    if len(head) < 32:
        return None
    first, count, _, _, start = struct.unpack_from("<IIIIQ", head)
    if not 0 < count <= _MOST_MEASUREMENTS:
        return None
    if first < 10_000 and 8 + _MOST_MEASUREMENTS * _ENTRY_BYTES <= start <= 2**16:
        return VD
    return VB if head[8:].startswith((b"Config\0", b"Dicom\0", b"Meas")) else None


def measurements(path: Path) -> list[Measurement]:
    path, length = path.absolute(), path.stat().st_size
    with path.open("rb") as file:
        head = file.read(8 + _MOST_MEASUREMENTS * _ENTRY_BYTES)
    if layout_of(head) is VB:
        return [Measurement(path, VB, 0, length)]
    count = struct.unpack_from("<I", head, 4)[0]
    check_complete(length, 8 + count * _ENTRY_BYTES)
    spans = [struct.unpack_from("<QQ", head, 16 + at * _ENTRY_BYTES) for at in range(count)]
    check_complete(length, max(start + size for start, size in spans))
    return [Measurement(path, VD, start, start + size if size else length) for start, size in spans]
