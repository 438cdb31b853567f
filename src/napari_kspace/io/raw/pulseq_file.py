"""Reads a Pulseq .seq file, through pypulseq: where in k-space each sample lies, and when."""

import hashlib
import re
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.io.guards import check_count, check_size, damage_reported
from napari_kspace.io.text import decoded, read_text
from napari_kspace.physics.arrays import Array

_MOST_BYTES = 2**28
_LONGEST_GRADIENT_SECONDS = 100  # a longer one is taken for damage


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
    duration: float
    definitions: dict[str, object]
    slice_offsets: Array
    """In m."""
    slice_axis: int
    labels: dict[str, Array]
    fov: Array
    """In m. Zero where the file does not define it."""
    is_edited: bool


def is_sequence(head: bytes) -> bool:
    return bool(re.search(r"^\s*(\[VERSION\]|# Pulseq)", decoded(head), re.MULTILINE))


def signature_of(path: Path) -> str:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 256))
        return _stated_hash(file.read().decode("latin-1"))


def read_sequence(path: Path) -> PulseSequence:
    lines = read_text(path, _MOST_BYTES).splitlines()
    text = "\n".join(lines)
    signed, stated = text.partition("\n[SIGNATURE]")[0], _stated_hash(text[-256:])
    is_edited = len(stated) == 32 and hashlib.md5(signed.encode()).hexdigest() != stated
    try:
        with damage_reported("Pulseq"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # pypulseq remarks on every version but its own
            return _described(_parsed(signed), is_edited)
    except KspaceError as error:
        raise KspaceError(f"{path.name}: {error}") from error.__cause__


def _stated_hash(tail: str) -> str:
    return next(iter(re.findall(r"hash\s+([0-9a-f]{32,64})", tail.lower())), "")


def _parsed(text: str) -> Any:
    import pypulseq

    lines = [" ".join(line.split()) for line in text.splitlines()]
    if "[BLOCKS]" not in lines or "[ADC]" not in lines:
        raise KspaceError("It is cut short, or no Pulseq sequence with readouts. Copy it again.")
    for count in re.findall(r"num_samples\s+(\d+)", text):
        check_count(int(count), "samples in a shape")
    sequence = pypulseq.Sequence()
    # pypulseq opens a path, in the machine's own encoding, and needs a blank line at the end.
    with tempfile.TemporaryDirectory(prefix="napari-kspace-") as folder:
        plain = Path(folder, "plain.seq")
        plain.write_text("\n".join([*lines, "", ""]), "ascii", "replace")
        sequence.read(str(plain), remove_duplicates=False)
    return sequence


def _described(sequence: Any, is_edited: bool) -> PulseSequence:
    readouts = []
    for number in sequence.block_events:
        block = sequence.get_block(number)
        if block.adc is not None:
            readouts.append((block.adc.num_samples, block.adc.dwell))
        for gradient in filter(None, (block.gx, block.gy, block.gz)):
            is_trapezoid = gradient.type == "trap"
            ramps = (gradient.rise_time, gradient.fall_time) if is_trapezoid else gradient.tt
            if not np.abs(ramps).max() < _LONGEST_GRADIENT_SECONDS:
                raise KspaceError(f"The gradient of block {number} is damaged. Copy it again.")
    counts, dwells = np.transpose(readouts)
    check_size((), (int(counts.sum()),))
    starts = np.cumsum([0, *counts[:-1]]).astype(int)
    places, _, excited, _, times = sequence.calculate_kspace()
    excitations = np.searchsorted(excited, times[starts])
    selecting = np.array(
        [np.zeros(len(excited)) if g is None else g(excited) for g in sequence.get_gradients()]
    )
    slice_axis = 2 - int(np.abs(selecting).sum(axis=1)[::-1].argmax())
    offsets = np.nan_to_num(sequence.rf_times()[1][0] / selecting[slice_axis], posinf=0, neginf=0)
    labels = sequence.evaluate_labels(evolution="adc")
    return PulseSequence(
        paths=np.split(np.nan_to_num(places), starts[1:], axis=1),
        times=times[starts],
        dwells=dwells,
        excitations=excitations,
        excitation_times=np.asarray(excited),
        duration=float(sum(sequence.block_durations.values())),
        definitions=dict(sequence.definitions),
        slice_offsets=np.append(0, offsets)[excitations],
        slice_axis=slice_axis,
        labels={name: np.broadcast_to(values, len(starts)) for name, values in labels.items()},
        fov=np.resize(np.asarray(sequence.definitions.get("FOV", 0), float), 3),
        is_edited=is_edited,
    )
