"""The autofocus metric, as a function of one phase and one read shift for each line.

    blur = mean over pixels of log(G * sum over coils of |D x|^2 + floor)

D takes the differences of the coil images x, and G is a mean over 3 x 3 pixels. This is the
negative log-likelihood of differences with a local variance, so a ghost costs most where the image
should be empty or flat.
"""

import numpy as np
import scipy

from napari_kspace.model.starts.sharpness.lines import Lines
from napari_kspace.model.starts.sharpness.smooth_phase import SmoothPhase
from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray
from napari_kspace.physics.coils.grids import regridded
from napari_kspace.physics.differences import gradient, gradient_adjoint, laplacian_spectrum
from napari_kspace.physics.fourier import fft, ifft, uncentred

# Squared differences below this count as flat. The bright parts of the image are near 1.
_FLOOR = 1e-4
_SPARE_ROWS = 14  # keep the two ends of k-space from meeting as neighbours


def blur(lines: Lines, correction: Array) -> tuple[float, Array]:
    """Return the blur of the corrected lines, and its gradient with respect to the correction."""
    samples = lines.corrected(correction)
    value, by_samples = blur_and_gradient(samples, lines, lines.offsets)
    by_phase = (by_samples * samples.conj()).sum(axis=0).imag
    return value, np.stack([by_phase.sum(axis=1), by_phase @ lines.slope]).astype(float)


def blur_of(lines: Lines, correction: Array) -> float:
    """Return the blur alone, which takes half the work."""
    return blur_of_samples(lines.corrected(correction), lines)


def blur_of_samples(samples: ComplexArray, lines: Lines) -> float:
    energy, _ = _local_energy(_images(samples, lines), lines)
    return float((_shares(lines.region, *energy.shape) * np.log(energy)).sum(dtype=float))


def blur_and_gradient(
    samples: ComplexArray, lines: Lines, offsets: Array
) -> tuple[float, ComplexArray]:
    """Return the blur of any samples of these lines, and its gradient on the lines at `offsets`.

    Those may also lie just beyond the given ones, where the gradient predicts what is missing.
    """
    from napari_kspace.model.starts.sharpness.gradient_energy import weighted_laplacian

    images = _images(samples, lines)
    energy, phase = _local_energy(images, lines)
    share = _shares(lines.region, *energy.shape)
    value = float((share * np.log(energy)).sum(dtype=float))
    weights, by_images = _local_mean(2 * share / energy), np.empty_like(images)
    weighted_laplacian(images.view("f4"), np.repeat(weights, 2, axis=1), by_images.view("f4"))
    if phase is not None:
        direct, by_steps = phase.derivatives(weights)
        by_images -= direct + gradient_adjoint(by_steps)
    by_lines = fft(by_images, (-2,), overwrite=True).take(offsets, axis=1)
    return value, fft(by_lines, (-1,), overwrite=True)


def curvature(lines: Lines) -> Array:
    """Estimate the diagonal of the blur's Hessian for a correction, up to a factor."""
    laplacian = laplacian_spectrum((_grid_rows(lines.offsets), lines.slope.size))
    energy = lines.energy * laplacian[lines.offsets].astype(float)
    both = np.stack([energy.sum(axis=1), energy @ lines.slope**2]) / (energy.sum() or 1)
    return np.asarray(both + 1e-9)


def _images(samples: ComplexArray, lines: Lines) -> ComplexArray:
    grid = np.zeros((len(samples), _grid_rows(lines.offsets), lines.slope.size), np.complex64)
    grid[:, lines.offsets] = samples
    return ifft(grid, overwrite=True)


def _local_energy(images: ComplexArray, lines: Lines) -> tuple[Array, SmoothPhase | None]:
    from napari_kspace.model.starts.sharpness.gradient_energy import add_squared_gradient

    squares = np.zeros((images.shape[1], 2 * images.shape[2]), np.float32)
    add_squared_gradient(images.view("f4"), squares)
    energy = squares[:, ::2] + squares[:, 1::2]
    if phase := SmoothPhase(images, gradient(images)) if lines.strong_phase else None:
        energy = np.maximum(energy - phase.energy(), 0)
    return _local_mean(energy) + np.float32(_FLOOR), phase


def _grid_rows(offsets: Array) -> int:
    return int(scipy.fft.next_fast_len(2 * int(np.abs(offsets).max()) + _SPARE_ROWS))


def _local_mean(image: Array) -> Array:
    """Average over 3 x 3 pixels, on a periodic grid."""
    tall = np.concatenate([image[-1:], image, image[:1]])
    image = tall[:-2] + tall[1:-1] + tall[2:]
    wide = np.concatenate([image[:, -1:], image, image[:, :1]], axis=1)
    return np.asarray((wide[:, :-2] + wide[:, 1:-1] + wide[:, 2:]) * np.float32(1 / 9))


def _shares(region: BoolArray | None, rows: int, columns: int) -> Array:
    """Return each pixel's weight in the mean."""
    if region is None:
        return np.asarray(1 / (rows * columns), np.float32)
    # A coarse grid could step over a thin region.
    widened = scipy.ndimage.maximum_filter(region, np.array(region.shape) // (rows, columns) + 1)
    inside = uncentred(regridded(widened, (rows, columns))).astype(np.float32)
    return np.asarray(inside / max(inside.sum(), 1), np.float32)
