"""Predicts broad interference from what other channels record of it.

Sensors are channels that see no object. Each line of the others is predicted from neighbouring
samples of them, as in EDITER (Srinivas et al. 2022). Ordinary coils serve as each other's sensors,
since interference reaches them with other weights than any tissue does.
"""

import numpy as np
import scipy

from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray
from napari_kspace.physics.coils.compression import compressed
from napari_kspace.physics.envelope import local_power, sample_power
from napari_kspace.physics.fourier import frequencies, to_image, to_kspace

_ECHO = (2, 1 / 16)  # lines, and the share of the readout, to either side of the centre
_LEAST_PEAK = 2.0  # the echo's power over that of the other lines, in a channel with an object
_TAPS, _MOST_SENSORS = 15, 8  # samples of each sensor, and their strongest combinations
# Lines before and after a line, from which its coupling is learnt. It changes with the source.
_SPANS = ((2, 2), (8, 8), (8, 0), (0, 8), (32, 32), (32, 0), (0, 32))
_RIDGE = 1e-6
_COLUMNS, _ROWS = 1.5, 4.0  # pixels over which the coils' covariance is averaged
_CHANCE = 2.5  # an eigenvalue of that covariance, over the noise's, that is not yet tissue


def blind_channels(kspace: ComplexArray, mask: BoolArray) -> BoolArray:
    """Mark the channels that record something, but no echo."""
    powers = np.square(np.abs(kspace))
    usual = np.median(powers[:, mask], axis=1) + 1e-30
    reach = max(round(_ECHO[1] * mask.any(axis=0).sum()), 1)
    by_line = scipy.ndimage.uniform_filter1d(powers / usual[:, None, None], 2 * reach + 1, axis=2)
    is_central = np.abs(frequencies(len(mask))) <= _ECHO[0]
    if not (others := mask.any(axis=1) & ~is_central).any():
        return np.zeros(len(kspace), bool)
    column = by_line[:, is_central].sum(axis=(0, 1)).argmax()
    peaks = by_line[:, is_central, column].max(axis=1)
    is_blind = peaks < _LEAST_PEAK * np.quantile(by_line[:, others, column], 0.75, axis=1)
    return np.asarray(is_blind & powers.any(axis=(1, 2)))


def sensed(kspace: ComplexArray, sensors: ComplexArray, mask: BoolArray) -> ComplexArray:
    """Return what the sensors predict of each line, by a coupling learnt on the lines around it."""
    rows, result = np.flatnonzero(mask.any(axis=1)), np.zeros_like(kspace)
    sensors = sensors[:, rows] / (np.abs(sensors).max(axis=(1, 2), keepdims=True) + 1e-30)
    padded = np.pad(compressed(sensors, _MOST_SENSORS), ((0, 0), (0, 0), (_TAPS // 2,) * 2))
    windows = np.lib.stride_tricks.sliding_window_view(padded, _TAPS, axis=2)
    design = windows.transpose(1, 2, 0, 3).reshape(len(rows), mask.shape[1], -1)
    # The echo would drown the interference.
    weights = (mask / local_power(sample_power(kspace), mask))[rows, :, np.newaxis]
    samples, weighted = kspace[:, rows].transpose(1, 2, 0), (design * weights).conj().mT
    sums = [
        np.cumsum(np.pad(weighted @ right, ((1, 0), (0, 0), (0, 0))), axis=0)
        for right in (design, samples)
    ]
    at, best, least = np.arange(len(rows)), np.zeros_like(samples), np.zeros(len(rows))
    for before, after in _SPANS:
        first, last = (at - before).clip(0), (at + after + 1).clip(0, len(rows))
        gram, match = (s[last] - s[at + 1] + s[at] - s[first] for s in sums)
        ridge = _RIDGE * np.einsum("lii->l", gram).real / gram.shape[1] + 1e-30
        predicted = design @ np.linalg.solve(
            gram + ridge[:, None, None] * np.eye(len(gram[0])), match
        )
        change = (weights * (np.abs(samples - predicted) ** 2 - np.abs(samples) ** 2)).sum((1, 2))
        best[change < least], least = predicted[change < least], np.minimum(change, least)
    result[:, rows] = best.transpose(2, 0, 1)
    return np.asarray(result * mask)


def shared(kspace: ComplexArray, mask: BoolArray, bands: BoolArray) -> ComplexArray:
    """Return the interference in these columns: ``I inv(T) x`` for the coils' pixels x.

    I is its covariance in the column, from the outer lines, and T that of all that is in the pixel.
    """
    lines = np.flatnonzero(mask.any(axis=1))
    outer = lines[np.argsort(np.abs(lines - len(mask) // 2))[len(lines) // 2 :]]
    floor = _products(to_image(kspace[:, outer], (-1,))).mean(axis=0) * len(lines) / len(mask)
    quiet = np.argsort(np.einsum("xii->x", floor).real)[: max(np.count_nonzero(~bands) // 2, 1)]
    noise = floor[quiet].mean(axis=0)
    noise += _RIDGE * floor.trace(axis1=1, axis2=2).real.max() * np.eye(len(kspace))
    floor = scipy.ndimage.gaussian_filter1d(floor, _COLUMNS, axis=0, mode="wrap")
    columns = np.flatnonzero(scipy.ndimage.binary_dilation(bands, iterations=2))
    interference = _beyond(floor[columns], noise, _CHANCE)
    images = to_image(kspace)
    pixels = images[..., columns].transpose(1, 2, 0)[..., np.newaxis]
    seen = scipy.ndimage.gaussian_filter(
        _products(images[..., columns]), (_ROWS, _COLUMNS), axes=(0, 1), mode="wrap"
    )
    total = interference + noise + _beyond(seen, interference + noise, _CHANCE)
    found = np.zeros_like(images)
    found[..., columns] = (interference @ np.linalg.solve(total, pixels))[..., 0].transpose(2, 0, 1)
    return np.asarray(to_kspace(found) * mask)


def _products(values: Array) -> Array:
    return np.asarray(np.einsum("ayx,byx->yxab", values, values.conj(), dtype=complex))


def _beyond(covariance: Array, known: Array, least: float) -> Array:
    """Return the part of a covariance that exceeds a known one, where it does so clearly."""
    root = np.linalg.cholesky(known)
    whitening = np.linalg.inv(root)
    values, vectors = np.linalg.eigh(whitening @ covariance @ whitening.conj().mT)
    patterns = root @ vectors
    return np.asarray(
        patterns * ((values - 1) * (values > least))[..., None, :] @ patterns.conj().mT
    )
