"""A scan's planes as methods get them, scaled to 1, and the way back to the data's scale."""

from dataclasses import replace

import numpy as np

from napari_kspace.core.axes import PLANE_AXES
from napari_kspace.core.off_grid import OffGrid, measured_readouts
from napari_kspace.core.scan import (
    Scan,
    is_volume,
    plane_calibration,
    plane_lines,
    plane_mask,
)
from napari_kspace.core.volume import TURNED_AXES
from napari_kspace.engine.method import CorrectedPlane, Plane
from napari_kspace.physics.arrays import Array, Shape, read_only
from napari_kspace.physics.fourier import ifft, root_sum_of_squares


def scaled_plane(scan: Scan, index: Shape, axes: tuple[str, str] = PLANE_AXES) -> Plane | None:
    """Return one plane as methods get it, or None if it is empty."""
    return scaled(scan, index, scan.kspace[index], axes)


def scaled(scan: Scan, index: Shape, kspace: Array, axes: tuple[str, str]) -> Plane | None:
    if not (scale := _brightness(kspace)):
        return None
    calibration, noise = plane_calibration(scan, index), scan.noise_covariance
    return Plane(
        kspace=read_only(np.asarray(kspace / scale, np.complex64)),
        mask=plane_mask(scan, index),
        scale=scale,
        has_phase=scan.has_phase,
        calibration=None if calibration is None else np.asarray(calibration / scale, np.complex64),
        noise_covariance=None if noise is None else np.asarray(noise / scale / scale, np.complex64),
        acquisition_order=scan.acquisition_order,
        index=index,
        aspect=scan.geometry.spacing("phase") / scan.geometry.spacing("read"),
        phantom=None if scan.history else scan.phantom,
        shots=plane_lines(scan, scan.shots, index),
        breathing=plane_lines(scan, scan.breathing, index),
        acquired_lines=plane_lines(scan, scan.acquired_lines, index),
        is_volume=is_volume(scan) or axes == TURNED_AXES,
        axes=axes,
    )


def rescaled(plane: Plane) -> Plane:
    """Bring the bright parts of a changed plane back to 1."""
    scale, calibration, noise = (
        _brightness(plane.kspace) or 1,
        plane.calibration,
        plane.noise_covariance,
    )
    return replace(
        plane,
        kspace=np.asarray(plane.kspace / scale, np.complex64),
        scale=plane.scale * scale,
        calibration=None if calibration is None else np.asarray(calibration / scale, np.complex64),
        noise_covariance=None if noise is None else np.asarray(noise / scale**2, np.complex64),
    )


def _brightness(kspace: Array) -> float:
    image = root_sum_of_squares(ifft(kspace))  # the order of its pixels is no matter
    # The percentile alone is near zero when the object fills under 1 % of the plane.
    return float(np.float32(max(np.percentile(image, 99), 0.1 * image.max())))


def with_samples(plane: Plane, off_grid: OffGrid) -> Plane:
    """Put the samples in the place of the k-space that was gridded from them."""
    samples = read_only(np.asarray(off_grid.samples[plane.index] / plane.scale, np.complex64))
    return replace(
        plane,
        kspace=samples,
        mask=np.broadcast_to(measured_readouts(samples)[:, np.newaxis], samples.shape[1:]),
        trajectory=off_grid.trajectory_at(plane.index),
    )


def unscaled(answer: CorrectedPlane, plane: Plane, original: Array) -> CorrectedPlane:
    images = {title: image * plane.scale for title, image in answer.images.items()}
    if not answer.changed:
        return replace(answer, images=images)
    kspace = (answer.kspace * plane.scale).astype(np.complex64, copy=False)
    if kspace.shape == original.shape and plane.trajectory is None:
        # Scaling there and back would move the samples that were kept by a rounding error.
        np.copyto(kspace, original, where=answer.kspace == plane.kspace)
    return replace(answer, kspace=kspace, images=images)
