"""Follows a Pulseq sequence, through pypulseq: where in k-space each sample lies, and when."""

import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.io.raw.pulseq_text import Outline
from napari_kspace.physics.arrays import Array

_FIRST_WITH_USES = (1, 5)
_LARGEST_EXCITATION = 90.01  # degrees, as pypulseq has it
# Every raster step of a ramp takes memory. A sequence may have this many, or this many a sample.
_MOST_STEPS, _MOST_STEPS_PER_SAMPLE = 2**22, 32
_MM_OR_M = 30  # A stated field of view of more steps than this, and not 1, is in mm.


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
    """In m."""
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


def _described(sequence: Any, outline: Outline, dwells: Array, guesses_uses: bool) -> PulseSequence:
    starts = np.cumsum([0, *outline.samples[:-1]])
    places, _, excited, _, times = sequence.calculate_kspace()
    paths = np.split(np.nan_to_num(places), starts[1:], axis=1)
    excitations = np.searchsorted(excited, times[starts])
    selecting = np.array(
        [np.zeros(len(excited)) if g is None else g(excited) for g in sequence.get_gradients()]
    )
    slice_axis = 2 - int(np.abs(selecting).sum(axis=1)[::-1].argmax())
    offsets = np.nan_to_num(sequence.rf_times()[1][0] / selecting[slice_axis], posinf=0, neginf=0)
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
        slice_offsets=np.append(0, offsets)[excitations],
        slice_axis=slice_axis,
        labels=outline.labels,
        fov=fov / 1e3 if step * fov.max() > _MM_OR_M else fov,
        guesses_uses=guesses_uses,
    )
