"""Philips raw data exports: samples in .data, described by .list."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.protocol import header_of, protocol_of
from napari_kspace.io.guards import check_complete, check_count
from napari_kspace.io.loaded import Loaded
from napari_kspace.io.options import ReadOptions
from napari_kspace.io.paths import beside
from napari_kspace.io.raw.philips_list import Listing, is_list, read_list
from napari_kspace.io.raw.readouts import READOUT, Encoding
from napari_kspace.io.raw.sorter import sort_lines
from napari_kspace.io.raw.stacking import occurrences
from napari_kspace.physics.arrays import Array

SUFFIXES = (".list", ".data")
_SAMPLE = np.dtype("<c8")
_COUNTERS = {"repetition": "dyn", "cardiac_phase": "card", "echo": "echo", "slice": "loca"}
_PLACE = ("mix", "dyn", "card", "echo", "loca", "extr1", "extr2", "ky", "kz", "aver")
_NO_SIZES = "Its .list gives no field of view or directions, so the voxels are shown as 1 mm."


def is_philips(path: Path, head: bytes) -> bool:
    # The samples have no signature, so their extension has to tell.
    return is_list(path, head) or (path.suffix.lower() == ".data" and bool(head))


def read_philips(path: Path, options: ReadOptions) -> Loaded:
    text = beside(path, ".list") if path.suffix.lower() == ".data" else path
    data = beside(path, ".data")
    if text is None or data is None:
        raise KspaceError(
            f"Philips raw data are two files, and {path.stem}.{'list' if data else 'data'} is "
            "missing. Put it beside this."
        )
    listing = read_list(text)
    kinds = set(np.unique(listing.vectors["typ"]).tolist())
    standard = listing.vectors[listing.vectors["typ"] == "STD"]
    lines, starts = _readouts(standard, _PLACE, data)
    if "PHX" in kinds or lines["grad"].any():
        raise KspaceError(
            "It is an EPI or GraSE scan, which is not read from Philips raw data. Export its "
            "images as DICOM or PAR/REC."
        )
    axes = [_Axis.of(listing, name, int(lines["mix"][0])) for name in "zyx"]
    table, turns = _table(lines, listing, axes)
    noise = listing.vectors[listing.vectors["typ"] == "NOI"]
    noise = noise[noise["loca"] == noise["loca"][:1]] if len(noise) else noise
    if np.array_equal(np.unique(noise["chan"]), np.unique(standard["chan"])):
        rows, more = _readouts(noise, (), data)
        extra = np.zeros(len(rows), READOUT)
        extra["is_noise"], extra["samples"] = True, rows["size"] // _SAMPLE.itemsize
        table, starts = np.concatenate([table, extra]), np.concatenate([starts, more])
        turns = np.concatenate([turns, np.zeros((len(rows), 2))])
    table["number"], table["coils"] = np.arange(len(table)), starts.shape[1]
    sizes = [float(axis.size) for axis in axes]
    encoding = Encoding(
        matrix=(axes[0].size, axes[1].size, axes[2].size),
        fov=(sizes[0], sizes[1], sizes[2]),
        displayed_fov=(axes[1].shown, axes[2].shown),
        displayed_depth=axes[0].shown,
    )
    fetch = _Samples(data.absolute(), starts, turns).fetch
    scan = sort_lines(data, table, fetch, encoding, bool(options.centred))
    notes = [_NO_SIZES, *_remarks(lines, kinds, axes)]
    fields = {name: " ".join(next(iter(own.values()))) for name, own in listing.settings.items()}
    return Loaded(
        replace(
            scan,
            notes=(*notes, *scan.notes),
            protocol=protocol_of(echo_train_length=len(np.unique(lines["rf"]))),
            header=header_of(fields),
        )
    )


@dataclass(frozen=True)
class _Axis:
    """One encoded axis, in pixels of the scanner's image."""

    name: str
    size: int
    shown: float
    step: int
    """From one line of a SENSE scan to the next. A factor that is no whole number is rounded up."""

    @classmethod
    def of(cls, listing: Listing, name: str, mix: int) -> "_Axis":
        place, capital = (mix, 0, 0), name.upper()
        (shown,) = listing.numbers(f"{capital}-resolution", place, 0)
        (oversampling,) = listing.numbers(f"k{name}_oversample_factor", place, 1)
        (factor,) = listing.numbers(f"{capital}-direction SENSE factor", place, 1)
        factor = 1 if name == "x" else max(factor, 1)
        step = math.ceil(factor - 1e-3)
        return cls(name, step * round(shown * oversampling / factor), shown, step)

    def window(self, listing: Listing, place: tuple[int, ...]) -> tuple[bool, float]:
        """Return whether the image runs backwards, and its middle in fields of view."""
        first, last = listing.numbers(f"{self.name.upper()}_range", place, 0, 0)
        middle = first + np.sign(last - first) * ((abs(last - first) + 1) // 2)
        return last < first, middle * self.step / self.size if self.size else 0


@dataclass(frozen=True)
class _Samples:
    """The .data file. Each readout has a start for each coil, and a phase ramp in turns."""

    path: Path
    starts: Array
    turns: Array

    def fetch(self, rows: Array) -> Iterator[Array]:
        with self.path.open("rb") as file:
            for number, samples in rows[["number", "samples"]].tolist():
                raw = bytearray()
                for start in self.starts[number].tolist():
                    file.seek(start)
                    raw += file.read(samples * _SAMPLE.itemsize)
                data, (first, slope) = np.frombuffer(raw, _SAMPLE), self.turns[number]
                ramp = np.exp(2j * np.pi * (first + slope * np.arange(samples)))
                yield data.reshape(-1, samples) * ramp.astype(np.complex64)


def _readouts(vectors: Array, place: tuple[str, ...], data: Path) -> tuple[Array, Array]:
    """Join the coils' vectors. Returns the first of each readout, and its (coil,) starts."""
    if not len(vectors):
        raise KspaceError(
            "It holds no image lines, so there is no image. Open the scan's own file."
        )
    sizes, starts = vectors["size"], vectors["offset"]
    if starts.min() < 0 or sizes.min() <= 0 or (sizes % _SAMPLE.itemsize).any():
        raise KspaceError("The sizes in its .list are damaged. Copy it again.")
    check_complete(data.stat().st_size, max(int(starts.max()), int((starts + sizes).max())))
    vectors = vectors[np.argsort(starts, kind="stable")]
    if (np.diff(vectors["offset"]) < vectors["size"][:-1]).any():
        raise KspaceError("The vectors in its .list overlap, so it is damaged. Copy it again.")
    repeat = occurrences(vectors, (*place, "chan"))
    keys = np.column_stack([*(vectors[name] for name in (*place, "size")), repeat])
    _, first, readout = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    channels, coil = np.unique(vectors["chan"], return_inverse=True)
    if len(first) * len(channels) != len(vectors):
        raise KspaceError(
            "Its readouts do not all have the same coils, as when stacks use different ones or "
            "the .list is damaged. Export one stack at a time."
        )
    table = np.empty((len(first), len(channels)), np.int64)
    table[readout, coil] = vectors["offset"]
    return vectors[np.sort(first)], table[np.argsort(first)]


def _table(lines: Array, listing: Listing, axes: list[_Axis]) -> tuple[Array, Array]:
    """Return the readouts, and for each the ramp that puts the scanner's image in the middle."""
    table = np.zeros(len(lines), READOUT)
    table["is_image"], table["samples"] = True, lines["size"] // _SAMPLE.itemsize
    for ours, theirs in (*_COUNTERS.items(), ("average", "aver")):
        table[ours] = np.unique(lines[theirs], return_inverse=True)[1]
    table["set"] = np.unique(lines[["mix", "extr1", "extr2"]], return_inverse=True)[1]
    if np.ptp(lines["rf"]):
        table["shot"] = np.cumsum(np.append(True, np.diff(lines["rf"]) < 0))
    steps, turns = np.column_stack([lines["kz"], lines["ky"]]), np.zeros((len(lines), 2))
    places = lines[["mix", "echo", "loca"]]
    for place in np.unique(places):
        own, key = places == place, place.tolist()
        first, last = listing.numbers("kx_range", key, 0, 0)
        if (table["samples"][own] != last - first + 1).any():
            raise KspaceError("Its readouts do not fit the kx_range of its .list. Export it again.")
        backwards, middles = np.transpose([axis.window(listing, key) for axis in axes])
        turns[own, 0], turns[own, 1] = steps[own] @ middles[:2] + first * middles[2], middles[2]
        steps[own] *= np.where(backwards[:2], -1, 1)
        table["is_reversed"][own] = bool(backwards[2]) | (lines["sign"][own] < 0)
        table["centre_sample"][own] = np.where(table["is_reversed"][own], last, -first)
    for name, axis, own in zip(("partition", "line"), axes, steps.T, strict=False):
        check_count(int(np.abs(own).max()) * axis.step, "phase steps")
        table[name], table[f"centre_{name}"] = axis.step * (own - own.min()), -axis.step * own.min()
    return table, turns


def _remarks(lines: Array, kinds: set[str], axes: list[_Axis]) -> list[str]:
    remarks = {
        "It is a SENSE scan, and its export lacks the coils' reference scan.": any(
            axis.step > 1 for axis in axes
        ),
        "Its frequency correction (FRX) was not applied.": "FRX" in kinds,
        "Lines with a negative read gradient were reversed. Check that all echoes face the same "
        "way.": (lines["sign"] < 0).any(),
    }
    return [remark for remark, applies in remarks.items() if applies]
