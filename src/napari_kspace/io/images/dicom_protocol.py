"""What a DICOM file says about its acquisition."""

from collections.abc import Sequence
from typing import Any

from napari_kspace.core.protocol import Fields, header_of, protocol_of
from napari_kspace.io.images.dicom_frames import UNPLACED, Frame, holder, read_dataset

_GROUPS = (0x0018, 0x0028)  # acquisition, and pixels
_NUMBERS, _CODE = ("DS", "IS", "FD", "FL", "US", "SS", "UL", "SL"), "CS"
_WORDS = ("Manufacturer", "ManufacturerModelName", "SequenceName", "PulseSequenceName")
_FUNCTIONAL = ("MRTimingAndRelatedParameters", "MREcho", "MRImagingModifier", "MRFOVGeometry")


def acquisition_in(frames: Sequence[Frame]) -> tuple[Fields, Fields]:
    """Return the protocol and the header's fields, given a frame of each echo."""
    dataset = read_dataset(frames[0].path, stop_before_pixels=True)
    found: dict[str, Any] = {name: dataset.get(name) for name in _WORDS if dataset.get(name)}
    found |= {"ImageComments": UNPLACED} if dataset.get("ImageComments") == UNPLACED else {}
    words = list(found)
    for part in (
        dataset,
        *(holder(dataset, frames[0].number, f"{n}Sequence") for n in _FUNCTIONAL),
    ):
        for tag in (tag for tag in part.keys() if tag.group in _GROUPS):  # noqa: SIM118
            try:
                element = part[tag]
            except Exception:  # one damaged value must not bar the images
                continue
            if element.keyword and element.VM and element.VR in (*_NUMBERS, _CODE):
                found[element.keyword] = list(element.value) if element.VM > 1 else element.value
                words += [element.keyword] * (element.VR == _CODE)
    protocol = protocol_of(
        sequence=found.get("SequenceName") or found.get("PulseSequenceName"),
        field_strength_t=found.get("MagneticFieldStrength"),
        repetition_time_ms=found.get("RepetitionTime"),
        echo_times_ms=[frame.echo_time for frame in frames],
        inversion_time_ms=found.get("InversionTime"),
        flip_angle_deg=found.get("FlipAngle"),
        bandwidth_hz_per_pixel=found.get("PixelBandwidth"),
        echo_train_length=found.get("EchoTrainLength"),
    )
    return protocol, header_of(found, words)
