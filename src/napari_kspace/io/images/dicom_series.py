"""Finds the frames of DICOM files, and sorts each series into a stack."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.io.images.dicom_frames import Frame, NotReadableError, frames_of, read_dataset
from napari_kspace.io.images.dicom_mosaics import without_mosaics
from napari_kspace.io.placement import order_of_slices

_MOST_FILES = 200_000  # so that dropping a whole disk ends in a message
_HEAD_BYTES = 132


def is_dicom(head: bytes) -> bool:
    # Old files lack the preamble, and start with one of the first tags of group 8.
    is_bare = head[:2] == b"\x08\0" and head[2:4] in (b"\0\0", b"\x05\0", b"\x08\0")
    return head[128:132] == b"DICM" or is_bare


def files_in(folder: Path) -> Iterator[Path]:
    for number, path in enumerate(folder.rglob("*")):
        if number > _MOST_FILES:
            raise KspaceError(f"It holds over {_MOST_FILES:,} files. Open one series' folder.")
        if path.is_file() and not any(p.startswith(".") for p in path.relative_to(folder).parts):
            with path.open("rb") as file:
                head = file.read(_HEAD_BYTES)
            if is_dicom(head) or path.suffix.lower() in (".dcm", ".ima"):
                yield path


@dataclass(frozen=True)
class Series:
    """Frames that belong together."""

    label: str
    frames: list[Frame]

    @property
    def identity(self) -> str:
        names = sorted(f"{frame.identity}/{frame.number}" for frame in self.frames)
        return hashlib.sha256(" ".join(names).encode(errors="replace")).hexdigest()

    def stacked(self) -> tuple[dict[str, int], list[Frame]]:
        """Return the leading axes' sizes, and the frames in that order."""
        places: dict[object, list[Frame]] = defaultdict(list)
        for frame in sorted(self.frames, key=lambda frame: frame.time_order):
            place = np.round([*frame.centre, *frame.directions.flat], 2).tolist()
            places[tuple(place) if frame.directions.any() else frame.tile or len(places)].append(
                frame
            )
        slices = list(places.values())
        firsts = [frames[0] for frames in slices]
        centres, directions = [f.centre for f in firsts], [f.directions for f in firsts]
        slices = [slices[at] for at in order_of_slices(np.array(centres), np.array(directions))]
        if len(counts := {len(frames) for frames in slices}) > 1:
            raise KspaceError(
                f"The series is incomplete: its slices have {min(counts)} to {max(counts)} images "
                "each. Copy it again, or open one file."
            )
        slices = [_in_step(frames, slices[0]) for frames in slices]
        times, repeats = np.unique([frame.echo_time for frame in slices[0]], return_counts=True)
        echoes = 1 if np.ptp(repeats) else len(times)
        if echoes > 1:
            slices = [sorted(frames, key=lambda frame: frame.echo_time) for frames in slices]
        sizes = {"repetition": len(slices[0]) // echoes, "echo": echoes, "slice": len(slices)}
        ordered = [
            slices[place][echo * sizes["repetition"] + repetition]
            for repetition, echo, place in np.ndindex(*sizes.values())
        ]
        return {name: size for name, size in sizes.items() if size > 1}, ordered


def _in_step(frames: list[Frame], model: list[Frame]) -> list[Frame]:
    """Order a slice's images so that each volume has one contrast."""
    waiting: dict[object, list[Frame]] = defaultdict(list)
    for frame in reversed(frames):
        waiting[frame.contrast].append(frame)
    if sorted(frame.contrast for frame in frames) != sorted(frame.contrast for frame in model):
        return frames
    return [waiting[frame.contrast].pop() for frame in model]


def find_series(path: Path) -> tuple[list[Series], list[str]]:
    """List the series of a file or a folder, with a note for each that cannot be read.

    Phase and magnitude images count as two.
    """
    groups: dict[tuple[Any, ...], dict[object, Frame]] = defaultdict(dict)
    refused: dict[tuple[int, str], str] = {}
    for file in sorted(files_in(path)) if path.is_dir() else [path]:
        dataset = read_dataset(file, defer_size=4096)
        if "PixelData" not in dataset:
            _check_needs_no_pixels(dataset, file)
            continue
        series = int(dataset.get("SeriesNumber") or 0), str(dataset.get("SeriesInstanceUID"))
        try:
            _check_grey(dataset)
            frames = without_mosaics(frames_of(file.absolute(), dataset), dataset)
        except NotReadableError as error:
            refused[series] = str(error)
            continue
        for frame in frames:
            # A second copy of a file is no repetition, but anonymisers can repeat an identifier.
            key = frame.identity, str(frame.time_order), frame.echo_time, frame.tile, *frame.corner
            groups[*series, frame.component, frame.shape][key] = frame
    if not groups:
        raise KspaceError(
            next(iter(refused.values()), "It holds no DICOM images. Open an image series.")
        )
    found = [
        Series(f"series {key[0]}, {len(frames)} {key[2]} images", list(frames.values()))
        for key, frames in sorted(groups.items())
    ]
    return found, [f"Left out of series {key[0]}: {why}" for key, why in sorted(refused.items())]


def _check_needs_no_pixels(dataset: Any, file: Path) -> None:
    """Let reports, spectra and DICOMDIR pass."""
    kind = dataset.get("SOPClassUID")
    is_image = not kind or "Image Storage" in getattr(kind, "name", "")
    if is_image and "DirectoryRecordSequence" not in dataset:
        raise KspaceError(f"{file.name} is cut short or damaged: it has no pixels. Copy it again.")


def _check_grey(dataset: Any) -> None:
    has_palette = dataset.get("PhotometricInterpretation") == "PALETTE COLOR"
    if has_palette or (dataset.get("SamplesPerPixel") or 1) != 1:
        raise NotReadableError("It holds colour pictures, not MRI data. Open a magnitude series.")
