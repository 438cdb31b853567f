"""Reconstructed images in an ISMRMRD file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from napari_kspace.core.scan import Encoding, Scan
from napari_kspace.io import hdf5
from napari_kspace.io.bare.stored import as_complex
from napari_kspace.io.guards import check_complete, check_count
from napari_kspace.io.images.volume import scan_of_images, stacked_by, with_phase_axis
from napari_kspace.io.options import ReadOptions
from napari_kspace.io.placement import geometry_of, geometry_of_slabs, order_of_slices
from napari_kspace.physics.arrays import Array, Shape

_TYPES = {2: "phase", 3: "real", 4: "imaginary", 5: "complex"}
_COUNTERS = {
    "set": "set",
    "repetition": "repetition",
    "average": "average",
    "cardiac_phase": "phase",
    "echo": "contrast",
}


@dataclass(frozen=True)
class ImageSeries:
    """The images of one type in a group."""

    group: Any
    kind: str
    numbers: Array
    heads: Array


def is_image_series(dataset: Any) -> bool:
    """Whether this is the header table beside a series' data."""
    is_header = {"matrix_size", "image_type"} <= set(dataset.dtype.names or ())
    return is_header and dataset.ndim == 1 and dataset.size > 0 and "data" in dataset.parent


def series_in(header: Any) -> list[ImageSeries]:
    check_count(len(header), "images")
    for dataset in (header, header.parent["data"]):
        if not dataset.id.get_create_plist().get_nfilters():
            check_complete(dataset.id.get_storage_size(), dataset.nbytes)
    heads = header[: len(header.parent["data"])]
    kinds = heads[["image_series_index", "image_type"]]
    members = (np.flatnonzero(kinds == kind) for kind in np.unique(kinds))
    return [
        ImageSeries(
            header.parent, _TYPES.get(heads["image_type"][at[0]], "magnitude"), at, heads[at]
        )
        for at in members
    ]


def read_image_series(series: ImageSeries, options: ReadOptions, partitions: int) -> Scan:
    """Read one series. `partitions` is the XML header's count, or 0 if it has none."""
    heads, data = series.heads, series.group["data"]
    _, coils, depth, rows, columns = data.shape
    slices, first = _slices_in_order(heads)
    counters = {ours: heads[theirs] for ours, theirs in _COUNTERS.items()}
    stack, places = stacked_by({**counters, "slice": slices})
    directions = _directions(first)
    sizes, positions = first["field_of_view"][0][::-1] / (depth, rows, columns), first["position"]
    if depth > 1:
        geometry, notes = geometry_of_slabs(positions, directions, tuple(sizes), depth)
        stack = {"slab" if name == "slice" else name: n for name, n in stack.items()}
        stack["slice"] = depth
    else:
        geometry, notes = geometry_of(positions, directions, tuple(sizes))
    path, name = Path(data.file.filename).absolute(), data.name

    def load(index: Shape) -> Array:
        number, partition = series.numbers[places[index[: places.ndim]]], sum(index[places.ndim :])
        with hdf5.open_file(path) as file:
            images = as_complex(file[name][number, :, partition])
        return images if coils > 1 else images[0]

    plane = (coils, rows, columns) if coils > 1 else (rows, columns)
    notes.insert(0, f"It holds reconstructed {series.kind} images, not raw k-space.")
    encoding: Encoding | None = "3d" if (partitions or depth) > 1 else "2d" if partitions else None
    geometry = with_phase_axis(geometry, options, False)[0]
    return scan_of_images(path, stack, plane, load, geometry, notes, encoding)


def _slices_in_order(heads: Array) -> tuple[Array, Array]:
    """Return each image's slice, counted in space, and one header for each slice."""
    numbers = heads["slice"]
    if not np.ptp(numbers):  # some writers leave the counter at 0
        numbers = np.unique(heads["position"], axis=0, return_inverse=True)[1]
    _, first, own, counts = np.unique(
        numbers, return_index=True, return_inverse=True, return_counts=True
    )
    if np.ptp(counts):
        return np.zeros(len(heads), int), heads[:1]
    order = order_of_slices(heads[first]["position"], _directions(heads[first]))
    return np.argsort(order)[own], heads[first[order]]


def _directions(heads: Array) -> Array:
    return np.stack([heads[f"{axis}_dir"] for axis in ("slice", "phase", "read")], axis=1)
