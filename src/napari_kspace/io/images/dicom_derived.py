"""Writes a derived DICOM series, whose headers come from the series that was read."""

import copy
import math
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.provenance import Origin
from napari_kspace.core.scan import Scan, stack_shape
from napari_kspace.io.export import Export
from napari_kspace.io.guards import damage_reported
from napari_kspace.io.images.dicom_frames import (
    Frame,
    decimal,
    derivation,
    holder,
    lenient,
    read_dataset,
)
from napari_kspace.io.images.dicom_new import write_new_series
from napari_kspace.io.images.dicom_series import find_series
from napari_kspace.physics.arrays import Array, Shape

_OUTDATED = (
    "SmallestImagePixelValue",
    "LargestImagePixelValue",
    "SmallestPixelValueInSeries",
    "LargestPixelValueInSeries",
    "PixelPaddingValue",
    "IconImageSequence",
    "ExtendedOffsetTable",
    "ExtendedOffsetTableLengths",
    "RealWorldValueMappingSequence",
)
# Validators allow these in an enhanced file only while it is ORIGINAL.
_ORIGINAL_ONLY = (
    "PulseSequenceName",
    "MRAcquisitionType",
    "EchoPulseSequence",
    "MultipleSpinEcho",
    "MultiPlanarExcitation",
    "PhaseContrast",
    "VelocityEncodingAcquisitionSequence",
    "TimeOfFlightContrast",
    "SteadyStatePulseSequence",
    "EchoPlanarPulseSequence",
    "SaturationRecovery",
    "SpectrallySelectedSuppression",
    "OversamplingPhase",
    "GeometryOfKSpaceTraversal",
    "RectilinearPhaseEncodeReordering",
    "SegmentedKSpaceTraversal",
    "CoverageOfKSpace",
    "NumberOfKSpaceTrajectories",
    "BulkMotionCompensationTechnique",
    "BulkMotionSignalSource",
)

Tiles = list[tuple[Frame, Array]]
"""The slices of one stored picture, each with its new pixels."""


def write_dicom(path: Path, export: Export) -> None:
    """Write one file for each of the source's. Several make `path` a folder."""
    import pydicom

    if (origin := export.scan.origin) is None or origin.format != "DICOM":
        write_new_series(path, export)
        return
    with lenient():
        by_file: dict[Path, dict[int, list[tuple[Frame, Shape]]]] = defaultdict(dict)
        for frame, index in zip(
            _source_frames(export.scan, origin), np.ndindex(export.stack), strict=True
        ):
            by_file[frame.path].setdefault(frame.number, []).append((frame, index))
        if len(by_file) > 1:
            path.mkdir()
        series = pydicom.uid.generate_uid(None)
        for number, (source, frames) in enumerate(by_file.items(), 1):
            dataset = read_dataset(source, stop_before_pixels=True)
            pictures = [[(f, export.plane(at)) for f, at in frames[n]] for n in sorted(frames)]
            _mark_derived(dataset, series, export.scan)
            _set_frames(dataset, pictures, export.scan.is_signed)
            target = path / f"{number:05}.dcm" if len(by_file) > 1 else path
            pydicom.dcmwrite(target, dataset, enforce_file_format=True)


def _source_frames(scan: Scan, origin: Origin) -> list[Frame]:
    with damage_reported("DICOM"):
        found = find_series(origin.path)[0] if origin.path.exists() else []
    for series in found:
        if series.identity == origin.identity:
            frames = series.stacked()[1]
            if len(frames) != math.prod(stack_shape(scan)):
                raise KspaceError(
                    "Only a whole series can be saved as DICOM, not a preview. Apply to all first."
                )
            return frames
    raise KspaceError(
        f"{origin.path} has changed or gone, and its headers are needed. Use .nii.gz."
    )


def _mark_derived(dataset: Any, series: str, scan: Scan) -> None:
    import pydicom

    source = pydicom.Dataset()
    source.ReferencedSOPClassUID = dataset.setdefault(
        "SOPClassUID", pydicom.uid.MRImageStorage
    ).value
    source.ReferencedSOPInstanceUID = dataset.get("SOPInstanceUID")
    dataset.SourceImageSequence = [source]
    dataset.SeriesInstanceUID, dataset.SOPInstanceUID = series, pydicom.uid.generate_uid(None)
    dataset.SeriesNumber = (int(dataset.get("SeriesNumber") or 0) + 1000) % 2**31
    dataset.SeriesDescription = (
        f"{str(dataset.get('SeriesDescription') or '')[:50]} napari-kspace".strip()
    )
    dataset.DerivationDescription = derivation(scan)
    # The standard has enhanced images stay PRIMARY.
    is_enhanced = "PerFrameFunctionalGroupsSequence" in dataset
    rest = list(dataset.get("ImageType") or ())[2:] or ["OTHER"]
    dataset.ImageType = ["DERIVED", "PRIMARY" if is_enhanced else "SECONDARY", *rest]
    dataset.file_meta = pydicom.dataset.FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
    dataset.preamble = bytes(128)
    for name in _OUTDATED + _ORIGINAL_ONLY * is_enhanced:
        dataset.pop(name, None)


def _set_frames(dataset: Any, pictures: list[Tiles], is_signed: bool) -> None:
    frames, shape = [tiles[0][0] for tiles in pictures], pictures[0][0][1].shape
    images = np.array([_assembled(tiles, (dataset.Rows, dataset.Columns)) for tiles in pictures])
    word = np.dtype("<i2" if is_signed else "<u2")
    # The source's step, unless that would overflow 16 bits.
    slope = max(abs(frames[0].rescale[0]), np.abs(images).max() / np.iinfo(word).max * 1.0001)
    slope = float(f"{slope:.8g}")
    if groups := dataset.get("PerFrameFunctionalGroupsSequence"):
        dataset.PerFrameFunctionalGroupsSequence = [copy.deepcopy(groups[f.number]) for f in frames]
    if "NumberOfFrames" in dataset:
        dataset.NumberOfFrames = len(frames)
    for number, frame in enumerate(frames):
        transformation = holder(dataset, number, "PixelValueTransformationSequence")
        transformation.RescaleSlope, transformation.RescaleIntercept = decimal(slope), "0"
        kind = holder(dataset, number, "MRImageFrameTypeSequence")
        if kind.get("FrameType"):
            kind.FrameType = ["DERIVED", *kind.FrameType[1:]]
        if shape != frame.shape:
            _refine(dataset, number, frame, shape)
    dataset.Rows, dataset.Columns = images[0].shape
    dataset.BitsAllocated, dataset.BitsStored, dataset.HighBit = 16, 16, 15
    dataset.PixelRepresentation = int(is_signed)
    dataset.add_new("PixelData", "OW", np.round(images / slope).astype(word).tobytes())


def _assembled(tiles: Tiles, stored: Shape) -> Array:
    """Put a mosaic together again. Any other picture is its only tile."""
    frame, image = tiles[0]
    picture = np.zeros(np.floor_divide(stored, frame.shape) * image.shape, np.float32)
    for frame, image in tiles:
        picture[frame.window(image.shape)] = image
    return picture


def _refine(dataset: Any, number: int, frame: Frame, shape: Shape) -> None:
    """Describe a zoomed frame, whose pixel at ``n // 2`` stays in place."""
    spacing = np.multiply(frame.voxel_size[1:], frame.shape) / shape
    if spacing.all():
        holder(dataset, number, "PixelMeasuresSequence").PixelSpacing = [*map(decimal, spacing)]
    place = holder(dataset, number, "PlanePositionSequence")
    if place.get("ImagePositionPatient"):
        moved = frame.to_centre(frame.shape) - frame.to_centre(shape)
        place.ImagePositionPatient = [*map(decimal, np.array(place.ImagePositionPatient) + moved)]
