"""The frames of a DICOM file, classic or enhanced."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.scan import Encoding, Scan
from napari_kspace.io.export import FORMAT_MARK
from napari_kspace.io.guards import BoundedFile, check_complete, check_count
from napari_kspace.io.images.volume import stated_encoding
from napari_kspace.physics.arrays import Array, Shape

_COMPONENTS = ("magnitude", "phase", "real", "imaginary")
_LEAST_COMPRESSED_BYTES = 64  # of one frame, to bound a damaged count of them
UNPLACED = "The directions are not known. Those in this file are placeholders."


class NotReadableError(KspaceError):
    """A series that is whole but of no use, and need not bar the others in its folder."""


@dataclass(frozen=True, kw_only=True)
class Frame:
    """One image of a file."""

    path: Path
    number: int
    identity: str
    component: str
    shape: Shape
    tile: tuple[int, int] | None = None
    """Its row and column in a mosaic."""
    corner: Array
    directions: Array
    """Of the normal, down the rows, and along a row. Zero if unknown."""
    voxel_size: tuple[float, float, float]
    rescale: tuple[float, float]
    is_unsigned: bool
    """Whether its header rules out negative values."""
    phase_direction: str
    encoding: Encoding | None
    echo_time: float
    contrast: tuple[float, ...]
    """Diffusion weighting and inversion time, which all slices of a volume share."""
    time_order: tuple[Any, ...]

    @property
    def centre(self) -> Array:
        return np.asarray(self.corner + self.to_centre(self.shape))

    def window(self, shape: Shape) -> tuple[slice, slice]:
        """Return its part of the stored picture, for tiles of this shape."""
        (row, column), (height, width) = self.tile or (0, 0), shape
        return slice(row * height, (row + 1) * height), slice(column * width, (column + 1) * width)

    def to_centre(self, shape: Shape) -> Array:
        """Return the way from the first pixel to the one at ``n // 2``, on a grid of this shape."""
        spacing = np.multiply(self.voxel_size[1:], self.shape) / shape
        return np.asarray((np.array(shape) // 2 * spacing) @ self.directions[1:])


@contextmanager
def lenient() -> Iterator[None]:
    """Silence pydicom's remarks on values that break the standard, which most files have."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pydicom")
        yield


def read_dataset(path: Path, **options: Any) -> Any:
    import pydicom

    with BoundedFile(path) as file:
        return pydicom.dcmread(file, force=True, **options)


def decimal(value: float) -> str:
    """Write a number in the 16 characters that a decimal string may have."""
    return f"{value:.8g}"


def derivation(scan: Scan) -> str:
    steps = ", ".join(f"{step.function} {step.method}" for step in scan.history) or "no correction"
    return f"{FORMAT_MARK}: {steps[:900]}. For research, not diagnosis."


def holder(dataset: Any, frame: int, group: str) -> Any:
    """Return where a frame's attributes of one functional group are. A classic file has none."""
    for name, index in (("PerFrame", frame), ("Shared", 0)):
        groups = dataset.get(f"{name}FunctionalGroupsSequence") or ()
        if index < len(groups) and groups[index].get(group):
            return groups[index].get(group)[0]
    return dataset


def frames_of(path: Path, dataset: Any) -> list[Frame]:
    return [_frame(path, dataset, number) for number in range(_frame_count(path, dataset))]


def _frame_count(path: Path, dataset: Any) -> int:
    """Return the count once the file's size bears it out."""
    check_count(count := int(dataset.get("NumberOfFrames") or 1), "frames")
    syntax, size = dataset.file_meta.get("TransferSyntaxUID"), path.stat().st_size
    each = int(dataset.Rows) * int(dataset.Columns) * int(dataset.BitsAllocated) // 8
    if syntax and syntax.is_compressed:
        each = _LEAST_COMPRESSED_BYTES
    elif syntax and syntax.is_deflated:
        size = len(dataset.PixelData)
    if count > 1:
        check_complete(size, count * max(each, 1))
    return count


def private_value(dataset: Any, group: int, element: int) -> Any:
    """Return a vendor's element, by its usual number."""
    found = dataset.get((group, element))
    return None if found is None else found.value


def private_number(dataset: Any, group: int, element: int) -> int:
    value = private_value(dataset, group, element)
    if isinstance(value, bytes):  # a file with implicit types leaves private ones undecoded
        is_text = value.strip(b" \0").isdigit() and b"\0" not in value
        return int(value) if is_text else int.from_bytes(value[:2], "little")
    return int(np.ravel(value or 0)[0])


def _component(dataset: Any, frame: int) -> str:
    is_ge = str(dataset.get("Manufacturer")).upper().startswith("GE")
    if is_ge and 0 < (kind := private_number(dataset, 0x0043, 0x102F)) < len(_COMPONENTS):
        return _COMPONENTS[kind]
    stated = holder(dataset, frame, "MRImageFrameTypeSequence").get("ComplexImageComponent")
    words = {stated} if stated else set(list(dataset.get("ImageType") or ())[2:])
    names = (name for name in _COMPONENTS[1:] if {name[0].upper(), name.upper()} & words)
    return next(names, "magnitude")


def _time_order(dataset: Any, number: int) -> tuple[Any, ...]:
    """Rank the images of one slice. Instance numbers come last: they need not follow time."""
    content = holder(dataset, number, "FrameContentSequence")
    cardiac = holder(dataset, number, "CardiacSynchronizationSequence")
    started = f"{dataset.get('AcquisitionDate') or ''}{dataset.get('AcquisitionTime') or ''}"
    is_philips = "philips" in str(dataset.get("Manufacturer")).lower()
    return (
        int(content.get("TemporalPositionIndex") or dataset.get("TemporalPositionIdentifier") or 0),
        int(dataset.get("AcquisitionNumber") or 0),
        # The order of diffusion volumes, their b-value's number and their direction's.
        [private_number(dataset, 0x2005, at) for at in (0x1596, 0x1412, 0x1413) if is_philips],
        str(content.get("FrameAcquisitionDateTime") or started),
        float(cardiac.get("NominalCardiacTriggerDelayTime") or dataset.get("TriggerTime") or 0),
        np.ravel(content.get("DimensionIndexValues") or 0).tolist(),
        int(dataset.get("InstanceNumber") or 0),
        number,
    )


def _frame(path: Path, dataset: Any, number: int) -> Frame:
    def value(group: str, name: str) -> Any:
        return holder(dataset, number, f"{group}Sequence").get(name)

    def numbers(group: str, name: str, *default: float) -> Array:
        return np.array(np.atleast_1d(value(group, name) or default), float).reshape(len(default))

    across, down = numbers("PlaneOrientation", "ImageOrientationPatient", *[0] * 6).reshape(2, 3)
    height, width = numbers("PixelMeasures", "PixelSpacing", 0, 0)
    is_placed = bool(value("PlanePosition", "ImagePositionPatient"))
    slope, intercept = (
        float(numbers("PixelValueTransformation", f"Rescale{name}", default)[0])
        for name, default in (("Slope", 1), ("Intercept", 0))
    )
    return Frame(
        path=path,
        number=number,
        identity=str(dataset.get("SOPInstanceUID") or path.name),
        component=_component(dataset, number),
        shape=(int(dataset.Rows), int(dataset.Columns)),
        corner=numbers("PlanePosition", "ImagePositionPatient", 0, 0, 0),
        directions=is_placed * np.array([np.cross(across, down), down, across]),
        voxel_size=(numbers("PixelMeasures", "SliceThickness", 0)[0], height, width),
        rescale=(slope, intercept),
        is_unsigned=dataset.get("PixelRepresentation") == 0 and min(slope, intercept) >= 0,
        phase_direction=str(value("MRFOVGeometry", "InPlanePhaseEncodingDirection") or ""),
        encoding=stated_encoding(dataset.get("MRAcquisitionType")),
        echo_time=float(value("MREcho", "EffectiveEchoTime") or dataset.get("EchoTime") or 0),
        contrast=(
            *numbers("MRDiffusion", "DiffusionBValue", 0).tolist(),
            *np.round(numbers("MRDiffusion", "DiffusionGradientOrientation", 0, 0, 0), 3).tolist(),
            float(dataset.get("InversionTime") or 0),
        ),
        time_order=_time_order(dataset, number),
    )
