"""Follows a Pulseq sequence, through pypulseq: where in k-space each sample lies, and when."""

import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from napari_kspace.core.bands import MOST_BANDS
from napari_kspace.core.errors import KspaceError
from napari_kspace.io.raw.pulseq_text import Outline
from napari_kspace.physics.arrays import Array
from napari_kspace.physics.fourier import centred, fft, frequencies

_FIRST_WITH_USES = (1, 5)
_LARGEST_EXCITATION = 90.01  # degrees, as pypulseq has it
# Every raster step of a ramp takes memory. A sequence may have this many, or this many a sample.
_MOST_STEPS, _MOST_STEPS_PER_SAMPLE = 2**22, 32
_MM_OR_M = 30  # A stated field of view of more steps than this, and not 1, is in mm.
_STEADY = 0.01  # the share by which a gradient or a time step may vary through a pulse
_SPECTRUM_ZOOM = 16  # finds the middle of a band to about a hundredth of its width
# Shares of the peak. Between bands the spectrum falls below the first, and each reaches the second.
_BAND_LEVELS = (0.2, 0.6)


@dataclass(frozen=True, kw_only=True)
class PulseSequence:
    """Arrays have one entry for each readout. Axes are the sequence's x, y and z."""

    paths: list[Array]
    """(3, sample), in 1/m."""
    times: Array
    dwells: Array
    excitations: Array
    """How many have been played before it."""
    excitation_times: Array
    """Of each excitation, in seconds."""
    period: float
    """From one run to the next."""
    definitions: dict[str, object]
    slice_offsets: Array
    """(readout, band), in m and rising. A pulse with fewer bands than the most has NaN."""
    slice_axis: int
    labels: dict[str, Array]
    fov: Array
    """In m. Zero where the file does not define it."""
    guesses_uses: bool
    """Whether refocusing pulses were told by their flip angles."""


def traced(outline: Outline) -> PulseSequence:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pypulseq remarks on every version but its own
        sequence = _parsed(outline.text())
        dwells, angles = _survey(sequence, int(outline.samples.sum()))
        # With no weaker pulse, the strong ones must be the excitations.
        is_strong = {number: angle > _LARGEST_EXCITATION for number, angle in angles.items()}
        refocusing = {n: "r" for n in angles if is_strong[n] and not all(is_strong.values())}
        unstated = {int(row[0]) for row in outline.sections.get("[RF]", ()) if row[-1] == "u"}
        if outline.version >= _FIRST_WITH_USES:
            refocusing = {number: "r" for number in refocusing if number in unstated}
            sequence = _parsed(outline.text(refocusing)) if refocusing else sequence
        elif refocusing:
            sequence = _parsed(outline.text(), detect_rf_use=True)
        return _described(sequence, outline, dwells, bool(refocusing))


def _parsed(text: str, detect_rf_use: bool = False) -> Any:
    import pypulseq

    sequence = pypulseq.Sequence()
    # pypulseq opens a path, in the machine's own encoding.
    with tempfile.TemporaryDirectory(prefix="napari-kspace-") as folder:
        plain = Path(folder, "plain.seq")
        plain.write_text(text, "ascii", "replace")
        sequence.read(str(plain), detect_rf_use, remove_duplicates=False)
    return sequence


def _survey(sequence: Any, samples: int) -> tuple[Array, dict[int, float]]:
    """Return the dwell times and each pulse's flip angle, once the ramps are known to fit."""
    dwells, angles, ramps = [], dict[int, float](), 0.0
    for number, events in sequence.block_events.items():
        block = sequence.get_block(number)
        if block.adc is not None:
            dwells.append(block.adc.dwell)
        if block.rf is not None and (pulse := int(events[1])) not in angles:
            angles[pulse] = 360 * abs(np.sum(block.rf.signal[:-1] * np.diff(block.rf.t)))
        gradients = filter(None, (block.gx, block.gy, block.gz))
        spans = [(g.rise_time, g.fall_time) if g.type == "trap" else g.tt[-1:] for g in gradients]
        ramps += max((np.abs(span).sum() for span in spans), default=0)
        if (
            not abs(ramps / sequence.grad_raster_time)
            < _MOST_STEPS + _MOST_STEPS_PER_SAMPLE * samples
        ):
            raise KspaceError(
                f"By block {number}, its gradients have ramped for far longer than its readouts "
                "can need. It is probably damaged: copy it again."
            )
    return np.array(dwells), angles


def _band_frequencies(block: Any) -> Array:
    """Return the middle of each band in a pulse's spectrum, in Hz, or 0 if it has only one."""
    pulse, one = block.rf, np.zeros(1)
    steps, playing = np.diff(pulse.t), pulse.delay + pulse.t
    # Under a gradient that changes, as in water excitation, frequencies are not places.
    levels = [
        np.full(1, g.amplitude)
        if g.type == "trap"
        else np.interp(playing, g.delay + g.tt, g.waveform)
        for g in filter(None, (block.gx, block.gy, block.gz))
    ]
    is_steady = all(np.ptp(own) <= _STEADY * np.abs(own).max() for own in levels)
    if not (levels and is_steady and len(steps) and np.ptp(steps) < _STEADY * steps[0]):
        return one
    size = _SPECTRUM_ZOOM * len(pulse.t)
    spectrum = np.abs(centred(fft(np.pad(pulse.signal, (0, size - len(pulse.t))), (0,)), (0,)))
    hertz = frequencies(size) / (size * steps[0])
    lobes = scipy.ndimage.label(spectrum > _BAND_LEVELS[0] * spectrum.max())[0]
    strong = np.unique(lobes[spectrum > _BAND_LEVELS[1] * spectrum.max()])
    if not 1 < len(strong) <= MOST_BANDS:
        return one
    return np.array([np.average(hertz, weights=spectrum**2 * (lobes == lobe)) for lobe in strong])


def _heights(sequence: Any, gradients: Array) -> Array:
    """Return the (excitation, band) places along the slice axis, given its gradient at each."""
    pulses = {number: events[1] for number, events in sequence.block_events.items() if events[1]}
    examples = {pulse: number for number, pulse in pulses.items()}
    blocks = {pulse: sequence.get_block(number) for pulse, number in examples.items()}
    bands = {
        pulse: _band_frequencies(block)
        for pulse, block in blocks.items()
        if getattr(block.rf, "use", "undefined") in ("excitation", "undefined")
    }
    own, shifts = [bands[p] for p in pulses.values() if p in bands], sequence.rf_times()[1]
    hertz = np.full((len(own), max(map(len, own), default=1)), np.nan)
    for row, found in zip(hertz, own, strict=True):
        row[: len(found)] = found
    places = (hertz + shifts[0][:, np.newaxis]) / gradients[:, np.newaxis]
    return np.sort(np.where(np.isnan(hertz) | np.isfinite(places), places, 0), axis=1)


def _described(sequence: Any, outline: Outline, dwells: Array, guesses_uses: bool) -> PulseSequence:
    starts = np.cumsum([0, *outline.samples[:-1]])
    places, _, excited, _, times = sequence.calculate_kspace()
    paths = np.split(np.nan_to_num(places), starts[1:], axis=1)
    excitations = np.searchsorted(excited, times[starts])
    selecting = np.array(
        [np.zeros(len(excited)) if g is None else g(excited) for g in sequence.get_gradients()]
    )
    slice_axis = 2 - int(np.abs(selecting).sum(axis=1)[::-1].argmax())
    offsets = _heights(sequence, selecting[slice_axis])
    fov = np.resize(np.asarray(sequence.definitions.get("FOV", 0), float), 3)
    step = max(np.ptp(path, axis=1).max() / path.shape[1] for path in paths)
    return PulseSequence(
        paths=paths,
        times=times[starts],
        dwells=dwells,
        excitations=excitations,
        excitation_times=np.asarray(excited),
        period=float(np.dot([*sequence.block_durations.values()], outline.is_repeated)),
        definitions=dict(sequence.definitions),
        slice_offsets=np.insert(offsets, 0, 0, axis=0)[excitations],
        slice_axis=slice_axis,
        labels=outline.labels,
        fov=fov / 1e3 if step * fov.max() > _MM_OR_M else fov,
        guesses_uses=guesses_uses,
    )
