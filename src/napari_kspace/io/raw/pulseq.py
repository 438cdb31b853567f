"""Pulseq scans: the raw file gives the samples, and the .seq file their places."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.protocol import Fields, header_of, protocol_of
from napari_kspace.core.scan import Scan
from napari_kspace.io.guards import check_count, damage_reported
from napari_kspace.io.paths import beside, user_path
from napari_kspace.io.raw import epi
from napari_kspace.io.raw.pulseq_bands import bands_of, set_references
from napari_kspace.io.raw.pulseq_file import PulseSequence, traced
from napari_kspace.io.raw.pulseq_text import Outline, read_outline, signature_of
from napari_kspace.io.raw.readouts import READOUT, Encoding, Fetch
from napari_kspace.io.raw.sorter import sort_lines
from napari_kspace.io.raw.stacking import are_whole_repeats, occurrences
from napari_kspace.io.trajectory.sequence import count_off_grid, sort_by_paths
from napari_kspace.physics.arrays import Array

WITHOUT_SEQUENCE = (
    "It is a Pulseq scan without its .seq file, so its lines are in the order of its counters, and "
    "its field of view may be wrong. Put the .seq beside it with the same name, or set sequence."
)
RAW_SUFFIXES = (".dat", ".h5", ".mrd")
_COUNTER_LABELS = {"repetition": "REP", "average": "AVG", "set": "SET", "cardiac_phase": "PHS"}
# In steps of the grid. Gradient amplitudes are stored with six digits.
_TOLERANCE = 0.05
_TICK = 1e-4  # seconds
_MOST_READOUT_SHAPES = 64  # each takes a pseudo-inverse, and a Cartesian scan has few
_SHAPE_STEPS = 50  # to a step of the grid: readouts that agree this closely share a resampling
_LEAST_SWEEP = 0.1  # of the longest. A readout that moves less is a noise scan or a decay.
_STEP_TOLERANCE = 0.1  # a resampled step this near to what the stated field of view implies is that


class _OffGridError(Exception):
    """The readouts are radial, curved or rotated."""


def sequence_for(path: Path, named: str | None, header: str) -> Path | None:
    """Find the .seq that is named, or has the scan's name, or whose hash the header records."""
    if named is not None:
        if not user_path(named).is_file():
            raise KspaceError(f"There is no sequence file {named}. Check the path.")
        return user_path(named)
    signed = (
        file
        for file in sorted(path.parent.glob("*.[sS][eE][qQ]"))
        if file.is_file() and (signature := signature_of(file)) and signature in header
    )
    return beside(path, ".seq") or next(signed, None)


def scan_beside(sequence: Path) -> Path | None:
    return next(filter(None, (beside(sequence, suffix) for suffix in RAW_SUFFIXES)), None)


def sort_by_sequence(
    path: Path,
    stored: Array,
    fetch: Fetch,
    sequence_path: Path,
    stated: Fields,
    matrix: int | None,
    *,
    is_siemens: bool,
) -> Scan:
    """Sort a raw file's readouts, of which only the samples and field strength are believed."""
    name = sequence_path.name
    with _errors_naming(name):
        outline = read_outline(sequence_path)
    # The samples that were stored bound the memory that following the sequence takes.
    stored, played, runs = _matched(stored, outline, name)
    with _errors_naming(name):
        sequence = traced(outline)
    once, is_encoded = _roles(sequence, name)
    try:
        encoding, resamplings = _place_on_grid(once, is_encoded, sequence)
    except _OffGridError:
        encoding, resamplings = None, [None] * len(once)
        count_off_grid(once, sequence)
    table = once[played]
    table["repetition"] += runs * (table["repetition"].max() + 1)
    table["time"] += runs * round(sequence.period / _TICK)
    table["number"], table["coils"] = np.arange(len(table)), stored["coils"]
    table["breathing"] = stored["breathing"]

    def evenly_sampled(rows: Array) -> Iterator[Array]:
        for number, data in zip(
            rows["number"].tolist(), fetch(stored[rows["number"]]), strict=True
        ):
            resampling = resamplings[played[number]]
            yield data if resampling is None else data @ resampling

    if encoding is None:
        scan = sort_by_paths(path, table, evenly_sampled, sequence, played, matrix)
    else:
        encoding = replace(encoding, is_mirrored=is_siemens)
        scan = sort_lines(path, table, evenly_sampled, encoding, trust_header=True)
    places = "lines" if encoding else "trajectory"
    notes = [f"Its {places}, echoes and field of view come from its Pulseq sequence."]
    if sequence.guesses_uses:
        notes.append(
            "Its pulses do not state their use. Those over 90 degrees were taken to refocus."
        )
    if outline.is_edited:
        notes.append("The sequence does not match its signature: it was edited or is damaged.")
    if any(resampling is not None for resampling in resamplings):
        notes.append(epi.RESAMPLED)
    protocol = _protocol(once, sequence, scan.kspace.shape[-1], stated)
    header = header_of(sequence.definitions)
    return replace(scan, notes=(*notes, *scan.notes), protocol=protocol, header=header)


def _protocol(table: Array, sequence: PulseSequence, columns: int, stated: Fields) -> Fields:
    """Measure the timing on the first slice's central line."""
    role = "is_image" if table["is_image"].any() else "is_reference"
    at = np.flatnonzero(table[role])
    at = at[table["slice"][at] == table["slice"][at[0]]]
    rows, excited = table[at], sequence.excitation_times[sequence.excitations[at] - 1]
    echo_times = []
    for echo in np.unique(rows["echo"]):
        own = np.flatnonzero(rows["echo"] == echo)
        distances = [np.linalg.norm(sequence.paths[number], axis=0) for number in at[own]]
        nearest = int(np.argmin([distance.min() for distance in distances]))
        number, sample = at[own[nearest]], distances[nearest].argmin()
        crossing = sequence.times[number] + sample * sequence.dwells[number]
        echo_times.append(crossing - excited[own[nearest]])
    pauses = np.diff(np.unique(excited))
    return protocol_of(
        sequence="Pulseq",
        field_strength_t=stated.get("field_strength_t"),
        repetition_time_ms=1e3 * np.median(pauses) if len(pauses) else None,
        echo_times_ms=np.round(1e3 * np.array(echo_times), 2),
        bandwidth_hz_per_pixel=1 / (rows["dwell"][0] * columns),
        echo_train_length=np.bincount(sequence.excitations[at][rows["echo"] == 0]).max(initial=0),
    )


@contextmanager
def _errors_naming(name: str) -> Iterator[None]:
    try:
        with damage_reported("Pulseq"):
            yield
    except KspaceError as error:
        raise KspaceError(f"{name}: {error}") from error.__cause__


def _matched(stored: Array, outline: Outline, name: str) -> tuple[Array, Array, Array]:
    """Return the stored readouts, and for each its place in the sequence and its run.

    The scanner may add noise lines. Blocks labelled ONCE play only in the first run, or the last.
    """
    samples = outline.samples
    once = outline.labels.get("ONCE", 0 * samples)
    repeated = int(np.count_nonzero(once == 0))
    for rows in (stored, stored[~stored["is_noise"]]):
        count = 1 + max(len(rows) - len(samples), 0) // (repeated or len(rows) + 1)
        check_count(count * len(samples), "readouts")
        numbers = np.arange(count)[:, np.newaxis]
        runs, played = np.nonzero((once == 0) | (numbers == np.where(once == 1, 0, count - 1)))
        if len(rows) and np.array_equal(rows["samples"], samples[played]):
            return rows, played, runs
    raise KspaceError(
        f"It has {len(stored):,} readouts of up to {stored['samples'].max(initial=0)} samples, but "
        f"{name} plays {len(samples):,} of up to {samples.max(initial=0)}. Set sequence to the "
        "scan's own .seq file, or move this one away."
    )


def _roles(sequence: PulseSequence, name: str) -> tuple[Array, Array]:
    """Return one run's readouts, and which of them sample k-space."""
    paths = sequence.paths
    table = np.zeros(len(paths), READOUT)
    table["samples"] = [path.shape[1] for path in paths]
    table["time"], table["dwell"] = np.round(sequence.times / _TICK), sequence.dwells
    sweeps = np.array([np.ptp(path, axis=1).max() for path in paths])
    is_encoded = _set_roles(table, sequence, sweeps > _LEAST_SWEEP * sweeps.max())
    if is_encoded.sum() < 2:
        raise KspaceError(f"{name} encodes no image, as for a spectrum. Open an imaging scan.")
    return table, is_encoded


def _place_on_grid(
    table: Array, is_encoded: Array, sequence: PulseSequence
) -> tuple[Encoding, list[Array | None]]:
    """Set the counters. Returns for each readout the matrix that resamples it, if it needs one."""
    paths = sequence.paths
    sweeps = np.array([np.ptp(path, axis=1) for path in paths])
    read = int(sweeps.max(axis=0).argmax())
    rows, middles = table[is_encoded], np.array([np.median(p, axis=1) for p in paths])[is_encoded]
    phase, across = sorted({0, 1, 2} - {read}, key=lambda axis: axis == sequence.slice_axis)
    # A sweep spans at most as many steps as it has samples.
    finest = _TOLERANCE * sweeps.max() / table["samples"].max()
    fov, heights = {"partition": 0.0}, sequence.slice_offsets[is_encoded]
    # In a multiband scan, blips along the slice axis tell the bands apart and make no partitions.
    is_multiband = set_references(rows, heights)
    for counter, axis in [("line", phase), ("partition", across)][: 2 - is_multiband]:
        steps, size = _on_grid(middles[:, axis], sequence.fov[axis], finest)
        # EPI's blips may reach into the readout, by half a step at each end.
        reach = (1 + _TOLERANCE) / size if steps is not None and steps.any() else 20 * finest
        if steps is None or (sweeps[is_encoded, axis] > reach).any():
            raise _OffGridError
        rows[counter], rows[f"centre_{counter}"], fov[counter] = (
            steps - steps.min(),
            -steps.min(),
            size,
        )
    along = [paths[at][read] for at in np.flatnonzero(is_encoded)]
    resampled, width = _place_samples(rows, along, sequence.fov[read])
    spacing = _count(rows, sequence.excitations[is_encoded], heights[:, 0])
    bands, spacing = (
        bands_of(rows, heights, middles[:, across]) if is_multiband else (None, spacing)
    )
    table[is_encoded] = rows
    by_number = dict(zip(np.flatnonzero(is_encoded).tolist(), resampled, strict=True))
    depth = fov["partition"] if rows["partition"].any() else spacing or sequence.fov[across]
    encoding = Encoding(
        fov=(1e3 * depth, 1e3 * fov["line"], 1e3 * width),
        displayed_fov=(1e3 * sequence.fov[phase], 1e3 * sequence.fov[read]),
        is_exact=True,
        tick=_TICK,
        echo_spacing=float(np.median(np.diff(sequence.times[is_encoded]))),
        bands=bands,
    )
    return encoding, [by_number.get(at) for at in range(len(table))]


def _set_roles(table: Array, sequence: PulseSequence, has_gradient: Array) -> Array:
    """Say what each readout is for, and return which ones sample k-space."""

    def label(name: str) -> Array:
        return sequence.labels.get(name, np.zeros(len(table), int))

    for counter, name in _COUNTER_LABELS.items():
        table[counter] = label(name) - label(name).min()
    table["is_noise"] = (label("NOISE") > 0) | (sequence.excitations == 0)
    is_encoded: Array = has_gradient & ~table["is_noise"]
    is_line = is_encoded & (label("NAV") == 0)
    serves_image = (label("REF") == 0) | (label("IMA") > 0)
    table["is_navigator"] = is_encoded & ~is_line & serves_image
    table["is_reference_navigator"] = is_encoded & ~is_line & ~serves_image
    table["is_reference"] = is_line & (label("REF") > 0)
    table["is_image"] = is_line & serves_image
    return is_encoded


def _on_grid(places: Array, fov: float, finest: float) -> tuple[Array | None, float]:
    """Return whole steps from the centre, if there is such a grid, and its field of view."""
    gaps = np.diff(np.sort(places))
    if not (gaps > finest).any():
        return np.zeros(len(places), int), 0.0
    gap = np.ptp(places) / round(np.ptp(places) / gaps[gaps > finest].min())
    # Acceleration leaves gaps of several steps.
    is_defined = round(gap * fov) >= 1 and abs(gap * fov - round(gap * fov)) < 1e-3
    fov = fov if is_defined else 1 / gap
    steps = places * fov - _fraction(places[0] * fov)
    is_even = np.abs(steps - np.round(steps)).max() < 2 * _TOLERANCE
    return np.round(steps).astype(int) if is_even else None, float(fov)


def _fraction(place: float) -> float:
    """Return how far a sample lies past its grid point. Half steps count to the point below."""
    return float((place + 0.25) % 1 - 0.25)


def _place_samples(rows: Array, along: list[Array], fov: float) -> tuple[list[Array | None], float]:
    """Set each readout's direction and centre. Returns its resampling, and the field of view."""
    gaps = [np.abs(np.diff(places)) for places in along]
    step = float(np.median([gap.max() for gap in gaps]))
    offset = _fraction(along[0].min() / step)
    is_even = all(
        np.abs(np.sort(places) / step - offset - start - np.arange(len(places))).max()
        < 4 * _TOLERANCE
        for places in along
        for start in [round(places.min() / step - offset)]
    )
    if not is_even and (factor := round(1 / (step * fov)) if fov else 0):
        step = 1 / (factor * fov) if abs(step * factor * fov - 1) < _STEP_TOLERANCE else step
    matrices: dict[bytes, Array] = {}
    resamplings: list[Array | None] = []
    for row, places in zip(rows, along, strict=True):
        row["is_reversed"] = places[-1] < places[0]
        first = round(places.min() / step - offset * is_even)
        row["centre_sample"] = -first
        if is_even:
            resamplings.append(None)
            continue
        last = round(places.max() / step)
        row["samples"] = last - first + (last != -first)
        key = np.round(_SHAPE_STEPS * places / step).astype(np.int32).tobytes()
        if key not in matrices:
            if (
                len(matrices) == _MOST_READOUT_SHAPES
                or (np.diff(np.sign(np.diff(places))) ** 2 > 1).any()
            ):
                raise _OffGridError
            matrix = epi.resampling(places / step - first, int(row["samples"]))
            matrices[key] = matrix[:, ::-1] if row["is_reversed"] else matrix
        resamplings.append(matrices[key])
    return resamplings, 1 / step


def _count(rows: Array, excitations: Array, offsets: Array) -> float:
    """Set the slice, echo, shot and repetition of each row. Returns the slices' spacing."""
    heights, rows["slice"] = np.unique(np.round(offsets, 5), return_inverse=True)
    rows["shot"] = excitations
    for train in np.split(rows, np.flatnonzero(np.diff(excitations)) + 1):
        # EPI's navigators, if they have no label, repeat one line before the train moves on.
        repeats = int(np.argmax(train["line"] != train["line"][0]))
        if repeats > 1 and len(np.unique(train["line"][repeats:])) == len(train) - repeats > 3:
            lines = train[:repeats]
            lines["is_navigator"] |= lines["is_image"]
            lines["is_reference_navigator"] |= lines["is_reference"] & ~lines["is_image"]
            lines["is_image"] = lines["is_reference"] = False
    image = rows[rows["is_image"]]
    if not len(image):
        return 0.0
    image["echo"] = occurrences(image, ("shot", "partition", "line"))
    same = (*_COUNTER_LABELS, "slice", "echo", "partition", "line")
    counts = np.bincount(repeated := occurrences(image, same))
    if are_whole_repeats(counts):
        image["repetition"] = image["repetition"] * len(counts) + repeated
    if not occurrences(image, ("shot", "echo")).any():  # one line for each excitation
        image["shot"] = 0
    rows[rows["is_image"]] = image
    return float(np.median(np.diff(heights))) if len(heights) > 1 else 0.0
