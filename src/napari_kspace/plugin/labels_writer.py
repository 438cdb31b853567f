"""napari's writer for Labels: a NIfTI file that lies on their image's."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import napari
import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.scan import Scan
from napari_kspace.io.writing import extension_of, write, write_staged
from napari_kspace.physics.arrays import Array
from napari_kspace.plugin.drawing import Canvas
from napari_kspace.plugin.layers import ROLE_KEY, SCAN_KEY, TRANSFORMS, identity
from napari_kspace.plugin.sources import attached_scan, can_be_source
from napari_kspace.plugin.writer import scan_of_pixels


def write_labels(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """Save a Labels layer. The dialog has already asked about replacing the file."""
    target, viewer = Path(path), napari.current_viewer() or ViewerModel()
    if extension_of(target) not in (".nii", ".nii.gz"):
        raise KspaceError("Labels are saved as NIfTI. End the name in .nii.gz or .nii.")
    if attributes.get("multiscale"):
        raise KspaceError("The layer is multiscale. Open one of its levels as a layer.")
    kept = (*TRANSFORMS, "units", "name", "metadata")
    labels = Labels(np.asarray(data), **{key: attributes[key] for key in kept if key in attributes})
    grid, values = _on_image_grid(viewer, labels)
    scans = (layer.metadata.get(SCAN_KEY) for layer in viewer.layers)
    inputs = [s.origin.path for s in scans if isinstance(s, Scan) and s.origin]
    write_staged(target, inputs, True, partial(_save, grid, values))
    return [path]


def _save(grid: Scan, values: Array, target: Path) -> None:
    """Write them as the image is written, so that the two cannot differ, then as whole numbers."""
    import nibabel

    labels, ranks = np.unique(values, return_inverse=True)
    axes = (*grid.leading_axes, *grid.geometry.source_plane_axes)
    picture = Scan.from_array(ranks.reshape(values.shape) + np.float32(1), axes, "image")
    origin = grid.origin and replace(grid.origin, sidecars={}, is_pair=False)
    write(target, replace(picture, geometry=grid.geometry, origin=origin))
    kind = np.result_type(*map(np.min_scalar_type, labels[[0, -1]].tolist()))
    for file in list(target.parent.iterdir()):  # one for each slab
        written: Any = nibabel.load(file, mmap=False)
        voxels = labels.astype(kind)[np.rint(written.dataobj).astype(np.int32) - 1]
        written.header.set_data_dtype(kind)
        written.header.set_intent("label")
        type(written)(voxels, None, written.header).to_filename(file)


def _on_image_grid(viewer: ViewerModel, labels: Labels) -> tuple[Scan, Array]:
    """Return the scan that the labels were drawn on, and their values at its pixels."""
    made_for = labels.metadata.get(ROLE_KEY, (None, None))[1]
    images = [x for x in reversed(viewer.layers) if can_be_source(x) and x.ndim >= labels.ndim]

    def preference(image: Image) -> tuple[bool, ...]:
        """Sort the image that they were made for first, then visible ones, then their size."""
        is_same = image.data.shape == labels.data.shape
        return identity(image) != made_for, not image.visible, not is_same

    for image in sorted(images, key=preference):
        if (scan := attached_scan(image)) is not None:
            values = Canvas(viewer, image, read_first=False).painted(labels)
            if values.any() or not labels.data.any():
                return scan, np.broadcast_to(values, image.data.shape)
        if identity(image) == made_for or image.data.shape == labels.data.shape:
            break
    ones = np.ones(labels.data.shape, np.float32)
    return scan_of_pixels(ones, {"scale": labels.scale, "units": labels.units}), labels.data
