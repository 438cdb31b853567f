"""From the arrays in a file to a scan: each guess is made, noted, and open to an override."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_kspace.core.axes import PLANE_AXES, check_axes_fit, parse_axes
from napari_kspace.core.checks import checked_samples
from napari_kspace.core.errors import KspaceError
from napari_kspace.core.provenance import Stored
from napari_kspace.core.scan import Domain, Scan
from napari_kspace.engine.options import build
from napari_kspace.io.bare import centring
from napari_kspace.io.bare.domain import guess_domain, is_transformed_along_rows
from napari_kspace.io.bare.evidence import Evidence
from napari_kspace.io.bare.plane import (
    OPEN_PHASE_AXIS,
    guess_plane,
    guess_read_first,
    strongest_planes,
)
from napari_kspace.io.bare.stacks import guess_stacks
from napari_kspace.io.bare.stored import StoredArray, candidates, join_parts
from napari_kspace.io.options import ReadOptions, StoredDomain
from napari_kspace.physics.arrays import Array, Shape, shape_text
from napari_kspace.physics.fourier import to_kspace

_DOMAIN_NOTES = {
    "kspace": "Guessed that the array holds k-space: its energy gathers in one peak.",
    "image": "Guessed that the array holds images, not k-space.",
    "hybrid": "Guessed that the array holds k-space that is already transformed along read.",
}
_BOTH_TRIED = "The phase axis is doubtful, so correct tries both. To settle it, set axes."
_REAL_KSPACE = (
    "Its k-space has no imaginary part, which lays the image over its own mirror image. Save the "
    "complex values, name their axis complex in axes, or set variable as in real+imag."
)


@dataclass(frozen=True)
class Interpretation:
    """What an array was taken to be."""

    scan: Scan
    stored: Stored
    convert: Callable[[Array], Scan]
    """Reads other slices of the array in the same way."""
    centred: bool | None
    """As the user or the file states it."""


def interpret(
    arrays: Sequence[StoredArray],
    stored: StoredArray,
    options: ReadOptions,
    partitions: int | None = None,
) -> Interpretation:
    """Make a scan. If `stored` is a sample along an axis of `partitions`, those stay a stack."""
    variables = tuple(array.name for array in candidates(arrays) if array.name)
    notes = []
    others = [name for name in variables if name not in (stored.name, *stored.name.split("+"))]
    if others and options.variable is None:
        notes.append(f"Guessed the variable {stored.name}. Not used: {', '.join(others[:8])}.")
    overrides = {name: value for name, value in vars(options).items() if value is not None}
    options = build(ReadOptions, {**stored.stated, **overrides}, "read")

    values = checked_samples(stored.values())
    values, known = _with_given_axes(values, stored, options.axes)
    dropped = () if values.ndim == len(stored.shape) else _short_axes(stored.shape)
    shape = [size for axis, size in enumerate(stored.shape) if axis not in dropped]
    is_sample = partitions is not None
    if partitions is not None:
        known[partitions - sum(axis < partitions for axis in dropped)] = "partition"
    values, known, parts_axis, guess = _joined_and_guessed(
        values, known, options.domain, stored.column_major
    )
    names = guess.names
    domain: Domain = "image" if guess.domain == "image" else "kspace"
    if options.domain is None:
        notes.append(_DOMAIN_NOTES[guess.domain])
    described = [*names]
    if parts_axis is not None:
        described.insert(parts_axis, "complex")
    if options.axes is None and (len(known) < len(names) or parts_axis is not None):
        notes.append(
            f"Guessed the axes {','.join(described)} for {shape_text(shape)}.{guess.reason}"
        )
    is_trusted = options.axes or stored.stated or is_sample or domain == "image"
    doubts = guess.doubts + ([] if is_trusted else _partition_doubts(values, known))
    if doubts:
        notes.append(
            f"The reading is doubtful: {'; '.join(doubts)}. To settle it, set axes and domain."
        )

    is_real = _is_real_kspace(values, guess)
    notes += [_REAL_KSPACE] * is_real

    def in_domain(part: Array) -> Array:
        return to_kspace(part, (names.index("read"),)) if guess.domain == "hybrid" else part

    if is_sample:
        names = [{"partition": "slice", "slice": "slab"}.get(name, name) for name in names]
    encoded_names = (*PLANE_AXES, "partition") if domain == "kspace" else PLANE_AXES
    encoded = {name: names.index(name) for name in encoded_names if name in names}
    centre = centring.centre_kspace if domain == "kspace" else centring.centre_images
    centred = centre(in_domain(values), encoded, options.centred, options.shift)
    centre_again = centred.replay()

    def convert(part: Array) -> Scan:
        part = part.squeeze(dropped)
        part = part if parts_axis is None else join_parts(*np.moveaxis(part, parts_axis, 0))
        return Scan.from_array(centre_again(in_domain(part)), names, domain)

    scan = Scan.from_array(centred.values, names, domain)
    description = Stored(
        shape=stored.shape,
        type="complex" if stored.dtype.names else stored.dtype.name,
        variables=variables,
        read_as={"variable": stored.name, "axes": ",".join(described), "domain": guess.domain},
    )
    is_doubtful = bool(doubts) or (is_real and options.domain is None)
    is_open = scan.has_phase and OPEN_PHASE_AXIS in guess.reason and not is_doubtful
    scan = replace(
        scan,
        notes=(*notes, *[_BOTH_TRIED] * is_open, *centred.notes, *scan.notes),
        is_doubtful=is_doubtful or is_open,
        has_open_phase_axis=is_open,
    )
    return Interpretation(scan, description, convert, options.centred)


def _with_given_axes(
    values: Array, stored: StoredArray, axes: str | None
) -> tuple[Array, dict[int, str]]:
    """Drop the axes of length 1 that have no name, and name what the user or the format does."""
    kept = [axis for axis, size in enumerate(values.shape) if size > 1]
    if axes is not None:
        given = parse_axes(axes)
        values = values.squeeze() if len(given) == len(kept) else values
        check_axes_fit(given, values.shape)
        return values, dict(enumerate(given))
    known = {new: stored.axes[old] for new, old in enumerate(kept) if old in stored.axes}
    values = values.squeeze()
    return values, known | ({values.ndim - 1: "complex"} if _ends_in_parts(values, known) else {})


def _short_axes(shape: Shape) -> tuple[int, ...]:
    return tuple(axis for axis, size in enumerate(shape) if size == 1)


def _ends_in_parts(values: Array, known: dict[int, str]) -> bool:
    """Whether a last axis of 2 holds real and imaginary parts. Two images have no negatives."""
    if values.ndim < 3 or values.ndim - 1 in known or np.iscomplexobj(values):
        return False
    return values.shape[-1] == 2 and bool(values.min() < 0)


def _join_complex_axis(
    values: Array, known: dict[int, str]
) -> tuple[Array, dict[int, str], int | None]:
    parts = next((axis for axis, name in known.items() if name == "complex"), None)
    if parts is None:
        return values, known, None
    if values.shape[parts] != 2 or np.iscomplexobj(values):
        raise KspaceError(
            "The axis named complex must hold two real numbers. Check the order of the names."
        )
    rest = {axis - (axis > parts): name for axis, name in known.items() if axis != parts}
    return join_parts(*np.moveaxis(values, parts, 0)), rest, parts


@dataclass(frozen=True)
class _Guess:
    names: list[str]
    domain: StoredDomain
    reason: str
    """Why the phase axis is the one it is."""
    doubts: list[str]


def _joined_and_guessed(
    values: Array, known: dict[int, str], domain: StoredDomain | None, column_major: bool
) -> tuple[Array, dict[int, str], int | None, _Guess]:
    """Join real and imaginary parts, and guess. In real k-space, any lone axis of 2 holds them."""
    values, known, parts_axis = _join_complex_axis(values, known)
    guess = _guess(values, known, domain, column_major)
    pairs = [axis for axis, size in enumerate(values.shape) if size == 2 and axis not in known]
    if len(pairs) == 1 and _is_real_kspace(values, guess):
        return _joined_and_guessed(values, known | {pairs[0]: "complex"}, domain, column_major)
    return values, known, parts_axis, guess


def _guess(
    values: Array, known: dict[int, str], domain: StoredDomain | None, column_major: bool
) -> _Guess:
    """Complete the axis names and the domain."""
    evidence = {axis: Evidence.of(values, axis) for axis in range(values.ndim) if axis not in known}
    named, doubts, reason = sorted(a for a, name in known.items() if name in PLANE_AXES), [], ""
    if len(named) == 2:
        plane = named[0], named[1]
    else:
        plane, is_certain = guess_plane(values.shape, evidence, column_major)
        doubts += [] if is_certain else ["only their sizes tell which axes form the plane"]
    planes = strongest_planes(values, plane)
    if domain is None:
        domain, is_clear = guess_domain(planes)
        doubts += [] if is_clear else ["it may hold k-space, images, hybrid space or radial data"]
    if plane[0] not in known:
        if domain == "hybrid":
            read_first = is_transformed_along_rows(planes)
        else:
            read_first, words = guess_read_first(planes, domain == "kspace", column_major)
            reason = f" {words}"
        known = known | dict(zip(plane, PLANE_AXES[:: -1 if read_first else 1], strict=True))
    if len(known) < values.ndim:
        read = next(axis for axis, name in known.items() if name == "read")
        whole = to_kspace(values, (read,)) if domain == "hybrid" else values
        names, more = guess_stacks(whole, known, evidence, domain != "image", column_major)
        known, doubts = known | names, doubts + more
    return _Guess([known[axis] for axis in range(values.ndim)], domain, reason, doubts)


def _is_real_kspace(values: Array, guess: _Guess) -> bool:
    return guess.domain != "image" and not np.iscomplexobj(values)


def _partition_doubts(values: Array, known: dict[int, str]) -> list[str]:
    """Check an axis that the file's format, not the user, names partition."""
    marked = (Evidence.of(values, axis) for axis, name in known.items() if name == "partition")
    return [
        "the file marks an axis as partition, but the signal has no clear peak along it"
        for seen in marked
        if not seen.is_encoded
    ]
