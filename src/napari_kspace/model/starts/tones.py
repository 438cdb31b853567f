"""Radio interference, which fills whole columns of the image.

A zipper is one tone, with its own amplitude and phase on each line. It is fitted and subtracted.
A broad band cannot be told from the signal in its columns, and is only named.
"""

import numpy as np
import scipy

from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray
from napari_kspace.physics.envelope import echo_of, local_power, sample_power
from napari_kspace.physics.fourier import frequencies, power, to_image

_FEWEST_SAMPLES = 24  # along each axis: fewer leave a column's quartile to chance
_MOST_TONES = 8  # each costs a search of the whole slice
_BESIDE = np.arange(3, 7)  # columns: just beyond the main lobe of a Hann window
_PROMINENCE = 4.0  # a column's power over that of others: less finds fainter ones, and anatomy
# The share of its amplitude that interference keeps at the edge of k-space, where anatomy fades.
_PERSISTENCE = 0.7
_AT_THE_ENDS = 0.15  # of its power: a band can swell and fade during a readout
_FAINTEST_BAND = 0.03  # of the bright parts. Fainter noise is not worth naming.
_MOST_AT_ECHO = 50.0  # times a tone's median energy on a line. With more, it is anatomy.
_ROUNDS = 3  # each weights the samples by what the last fit left
_CENTRAL_DIVISOR = 10  # one line in this many, nearest the centre, shows where the object is
_BAND_SMOOTHING = 5  # columns. More steady the floor, and miss a narrower band.
_TONE_REACH = 0.7  # acquired columns: a tone lies within half of one from its brightest


def find_zippers(kspace: ComplexArray, mask: BoolArray) -> tuple[ComplexArray, list[float]]:
    """Return the k-space of all zippers, and the column of each."""
    zippers, columns = np.zeros_like(kspace), list[float]()
    while len(columns) < _MOST_TONES and (found := _strongest_zipper(kspace - zippers, mask)):
        zippers += found[0]
        columns.append(found[1])
    return zippers, columns


def find_bands(kspace: ComplexArray, mask: BoolArray) -> BoolArray:
    """Return the columns whose noise far exceeds that in the object's columns."""
    if _is_too_small(mask):
        return np.zeros(mask.shape[1], bool)
    lines, samples = _by_distance(mask), np.flatnonzero(mask.any(axis=0))
    centre, inner, outer = np.split(lines, [len(lines) // _CENTRAL_DIVISOR, len(lines) // 2])
    outer_floor, inner_floor = (
        scipy.ndimage.uniform_filter1d(
            _column_floor(kspace, part, samples), _BAND_SMOOTHING, mode="wrap"
        )
        for part in (outer, inner)
    )
    near, far = (
        sample_power(to_image(kspace[:, part], (-1,))).mean(axis=0) for part in (centre, outer)
    )
    signal = np.sqrt(np.maximum(near - 2 * far, 0)) + 1e-20
    usual = np.quantile(outer_floor, 0.5, weights=signal, method="inverted_cdf")
    raised = outer_floor > max(_PROMINENCE * usual, _FAINTEST_BAND**2)
    ends = np.min([_column_floor(kspace, outer, end) for end in np.array_split(samples, 3)[::2]], 0)
    persists = (outer_floor > _PERSISTENCE**2 * inner_floor) & (ends > _AT_THE_ENDS * outer_floor)
    return np.asarray(scipy.ndimage.binary_opening(raised & persists, np.ones(3, bool)))


def _is_too_small(mask: BoolArray) -> bool:
    return any(mask.any(axis=axis).sum() < _FEWEST_SAMPLES for axis in (0, 1))


def _by_distance(mask: BoolArray) -> Array:
    """Return the measured lines, from the centre outward."""
    lines = np.flatnonzero(mask.any(axis=1))
    return lines[np.argsort(np.abs(lines - len(mask) // 2), kind="stable")]


def _column_floor(kspace: ComplexArray, lines: Array, samples: Array) -> Array:
    """Return the lower quartile of each column's power, in the image of a part of k-space.

    The quartile ignores anatomy that does not fill the column. `lines` run from the centre outward.
    """
    window = np.zeros((len(lines), kspace.shape[-1]), np.float32)
    window[:, samples] = np.outer(np.hanning(len(lines) + 2)[1:-1], np.hanning(len(samples)))
    windowed = kspace[:, lines] * (window / np.sqrt(np.mean(np.square(window))))
    return np.asarray(
        np.quantile(sample_power(to_image(windowed[:, np.argsort(lines)])), 0.25, axis=0)
    )


def _strongest_zipper(kspace: ComplexArray, mask: BoolArray) -> tuple[ComplexArray, float] | None:
    if _is_too_small(mask):
        return None
    lines, samples = _by_distance(mask), np.flatnonzero(mask.any(axis=0))
    floor = _column_floor(kspace, lines[len(lines) // 2 :], samples)
    padding = mask.shape[1] / len(samples)
    sides = [[np.roll(floor, round(side * d * padding)) for d in _BESIDE] for side in (-1, 1)]
    prominence = floor / np.min(sides, axis=1).max(axis=0)
    column = int(np.argmax(floor * (prominence > _PROMINENCE)))
    if prominence[column] <= _PROMINENCE:
        return None
    lines = np.sort(lines)
    fit = _fit_tone(kspace[:, lines], mask[lines], column, padding)
    if fit is None:
        return None
    zipper = np.zeros_like(kspace)
    zipper[:, lines] = fit[0]
    return zipper, fit[1]


def _fit_tone(
    kspace: ComplexArray, mask: BoolArray, column: float, padding: float
) -> tuple[ComplexArray, float] | None:
    """Minimise ``sum(|y - a[coil, line] tone|^2 / local power)`` over a and the tone's column."""
    width = mask.shape[1]

    def tone(at: float) -> Array:
        turns = (at - width // 2) * frequencies(width) / width
        return np.asarray(np.exp(-2j * np.pi * turns), np.complex64)

    def amplitudes(weights: Array, at: float) -> Array:
        return np.asarray((kspace * weights) @ tone(at).conj() / (weights.sum(axis=1) + 1e-30))

    def misfit(at: float, weights: Array) -> float:
        return -float(np.sum(np.abs(amplitudes(weights, at)) ** 2 * weights.sum(axis=1)))

    zipper = np.zeros_like(kspace)
    for _ in range(_ROUNDS):
        weights = (mask / local_power(sample_power(kspace - zipper), mask)).astype(np.float32)
        bounds = column - _TONE_REACH * padding, column + _TONE_REACH * padding
        column = scipy.optimize.minimize_scalar(
            misfit, bounds=bounds, args=(weights,), options={"xatol": 1e-3}
        ).x
        zipper = amplitudes(weights, column)[..., np.newaxis] * tone(column) * mask
    # The ghosts of a pulsating vessel fill a column too, but fade toward the ends of the readout.
    distance = np.abs(frequencies(width))
    is_end = distance > np.median(distance[mask.any(axis=0)])
    ends, middle = (
        amplitudes(weights * part, column) * np.sqrt(weights.sum(axis=1))
        for part in (is_end, ~is_end)
    )
    if np.vdot(middle, ends).real < _PERSISTENCE * np.vdot(middle, middle).real:
        return None
    # A thin wall along the phase axis is a tone too, but mostly on the central lines.
    energies = power(zipper).sum(axis=1)
    at_echo = energies[echo_of(power(kspace))[0]]
    return (zipper, float(column)) if at_echo < _MOST_AT_ECHO * np.median(energies) else None
