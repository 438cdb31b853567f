"""Faults of the scanner, and brief movements.

`with_faults` serves `simulate`. The others put one fault at a chosen place in a scan of one slice,
with amplitudes that are relative to the image's 99th percentile.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.scan import Scan
from napari_kspace.physics.arrays import Array, BoolArray, Shape
from napari_kspace.physics.fourier import centred_extent, frequencies, to_image, to_kspace
from napari_kspace.simulation.options import ArtifactOptions
from napari_kspace.simulation.scanner import complex_noise

_SPIKE_RING = (0.1, 0.4)
"""Of the measured extent. Further in, the signal hides a spike; further out, it is too fine."""
_ZIPPER_RANGE = (0.1, 0.22)
"""Of the readout, from its centre: beside an offset's dot, and inside twofold oversampling."""
_SPIKE_STREAM, _ZIPPER_STREAM = 3, 4
_TWITCH_STREAM, _BAND_STREAM = 11, 12
_TWITCH = 0.03  # of the field of view
_BAND = (0.05, 0.17)  # of the readout, from its centre


def with_faults(kspace: Array, mask: BoolArray, options: ArtifactOptions, index: Shape) -> Array:
    """Add the options' faults to (coil, phase, read). Spikes and noise differ between slices."""
    shape, seed = kspace.shape, options.seed
    if options.twitches:
        kspace = _twitched(kspace, options.twitches, np.random.default_rng((seed, _TWITCH_STREAM)))
    if options.nyquist_ghost:
        is_odd = frequencies(shape[1]) // options.acceleration % 2
        kspace = kspace * np.exp(1j * options.nyquist_ghost * (is_odd - 0.5))[:, np.newaxis]
    if options.spikes:
        rng = np.random.default_rng((seed, _SPIKE_STREAM, *index))
        places = _spike_places(mask, options.spikes, rng)
        kspace = kspace + options.spike_strength * _spikes(shape, places)
    if options.zipper:
        rng = np.random.default_rng((seed, _ZIPPER_STREAM))
        position = round(rng.choice((-1, 1)) * rng.uniform(*_ZIPPER_RANGE) * shape[2])
        kspace = kspace + options.zipper * _zipper(shape, position, seed)
    if options.interference:
        rng = np.random.default_rng((seed, _BAND_STREAM, *index))
        kspace = kspace + options.interference * _pickup(shape, seed + 1) * _band(shape, rng)
    if options.offset:
        kspace = kspace + options.offset * _pickup(shape, seed)
    return kspace.astype(np.complex64, copy=False)


def with_spikes(scan: Scan, places: list[tuple[int, int]], stripes: float) -> Scan:
    """Add a spike at each (line, sample), whose stripes have the amplitude `stripes`."""
    return _plus(scan, stripes * _bright(scan) * _spikes(scan.kspace.shape, places))


def with_zipper(scan: Scan, position: float, amplitude: float) -> Scan:
    return _plus(scan, amplitude * _bright(scan) * _zipper(scan.kspace.shape, position, 0))


def with_offset(scan: Scan, amplitude: float) -> Scan:
    return _plus(scan, amplitude * _bright(scan) * _pickup(scan.kspace.shape, 0))


def with_sensors(scan: Scan, amplitude: float, count: int) -> Scan:
    """Add a band of interference, and channels that record only that and their own noise."""
    coils, *plane = scan.kspace.shape
    shape, scale = (coils + count, *plane), amplitude * _bright(scan)
    added = _pickup(shape, 1) * _band(shape, np.random.default_rng(0))
    added[coils:] += complex_noise((count, *plane), 0.01, 2)
    wider = np.pad(scan.kspace[...], ((0, count), (0, 0), (0, 0)))
    return _plus(replace(scan, kspace=wider, noise_covariance=None), scale * added)


def with_nyquist_ghost(scan: Scan, phase: float, delay: float) -> Scan:
    """Set odd and even lines apart by `phase` radians and a `delay` in samples."""
    lines, samples = scan.kspace.shape[-2:]
    apart = phase + 2 * np.pi * delay * frequencies(samples) / samples
    turns = np.exp(1j * np.outer(np.arange(lines) % 2 - 0.5, apart))
    return _plus(scan, to_kspace(to_image(scan.kspace[...], (-1,)) * (turns - 1), (-1,)))


def with_lines_of(scan: Scan, moved: Scan, lines: Array | slice) -> Scan:
    """Take some lines from a scan of the object in another position."""
    added = np.zeros(scan.kspace.shape, complex)
    added[:, lines] = moved.kspace[:, lines] - scan.kspace[:, lines]
    return _plus(scan, added)


def _spike_places(mask: BoolArray, count: int, rng: np.random.Generator) -> Array:
    down, across = np.ix_(*map(frequencies, mask.shape))
    lines, samples = centred_extent(mask)
    radius = np.hypot(down / lines, across / samples)
    places = np.argwhere(mask & (radius >= _SPIKE_RING[0]) & (radius <= _SPIKE_RING[1]))
    if count > len(places):
        raise KspaceError(f"This scan has room for only {len(places)} spikes. Ask for fewer.")
    return rng.choice(places, count, replace=False)


def _spikes(shape: Shape, places: Iterable[Sequence[int]]) -> Array:
    """Return spikes whose stripes have an amplitude of 1."""
    added = np.zeros(shape, complex)
    for seed, (line, sample) in enumerate(places):
        added[:, line, sample] = np.sqrt(added[0].size) * _pickup(shape, seed)[:, 0, 0]
    return added


def _zipper(shape: Shape, position: float, seed: int) -> Array:
    """Return a tone that lands `position` pixels from the centre, with any phase on each line."""
    _, lines, samples = shape
    starts = np.random.default_rng(seed).random((lines, 1))
    tone = np.exp(2j * np.pi * (starts - position * frequencies(samples) / samples))
    return np.asarray(_pickup(shape, seed) * tone)


def _band(shape: Shape, rng: np.random.Generator) -> Array:
    """Return (phase, read) noise that has an amplitude of 1 in a band of the image's columns."""
    places = frequencies(shape[2]) / shape[2]
    noise = rng.normal(size=(*shape[1:], 2)) @ np.array([1, 1j]) / np.sqrt(2)
    return to_kspace(noise * ((places > _BAND[0]) & (places < _BAND[1])), (-1,))


def _twitched(kspace: Array, share: float, rng: np.random.Generator) -> Array:
    """Give some lines a shift, and a phase that varies over the object, as no pose would."""
    result, images, shape = kspace.copy(), to_image(kspace), kspace.shape[1:]
    y, x = np.ix_(*(frequencies(size) / size for size in shape))
    for line in rng.permutation(shape[0])[: round(share * shape[0])]:
        down, across = rng.uniform(-_TWITCH, _TWITCH, 2) * shape
        phase = rng.uniform(-4, 4, 2) @ np.array(np.broadcast_arrays(y, x)).swapaxes(0, 1)
        ramp = np.exp(-2j * np.pi * (down * y[line] + across * x[0]))
        wave = np.exp(-2j * np.pi * y[line] * frequencies(shape[0])) / np.sqrt(shape[0])
        result[:, line] = to_kspace(wave @ (images * np.exp(1j * phase)), (-1,)) * ramp
    return result


def _pickup(shape: Shape, seed: int) -> Array:
    """Return how strongly each coil receives a source of amplitude 1."""
    weights = complex_noise((shape[0], 1, 1), 1, seed)
    return np.asarray(weights / np.linalg.norm(weights))


def _bright(scan: Scan) -> float:
    return float(np.percentile(scan.image(), 99))


def _plus(scan: Scan, added: Array) -> Scan:
    kspace = np.asarray(scan.kspace[...] + added * scan.mask, np.complex64)
    return replace(scan, kspace=kspace, phantom=None)
