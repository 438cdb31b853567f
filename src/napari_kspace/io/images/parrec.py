"""Philips PAR/REC, through nibabel: a text header, and the images in one file."""

import io
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.geometry import Geometry
from napari_kspace.core.protocol import header_of, protocol_of
from napari_kspace.core.scan import Encoding
from napari_kspace.io.guards import check_complete, check_size
from napari_kspace.io.images.volume import scan_of_images, stacked_by, with_phase_axis
from napari_kspace.io.loaded import Loaded, chosen_measurement
from napari_kspace.io.options import ReadOptions
from napari_kspace.io.paths import beside
from napari_kspace.io.placement import geometry_of_affine
from napari_kspace.io.text import decoded, read_text
from napari_kspace.physics.arrays import Array, Shape

_TYPES = {0: "magnitude", 1: "real", 2: "imaginary", 3: "phase"}
_COUNTERS = {
    "label": "label type",
    "repetition": "dynamic scan number",
    "b_value": "diffusion b value number",
    "direction": "gradient orientation number",
    "cardiac_phase": "cardiac phase number",
    "echo": "echo number",
    "slice": "slice number",
}
_PATIENT_AXES = {"r": 0, "l": 0, "a": 1, "p": 1, "f": 2, "h": 2}
_ENCODINGS: dict[str, Encoding] = {"3D": "3d", "2D": "2d", "MS": "2d", "M2D": "2d"}


def is_parrec(path: Path, head: bytes) -> bool:
    # The images have no signature, so their extension has to tell.
    is_header = "DATA DESCRIPTION FILE" in decoded(head[:512])
    return is_header or (path.suffix.lower() == ".rec" and bool(head))


def read_parrec(path: Path, options: ReadOptions) -> Loaded:
    header, data = (
        path if path.suffix.lower() != ".rec" else beside(path, ".par"),
        beside(path, ".rec"),
    )
    if header is None or data is None:
        raise KspaceError(
            f"PAR/REC data are two files, and {path.stem}.{'PAR' if data else 'REC'} is missing. "
            "Put it beside this. Convert XML/REC to NIfTI with dcm2niix."
        )
    general, images = _parsed(header)
    kinds = images[["image_type_mr", "scanning sequence"]]
    found = [images[kinds == kind] for kind in np.unique(kinds)]
    found.sort(key=lambda own: own["image_type_mr"][0] != 0)
    labels = [
        f"{len(own)} {_TYPES.get(own['image_type_mr'][0], 'derived')} images" for own in found
    ]
    index, notes = chosen_measurement(labels, options.measurement, 0)
    own = found[index]
    fields = {ours: theirs for ours, theirs in _COUNTERS.items() if theirs in own.dtype.names}
    stack, places = stacked_by({ours: own[theirs] for ours, theirs in fields.items()})
    plane, word = _plane_and_word(images, data)
    geometry, remarks = _geometry(general, images, plane)
    geometry, guess = with_phase_axis(geometry, options, _is_phase_horizontal(general, geometry))
    absolute, count = data.absolute(), plane[0] * plane[1]

    def load(at: Shape) -> Array:
        image = own[places[at]]
        start = int(image["index in REC file"]) * count * word.itemsize
        stored = np.fromfile(absolute, word, count, offset=start).reshape(plane)
        return np.asarray(stored * image["rescale slope"] + image["rescale intercept"], np.float32)

    encoding = _ENCODINGS.get(general.get("scan_mode", ""))
    notes += [*guess, *remarks]
    is_unsigned = bool(min(own["rescale slope"].min(), own["rescale intercept"].min()) >= 0)
    scan = scan_of_images(
        data, stack, plane, load, geometry, notes, encoding, is_unsigned=is_unsigned
    )
    given = {name: own[name] for name in own.dtype.names}
    protocol = protocol_of(
        sequence=general.get("tech"),
        repetition_time_ms=general.get("repetition_time"),
        echo_times_ms=own["echo_time"][np.unique(own["echo number"], return_index=True)[1]],
        inversion_time_ms=given.get("Inversion delay"),
        flip_angle_deg=given.get("image_flip_angle"),
        echo_train_length=np.maximum(given.get("TURBO factor", 0), general.get("epi_factor", 0)),
    )
    numbers = {name: value for name, value in general.items() if not isinstance(value, str)}
    words = {name: general.get(name, "") for name in ("tech", "scan_mode", "prep_direction")}
    return Loaded(replace(scan, protocol=protocol, header=header_of(numbers | words, words)))


def _parsed(header: Path) -> tuple[dict[str, Any], Any]:
    from nibabel import parrec

    text = "\n".join(line.strip() for line in read_text(header, 2**28).splitlines())
    if "END OF DATA DESCRIPTION FILE" not in text:
        raise KspaceError(f"{header.name} is cut short: it lacks its last line. Copy it again.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a version that nibabel does not know may still parse
        general, images = parrec.parse_PAR_header(io.StringIO(text))
    if not len(images):
        raise KspaceError(f"{header.name} lists no images. Export it again.")
    return general, images


def _plane_and_word(images: Any, data: Path) -> tuple[Shape, np.dtype[np.generic]]:
    sizes, bits = (
        np.unique(images["recon resolution"], axis=0),
        np.unique(images["image pixel size"]),
    )
    if len(sizes) > 1 or bits.tolist() not in ([8], [16]) or images["index in REC file"].min() < 0:
        raise KspaceError("Its images differ in size or type. Convert it to NIfTI with dcm2niix.")
    columns, rows = sizes[0].tolist()
    count, word = int(images["index in REC file"].max()) + 1, np.dtype(f"<u{bits[0] // 8}")
    check_size((count,), (rows, columns))
    check_complete(data.stat().st_size, count * rows * columns * word.itemsize)
    return (rows, columns), word


def _geometry(general: dict[str, Any], images: Any, plane: Shape) -> tuple[Geometry, list[str]]:
    from nibabel import parrec

    width, height = images["pixel spacing"][0].tolist()
    if np.ptp(images["image angulation"], axis=0).any() or np.ptp(images["slice orientation"]):
        sizes = (float(images["slice thickness"][0]), height, width)
        return Geometry(voxel_size=sizes), ["The slices are not parallel, and have no position."]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a scan that was stopped early has fewer volumes
        affine = parrec.PARRECHeader(general, images, permit_truncated=True).get_affine()
    return geometry_of_affine(affine, plane, is_placed=True), []


def _is_phase_horizontal(general: dict[str, Any], geometry: Geometry) -> bool | None:
    axis = _PATIENT_AXES.get(general.get("prep_direction", "")[:1].lower())
    if axis is None or geometry.orientation is None:
        return None
    return {1: False, 2: True}.get(int(np.abs(geometry.orientation)[:, axis].argmax()))
