"""The default: finds the faults of a slice and mends them, or refills what is marked."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.sampling import SamplingPattern
from napari_kspace.core.scan import Scan
from napari_kspace.engine.method import CorrectedPlane, Method, Plane, Tick
from napari_kspace.engine.options import Numbers, array_option, option
from napari_kspace.engine.wording import in_runs
from napari_kspace.methods.line_choice import LineOptions
from napari_kspace.methods.modelled import NOTHING_KNOWN, Known, merged, selected, without
from napari_kspace.methods.outcome import NOT_CORRECTED
from napari_kspace.methods.repair.answer import NOTHING_FOUND, NOTHING_MARKED, repaired, untouched
from napari_kspace.model.catalogue import RECEIVER, STARTS
from napari_kspace.model.select import Selection
from napari_kspace.model.starts.tones import find_bands
from napari_kspace.model.terms import interference
from napari_kspace.model.terms.interference import find_sensors, from_sensors
from napari_kspace.model.terms.outliers import Outliers, evidence_against_lines
from napari_kspace.model.trace import line_places
from napari_kspace.physics.arrays import Array, BoolArray
from napari_kspace.physics.refill import refilled

TITLES = {
    "interference": "Broad interference",
    "spikes": "Spikes",
    "offset": "Receiver offset",
    "zipper": "Zipper",
    "corrupted_lines": "Corrupted lines",
}
NO_SENSOR = (
    "No other channel predicts that noise, so nothing can cancel it. Record it with a sensing "
    "coil, or repeat the scan and average."
)
_LINES = "corrupted_lines"
# These compute lines from others, which then agree whatever happened.
_SYNTHESISING = ("sense", "partial_fourier", "unring")


@dataclass(frozen=True, kw_only=True)
class RefillOptions(LineOptions):
    """What `refill` takes."""

    bad: Array | None = array_option(
        "The samples to refill. If they are given, nothing else is looked for.",
        dtype=np.bool_,
        axes=("phase", "read"),
    )
    spikes: bool = option(True, "Look for spikes, which lay stripes over the image.")
    offset: bool = option(True, "Look for a receiver offset, a bright dot at the centre.")
    zipper: bool = option(True, "Look for zippers, noisy columns from radio interference.")
    interference: bool = option(
        True, "Cancel broad interference that sensors, or the other coils, record too."
    )
    sensors: Numbers | None = option(
        None,
        "The channels that see no object, counted from 0. They are left out of the image. By "
        "default they are found.",
        advanced=True,
    )
    corrupted_lines: bool = option(True, "Look for lines and shots that disagree with the rest.")


@dataclass(frozen=True, kw_only=True)
class _WithFoundSensors(RefillOptions):
    """Unlike those that the user names, these must still prove themselves."""


def _prepare(scan: Scan, options: RefillOptions, tick: Tick) -> tuple[Scan, RefillOptions]:
    channels = set(range(scan.kspace.shape[-3]))
    if options.sensors and not set(options.sensors) < channels:
        raise KspaceError(
            f"This scan has the channels 0 to {len(channels) - 1}. Name only those as sensors, and "
            "leave at least one for the image."
        )
    if options.interference and not options.sensors and options.bad is None:
        found = tuple(np.flatnonzero(find_sensors(scan)).tolist())
        options = _WithFoundSensors(**vars(replace(options, sensors=found)))
    return scan, replace(options, corrupted_lines=False) if lines_obstacle(scan) else options


def _correct(
    plane: Plane, options: RefillOptions, tick: Tick, known: Known = NOTHING_KNOWN
) -> CorrectedPlane:
    if options.bad is not None:
        return _refill_marks(plane, options.bad, tick)
    if not plane.has_phase:
        return untouched(plane, "A magnitude image has lost its samples. Open the raw data.")
    total = _without_faults(plane, options, tick, known)
    outcomes = dict(total.metrics)
    cleaned, left = replace(plane, kspace=total.kspace), None
    is_open = options.interference and "interference" not in outcomes
    if is_open and (left := broad_interference(cleaned, tick)):
        outcomes["interference"] = NOT_CORRECTED
    notes = (
        *(f"{TITLES[name]}: {outcome}." for name, outcome in outcomes.items()),
        *total.notes,
        *filter(None, [left]),
    )
    extras = {name: values for name, values in total.extras.items() if name != "replaced"}
    if total.changed:
        answer = repaired(
            plane, total.kspace, total.extras["replaced"], metrics=outcomes, notes=notes
        )
    else:
        answer = untouched(plane, " ".join(notes) or NOTHING_FOUND, metrics=outcomes)
    return replace(answer, extras={**answer.extras, **extras})


def _without_faults(
    plane: Plane, options: RefillOptions, tick: Tick, known: Known
) -> CorrectedPlane:
    starts = {name: STARTS[name] for name in TITLES if getattr(options, name)}
    total = CorrectedPlane(plane.kspace, plane.mask, changed=False)
    sensors = np.isin(np.arange(len(plane.kspace)), options.sensors or ())
    if isinstance(options, _WithFoundSensors):
        starts["interference"] = partial(interference.starts, sensors=sensors)
    elif sensors.any():
        starts.pop("interference", None)
        term = from_sensors(plane, sensors)
        total = without(plane, Selection((term,)), [term.artifact], tick) or total
        plane = replace(plane, kspace=total.kspace)
    faults = [name for name in starts if name != _LINES]
    # A fault that is to stay must not hide one that is to go.
    selection = selected(plane, RECEIVER | starts if faults else starts, tick, known)
    total = merged(total, without(plane, selection, faults, tick))
    plane = replace(plane, kspace=total.kspace)
    found = next((term for term in selection.terms if isinstance(term, Outliers)), None)
    bad = options.revised(plane, found.bad if found else np.zeros(len(plane.mask), bool))
    if not (options.corrupted_lines or bad.any()):
        return total
    misfits = found.misfits if found else evidence_against_lines(plane, tick)[1]
    if bad.any():
        lines = Outliers(bad, plane.kspace[:, :0], misfits)
        total = merged(total, without(plane, replace(selection, terms=(lines,)), [_LINES], tick))
    by_line = {"time": line_places(plane), "misfit": misfits, "rejected": bad}
    return replace(total, extras={**total.extras, **by_line})


def broad_interference(plane: Plane, tick: Tick) -> str | None:
    if not plane.has_phase or not (bands := find_bands(plane.kspace, plane.mask)).any():
        return None
    columns = in_runs("position", np.flatnonzero(bands))
    return f"Noise far stronger than elsewhere fills {columns} of the readout. {NO_SENSOR}"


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
    summary="Finds spikes, zippers, an offset, interference and bad lines, or refills your marks.",
    options=RefillOptions,
    correct=_correct,
    prepare=_prepare,
)
