"""Writes a DICOM series for a scan that did not come from one. It names no patient."""

from pathlib import Path
from typing import Any

import numpy as np

from napari_kspace.core.scan import plane_geometry
from napari_kspace.core.version import VERSION
from napari_kspace.io.export import Export
from napari_kspace.io.images.dicom_frames import UNPLACED, decimal, derivation
from napari_kspace.physics.arrays import Shape

# The standard wants these present, and lets them be empty.
_UNKNOWN = (
    "PatientName", "PatientID", "PatientBirthDate", "PatientSex", "PatientPosition", "StudyDate",
    "StudyTime", "StudyID", "AccessionNumber", "ReferringPhysicianName", "Laterality",
    "PositionReferenceIndicator", "ScanOptions", "RepetitionTime", "EchoTime", "EchoTrainLength",
)  # fmt: skip
_NUMBERS = {
    "field_strength_t": "MagneticFieldStrength",
    "repetition_time_ms": "RepetitionTime",
    "inversion_time_ms": "InversionTime",
    "flip_angle_deg": "FlipAngle",
    "bandwidth_hz_per_pixel": "PixelBandwidth",
}
_AXIAL = ((0.0, 0.0, 1.0), (0.0, 1.0, 0.0), (1.0, 0.0, 0.0))


def write_new_series(path: Path, export: Export) -> None:
    """Write one file for each plane. Several make `path` a folder."""
    import pydicom

    indices = list(export.indices(export.axes_with_slice_last))
    peak = max(float(np.abs(export.plane(index)).max()) for index in indices) or 1
    word = np.dtype("<i2" if export.scan.is_signed else "<u2")
    slope = decimal(1.0001 * peak / np.iinfo(word).max)
    shared = _shared(export) | {"RescaleSlope": slope, "RescaleIntercept": "0", "RescaleType": "US"}
    shared |= {"WindowCenter": decimal(peak / 2), "WindowWidth": decimal(peak)}
    shared["VOILUTFunction"] = "LINEAR_EXACT"  # which allows a width under 1
    if len(indices) > 1:
        path.mkdir()
    for number, index in enumerate(indices, 1):
        dataset: Any = pydicom.Dataset()
        dataset.file_meta = pydicom.dataset.FileMetaDataset()
        dataset.update(shared | _own(export, index) | {"InstanceNumber": number})
        stored = np.round(export.plane(index) / float(slope)).astype(word, order="C")
        dataset.set_pixel_data(stored, "MONOCHROME2", 16, generate_instance_uid=False)
        dataset.SOPInstanceUID = pydicom.uid.generate_uid(None)
        target = path / f"{number:05}.dcm" if len(indices) > 1 else path
        pydicom.dcmwrite(target, dataset, enforce_file_format=True)


def _shared(export: Export) -> dict[str, Any]:
    import pydicom

    scan, geometry, protocol = export.scan, export.scan.geometry, export.scan.protocol
    identities = ("StudyInstanceUID", "SeriesInstanceUID", "FrameOfReferenceUID")
    # A backslash would split the value.
    name = "".join(
        c if " " <= c <= "~" and c != "\\" else "_" for c in protocol.get("sequence", "")
    )
    entries = {
        **dict.fromkeys(_UNKNOWN),
        **{
            theirs: decimal(protocol[ours]) for ours, theirs in _NUMBERS.items() if ours in protocol
        },
        **{uid: pydicom.uid.generate_uid(None) for uid in identities},
        "SOPClassUID": pydicom.uid.MRImageStorage,
        "Modality": "MR",
        "ImageType": ["DERIVED", "SECONDARY", "OTHER"],
        "Manufacturer": "napari-kspace",
        "SoftwareVersions": VERSION,
        "SeriesNumber": 1,
        "SeriesDescription": "napari-kspace: for research, not diagnosis",
        "DerivationDescription": derivation(scan),
        "ScanningSequence": ["RM", *["IR"] * ("inversion_time_ms" in protocol)],
        "SequenceVariant": "NONE",
        "MRAcquisitionType": scan.encoding and scan.encoding.upper(),
        "EchoTrainLength": protocol.get("echo_train_length"),
        "PixelSpacing": [decimal(geometry.spacing(axis)) for axis in geometry.source_plane_axes],
        "SliceThickness": decimal(geometry.spacing("slice")),
    }
    optional = {
        "SequenceName": name[:16],
        "InPlanePhaseEncodingDirection": geometry.knows_phase_axis
        and ("ROW" if geometry.read_first else "COL"),
        "ImageComments": not geometry.orientation and UNPLACED,
    }
    return entries | {keyword: value for keyword, value in optional.items() if value}


def _own(export: Export, index: Shape) -> dict[str, Any]:
    """Return a plane's place in the patient, its echo and its time point."""
    scan, place = export.scan, dict(zip(export.leading_axes, index, strict=True))
    geometry = plane_geometry(scan, index)
    _, down, across = np.array(geometry.orientation or _AXIAL)
    if geometry.orientation and geometry.read_first:
        down, across = across, down
    steps = [geometry.spacing(axis) for axis in geometry.source_plane_axes]
    centre = geometry.position or (0, 0, place.get("slice", 0) * geometry.spacing("slice"))
    corner = centre - (np.floor_divide(export.plane_shape, 2) * steps) @ (down, across)
    times, echo = scan.protocol.get("echo_times_ms", ()), place.get("echo", 0)
    in_time = ("slice", "echo", *["slab"] * bool(scan.geometry.slab_positions))
    others = [name for name in place if name not in in_time]
    moment = np.ravel_multi_index(
        [0, *(place[n] for n in others)], [1, *(export.sizes[n] for n in others)]
    )
    return {
        "ImageOrientationPatient": [*map(decimal, (*across, *down))],
        "ImagePositionPatient": [*map(decimal, corner)],
        "EchoNumbers": echo + 1,
        "EchoTime": decimal(times[echo]) if len(times) == export.sizes.get("echo", 1) else None,
        "AcquisitionNumber": int(moment) + 1,
    }
