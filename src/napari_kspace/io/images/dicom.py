"""Reads DICOM: a file, a series' folder, or an enhanced multi-frame file."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.io.guards import check_complete
from napari_kspace.io.images.dicom_frames import UNPLACED, lenient, read_dataset
from napari_kspace.io.images.dicom_protocol import acquisition_in
from napari_kspace.io.images.dicom_series import find_series
from napari_kspace.io.images.volume import scan_of_images, with_phase_axis
from napari_kspace.io.loaded import Loaded, check_unchanged, chosen_measurement, file_state
from napari_kspace.io.options import ReadOptions
from napari_kspace.io.placement import geometry_of
from napari_kspace.physics.arrays import Array, Shape


def read_dicom(path: Path, options: ReadOptions) -> Loaded:
    with lenient():
        found, left_out = find_series(path)
    largest = max(found, key=lambda series: ("magnitude" in series.label, len(series.frames)))
    default = next(at for at, series in enumerate(found) if series is largest)
    index, notes = chosen_measurement([s.label for s in found], options.measurement, default)
    stack, frames = found[index].stacked()
    first, slices = frames[0], frames[: stack.get("slice", 1)]
    stated = {"ROW": True, "COL": False, "COLUMN": False}.get(first.phase_direction)
    geometry, remarks = geometry_of(
        np.array([frame.centre for frame in slices]),
        np.array([frame.directions for frame in slices]),
        first.voxel_size,
    )
    geometry, guess = with_phase_axis(geometry, options, stated)
    pixel_sizes = np.array([frame.voxel_size[1:] for frame in frames])
    directions = {frame.phase_direction for frame in frames}
    if len(directions) > 1 or not np.allclose(pixel_sizes, pixel_sizes[0], rtol=0.01):
        remarks.append(
            "Its images differ in phase direction or pixel size, and the first one's are used "
            "for all. To keep an image's own, open its file alone."
        )
    if first.component != "magnitude":
        remarks.append(f"It holds {first.component} images, not magnitudes.")
    pixels = lru_cache(1)(_pixels)  # a mosaic's slices share one picture
    states = {frame.path: file_state(frame.path) for frame in frames}

    def load(at: Shape) -> Array:
        frame = frames[int(np.ravel_multi_index(at, tuple(stack.values()))) if at else 0]
        check_unchanged(frame.path, states[frame.path])
        slope, intercept = frame.rescale
        stored = pixels(frame.path, frame.number)[frame.window(frame.shape)]
        return np.asarray(stored * slope + intercept, np.float32)

    notes += [*left_out, *guess, *remarks]
    is_unsigned = all(frame.is_unsigned for frame in frames)
    scan = scan_of_images(
        path, stack, first.shape, load, geometry, notes, first.encoding, is_unsigned=is_unsigned
    )
    with lenient():
        protocol, header = acquisition_in(frames[:: len(slices)][: stack.get("echo", 1)])
    if header.get("ImageComments") == UNPLACED:
        scan = replace(scan, geometry=replace(geometry, orientation=None, position=None))
    return Loaded(
        replace(scan, protocol=protocol, header=header), {"identity": found[index].identity}
    )


def _pixels(path: Path, number: int) -> Array:
    from pydicom.pixels.utils import pixel_array

    with lenient():
        try:
            return np.asarray(pixel_array(path, index=number, raw=True))
        except Exception:
            return _pixels_of_whole_file(path, number)


def _pixels_of_whole_file(path: Path, number: int) -> Array:
    """Read a file that has no preamble or is deflated, or else find why it cannot be read."""
    import pydicom

    dataset = read_dataset(path)
    shape = dataset.Rows, dataset.Columns
    syntax = dataset.file_meta.setdefault(
        "TransferSyntaxUID", pydicom.uid.ImplicitVRLittleEndian
    ).value
    if not syntax.is_compressed:
        frames = int(dataset.get("NumberOfFrames") or 1)
        missing = frames * np.prod(shape) * dataset.BitsAllocated // 8 - len(dataset.PixelData)
        check_complete(size := path.stat().st_size, size + int(missing))
    try:
        return np.asarray(dataset.pixel_array.reshape(-1, *shape)[number])
    except (RuntimeError, NotImplementedError) as error:
        raise KspaceError(
            f"Its pixels ({syntax.name}) cannot be unpacked. Install python-gdcm, or convert it "
            "to NIfTI with dcm2niix."
        ) from error
