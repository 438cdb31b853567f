"""The default: finds the faults of a slice and mends them, or refills what is marked."""

from dataclasses import dataclass, replace

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.sampling import SamplingPattern
from napari_kspace.core.scan import Scan
from napari_kspace.engine.method import CorrectedPlane, Method, Plane, Tick
from napari_kspace.engine.options import array_option, option
from napari_kspace.engine.wording import in_runs
from napari_kspace.methods.modelled import NOTHING_KNOWN, Known, selected, without
from napari_kspace.methods.outcome import NOT_CORRECTED
from napari_kspace.methods.repair.answer import NOTHING_FOUND, NOTHING_MARKED, repaired, untouched
from napari_kspace.model.catalogue import STARTS
from napari_kspace.model.starts.tones import find_bands
from napari_kspace.physics.arrays import Array, BoolArray
from napari_kspace.physics.refill import refilled

TITLES = {
    "spikes": "Spikes",
    "offset": "Receiver offset",
    "zipper": "Zipper",
    "interference": "Broad interference",
    "corrupted_lines": "Corrupted lines",
}
# These compute lines from others, which then agree whatever happened.
_SYNTHESISING = ("sense", "partial_fourier", "unring")


@dataclass(frozen=True, kw_only=True)
class RefillOptions:
    """What `refill` takes."""

    bad: Array | None = array_option(
        "The samples to refill. If they are given, nothing else is looked for.",
        dtype=np.bool_,
        axes=("phase", "read"),
    )
    spikes: bool = option(True, "Look for spikes, which lay stripes over the image.")
    offset: bool = option(True, "Look for a receiver offset, a bright dot at the centre.")
    zipper: bool = option(True, "Look for zippers, noisy columns from radio interference.")
    corrupted_lines: bool = option(True, "Look for lines and shots that disagree with the rest.")


def _prepare(scan: Scan, options: RefillOptions, tick: Tick) -> tuple[Scan, RefillOptions]:
    return scan, replace(options, corrupted_lines=False) if lines_obstacle(scan) else options


def _correct(
    plane: Plane, options: RefillOptions, tick: Tick, known: Known = NOTHING_KNOWN
) -> CorrectedPlane:
    if options.bad is not None:
        return _refill_marks(plane, options.bad, tick)
    if not plane.has_phase:
        return untouched(plane, "A magnitude image has lost its samples. Open the raw data.")
    starts = {name: STARTS[name] for name in TITLES if getattr(options, name, False)}
    answer = without(plane, selected(plane, starts, tick, known), list(starts), tick)
    answer = answer or CorrectedPlane(plane.kspace, plane.mask, changed=False)
    outcomes = dict(answer.metrics)
    if options.zipper and broad_interference(replace(plane, kspace=answer.kspace), tick):
        outcomes["interference"] = NOT_CORRECTED
    notes = (*(f"{TITLES[name]}: {outcome}." for name, outcome in outcomes.items()), *answer.notes)
    if not answer.changed:
        return untouched(plane, " ".join(notes) or NOTHING_FOUND, metrics=outcomes)
    return repaired(plane, answer.kspace, answer.extras["replaced"], metrics=outcomes, notes=notes)


def broad_interference(plane: Plane, tick: Tick) -> str | None:
    if not plane.has_phase or not (bands := find_bands(plane.kspace, plane.mask)).any():
        return None
    columns = in_runs("position", np.flatnonzero(bands))
    return f"Noise far stronger than elsewhere fills {columns} of the readout."


def lines_obstacle(scan: Scan) -> str | None:
    """Say why the lines of a scan cannot be judged against each other, if that is so."""
    if scan.volume_mask is not None and (scan.volume_mask != scan.mask).any():
        return "Its partitions are not all measured, so a slice's lines cannot be compared."
    if any(step.function in _SYNTHESISING for step in scan.history):
        return "Some of its lines were computed from others, so they cannot be compared."
    return None


def _refill_marks(plane: Plane, marked: BoolArray, tick: Tick) -> CorrectedPlane:
    if not (wanted := _to_refill(plane.mask, marked)).any():
        return untouched(plane, NOTHING_MARKED)
    if not (plane.mask & ~wanted).any():
        raise KspaceError("Every sample is marked, so none is left to refill from. Mark fewer.")
    kspace = refilled(plane.kspace, plane.mask, wanted, tick)
    return repaired(plane, kspace, wanted, plane.mask | wanted)


def _to_refill(measured: BoolArray, marked: BoolArray) -> BoolArray:
    """Include marked holes, but neither zero padding nor the lines that acceleration skipped."""
    rows, columns = np.nonzero(measured)
    box = np.zeros_like(measured)
    box[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1] = True
    is_accelerated = SamplingPattern.of(measured | (marked & box)).is_undersampled
    return marked & (measured if is_accelerated else box)


METHOD = Method(
    name="refill",
    title="Find and refill",
    summary="Finds spikes, zippers, an offset and corrupted lines, or refills what you mark.",
    options=RefillOptions,
    correct=_correct,
    prepare=_prepare,
)
