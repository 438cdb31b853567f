"""TIFF: written as an ImageJ stack, and read as a bare array."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.io.bare.stored import StoredArray
from napari_kspace.io.export import FORMAT_MARK, Export
from napari_kspace.io.guards import check_complete

MAGICS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


@contextmanager
def open_tiff(path: Path) -> Iterator[list[StoredArray]]:
    import tifffile

    with tifffile.TiffFile(path) as file:
        series, page = file.series[0], file.pages.first
        if page.photometric > 1:
            raise KspaceError("It is a colour picture, not MRI data. Save one grey channel.")
        # tifffile would quietly return the first image of an ImageJ stack that is cut short.
        images = (file.imagej_metadata or {}).get("images", 1) if page.is_contiguous else 1
        ends = np.add(page.dataoffsets, page.databytecounts, dtype=np.float64)
        check_complete(path.stat().st_size, int(ends.max()) + (images - 1) * page.nbytes)
        axes = ("repetition", "slice", "phase", "read")[-len(series.shape) :]
        stated = {"domain": "image", "centred": True, "axes": ",".join(axes)}
        yield [
            StoredArray(
                name="", shape=series.shape, dtype=series.dtype, load=series.asarray, stated=stated
            )
        ]


def write_tiff(path: Path, export: Export) -> None:
    import tifffile

    geometry, order = export.scan.geometry, export.axes_with_slice_last
    height, width = (geometry.spacing(axis) for axis in geometry.source_plane_axes)
    slices = export.sizes.get("slice", 1)
    metadata = {"axes": "TZYX", "spacing": geometry.spacing("slice")}
    tifffile.imwrite(
        path,
        (np.ascontiguousarray(plane) for plane in export.planes(order)),
        shape=(math.prod(export.stack) // slices, slices, *export.plane_shape),
        dtype=np.float32,
        imagej=True,
        resolution=(1 / width, 1 / height),
        software=FORMAT_MARK,
        metadata=metadata | ({"unit": "mm"} if geometry.voxel_size else {}),
    )
