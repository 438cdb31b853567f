"""The default method's estimate of the missing side, before it is validated."""

from dataclasses import replace

import numpy as np

from napari_kspace.engine.method import Tick
from napari_kspace.methods.partial_fourier.echo import envelope
from napari_kspace.methods.partial_fourier.filling import PartialPlane
from napari_kspace.methods.partial_fourier.prior import likeliest
from napari_kspace.methods.partial_fourier.sides import mirrored
from napari_kspace.physics.arrays import Array, ComplexArray, FloatArray
from napari_kspace.physics.fourier import (
    PLANE,
    centred,
    fft,
    filtered,
    frequencies,
    gaussian_transfer,
    ifft,
    power,
    uncentred,
)

# Shares of the noise that the two Wiener gains subtract. They act on the same samples, so each
# is below 1. Higher shares mirror less noise, and less faint detail.
_NOISE_IN_KSPACE = 0.4
_NOISE_IN_IMAGE = 0.8
# Their power is averaged over Gaussians of this many samples and pixels. Wider ones steady the
# gains, and follow the signal less closely.
_KSPACE_BLUR, _IMAGE_BLUR = 5, 2
# The low-pass window ends at this multiple of the short side. Wider resolves finer phase, and takes
# in more lines that have no mirror.
_WINDOW_REACH = 1.2
_LEAK = 0.05  # of every sample passes the first gain, so that the second has detail to judge


def low_pass(plane: PartialPlane) -> ComplexArray:
    """Keep the centre of k-space, out to about the end of the short side."""
    shape = plane.missing.shape
    shares = {
        cut.axis: _WINDOW_REACH * (cut.fractional + 1) / shape[cut.axis] for cut in plane.cuts
    }
    rows, columns = (
        (frequencies(shape[axis]) / shape[axis] / shares.get(axis, max(shares.values())))
        for axis in PLANE
    )
    radius = np.hypot(rows[:, np.newaxis], columns, dtype=np.float32)
    return np.asarray(plane.kspace * np.square(np.cos(np.pi / 2 * radius) * (radius < 1)))


def estimate(
    plane: PartialPlane, slopes: tuple[float, ...], noise: float, rounds: int, tick: Tick
) -> ComplexArray:
    """Return the missing samples of a plane that is centred on its echo, and zero elsewhere.

    `slopes` come from `decay`, and `noise` is the variance of one coil's sample.
    """
    if [cut.axis for cut in plane.cuts] == [-2]:
        return estimate(_transposed(plane), slopes, noise, rounds, tick).swapaxes(-2, -1)
    source = mirrored(plane.missing) & ~plane.missing
    weights = _edge_weights(plane) / envelope(plane, slopes)
    kspace, missing, source, centre, weights = (
        np.ascontiguousarray(uncentred(array))
        for array in (plane.kspace, plane.missing, source, low_pass(plane), weights)
    )
    maps = ifft(centre, overwrite=True)
    maps *= 1 / np.sqrt(power(maps) + np.float32(1e-30))
    filled = likeliest(kspace, missing, maps, weights, rounds, tick)
    if noise:
        in_kspace, in_image = _wiener_gains(kspace * source, source, maps, noise)
        filled = fft(ifft(filled * in_kspace) * in_image) * missing
    return np.asarray(centred(filled), np.complex64)


def _edge_weights(plane: PartialPlane) -> FloatArray:
    """Return the high-pass filter whose image the prior describes.

    It is steep within the symmetric centre, so that an edge keeps its own phase and not that of
    the tissue around it. Further out it rises as the root of the frequency.
    """
    height, width = plane.missing.shape
    rows, columns = frequencies(height)[:, np.newaxis] * width / height, frequencies(width)
    radius = np.hypot(rows, columns, dtype=np.float32) + 1
    corner = min(cut.fractional * width / plane.missing.shape[cut.axis] for cut in plane.cuts)
    return np.asarray(radius * np.sqrt(radius / (1 + np.square(radius / corner))), np.float32)


def _wiener_gains(band: Array, source: Array, maps: Array, noise: float) -> tuple[Array, Array]:
    """Return where the mirror of the missing side holds signal: in k-space, and in the image.

    Noise has no symmetry, so mirroring it would only add error.
    """
    spectrum = fft((maps.conj() * ifft(band)).sum(axis=0)) * source
    wide = gaussian_transfer(source.shape, _KSPACE_BLUR)
    share = np.maximum(filtered(source.astype(np.float32), wide), 1e-3)
    in_kspace = _gain(filtered(np.abs(spectrum) ** 2, wide) / share, _NOISE_IN_KSPACE * noise)
    passed = (in_kspace + _LEAK) * source
    detail = np.abs(ifft(spectrum * passed)) ** 2
    left = _NOISE_IN_IMAGE * noise * float(np.mean(passed**2))
    at_mirror = np.roll(in_kspace[::-1, ::-1], 1, PLANE)
    return at_mirror, _gain(filtered(detail, gaussian_transfer(source.shape, _IMAGE_BLUR)), left)


def _gain(observed: Array, noise: float) -> Array:
    return np.asarray(1 - noise / np.maximum(observed, noise + 1e-30))


def _transposed(plane: PartialPlane) -> PartialPlane:
    cuts = tuple(replace(cut, axis=-3 - cut.axis) for cut in plane.cuts)
    return replace(plane, kspace=plane.kspace.swapaxes(-2, -1), missing=plane.missing.T, cuts=cuts)
