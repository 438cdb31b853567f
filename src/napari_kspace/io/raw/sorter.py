"""The line sorter: from any raw format's table of readouts to a scan."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.geometry import Geometry
from napari_kspace.core.mask_stack import stacked_masks
from napari_kspace.core.repeats import REPEAT, averaged, can_be_averaged
from napari_kspace.core.scan import Scan, split_mask, with_bands
from napari_kspace.io.guards import check_size
from napari_kspace.io.loaded import planes_from
from napari_kspace.io.placement import geometry_of, geometry_of_slabs
from napari_kspace.io.raw import epi, repeats
from napari_kspace.io.raw.assembly import Grid, extent, kept_samples, offsets
from napari_kspace.io.raw.breathing import breathing_of
from napari_kspace.io.raw.centres import CentreCheck, typical_plane
from napari_kspace.io.raw.echo_planes import Planes
from napari_kspace.io.raw.line_order import order_doubt
from napari_kspace.io.raw.navigators import navigator_loader
from napari_kspace.io.raw.noise import noise_covariance
from napari_kspace.io.raw.readouts import NOT_STATED, Encoding, Fetch
from napari_kspace.io.raw.reference import Reference, in_band_order
from napari_kspace.io.raw.shots import readouts_of
from napari_kspace.io.raw.stacking import Stacking, separate_repeats
from napari_kspace.physics.arrays import Array, BoolArray, Shape

# No acceleration and padding leave a grid this many times larger than its data.
_MOST_GRID_PER_DATA = 256


def sort_lines(
    path: Path, table: Array, fetch: Fetch, encoding: Encoding, trust_header: bool
) -> Scan:
    image, notes = image_readouts(table)
    lost = _blank_readouts(table, notes)
    coils = int(image["coils"][0])
    # The image's rows are most of a long series, and are not held twice.
    is_other = ~table["is_image"] | table["is_reference"] | table["tracks_motion"]
    others = table[is_other & (table["coils"] == coils) & np.less(*kept_samples(table))]
    more, is_guessed = separate_repeats(image, encoding.matrix, fetch)
    notes += more
    claimed, is_own_image = image[0].copy(), table["is_image"].any()
    check = CentreCheck(Grid((), fetch, encoding), encoding.matrix, trust_header)
    measured = _without_zero_tail(image, fetch, notes)
    is_doubtful = not encoding.is_exact and _check_places(
        image, measured, bool(lost), check, is_guessed or encoding.may_be_unordered, notes
    )
    grid = Grid(_grid_shape(image, encoding, [] if is_doubtful else notes), fetch, encoding)
    _check_grid(image, grid.shape)
    if has_repeats := repeats.averages_disagree(image[:measured], grid):
        for rows in (image, others):
            rows[REPEAT], rows["average"] = rows["average"], 0
    reference = Reference.in_table(others, claimed, image) if is_own_image else None
    if reference and not encoding.is_exact:
        check.correct(reference.rows)
    if reference and not reference.fits(grid.shape):
        reference = None
        notes.append("The reference lines do not fit the scan's grid, and were left out.")
    stacking = Stacking.of(image)
    slices = stacking.firsts_of_slices(image)
    bands = encoding.bands if grid.shape[0] == 1 else None
    if is_unseparated := bands != encoding.bands:
        notes.append("It is a multiband 3D scan, whose slabs are not separated here.")
    if bands and reference and len(reference.slices) != bands.factor * len(slices):
        reference = None
        notes.append("The reference scan does not have every slice alone, and was left out.")
    if bands and reference and len(slices) > 1:
        stacking = Stacking(
            stacking.values | {"slice": in_band_order(slices, reference.slices)["slice"]}
        )
    scan = _assembled(path, image[:measured], others, stacking, grid, notes)
    if bands:
        scan = with_bands(scan, bands)
        slices = reference.slices if reference else slices
        stacking = Stacking(stacking.values | {"slice": slices["slice"]})
    geometry, more = _geometry(slices, epi.line_step(typical_plane(image)), grid)
    scan = replace(
        scan,
        notes=(*scan.notes, *more),
        geometry=geometry,
        is_doubtful=is_doubtful or is_unseparated,
        calibration=reference.planes(path, grid, stacking) if reference else None,
        noise_covariance=noise_covariance(others[others["is_noise"]], fetch, image),
    )
    if has_repeats and scan.shots is None and can_be_averaged(scan):
        return replace(averaged(scan), notes=(*scan.notes, repeats.ALIGNED))
    return replace(scan, notes=(*scan.notes, *[repeats.KEPT_APART] * has_repeats))


def _assembled(
    path: Path, image: Array, others: Array, stacking: Stacking, grid: Grid, notes: list[str]
) -> Scan:
    """Return the samples on their grid, with what is known of each line."""
    coils, is_3d = int(image["coils"][0]), grid.shape[0] > 1
    navigators = others[others["is_navigator"] & (others["samples"] == image["samples"][0])]
    load = Planes(image, navigators, stacking, grid)
    planes = load.rows
    notes = [*notes, *_remarks(image, planes, navigators, grid)]
    notes += [load.drift.note] if load.drift else []
    names = tuple(stacking.values)
    if is_3d:
        names = (*("slab" if name == "slice" else name for name in names), "slice")
    mask, volume_mask = _masks(grid, planes, stacking.shape)
    has_reversed = any(rows["is_reversed"].any() for rows in (image, others))
    echoes = navigator_loader(others, has_reversed, planes, stacking, grid)
    readouts, shots = readouts_of(planes, stacking.shape, grid, grid.encoding)
    return Scan(
        kspace=grid.stacked(path, stacking.shape, coils, load),
        mask=mask,
        volume_mask=volume_mask,
        encoding="3d" if is_3d else "2d",
        readouts=readouts,
        shots=shots,
        breathing=breathing_of(planes, stacking.shape, grid, echoes[1] if echoes else None),
        navigators=None if echoes is None else planes_from(path, stacking.shape, *echoes),
        leading_axes=names,
        notes=tuple(notes),
        acquisition_order=None if is_3d else _acquisition_order(planes),
    )


def _check_grid(image: Array, shape: Shape) -> None:
    stack = Stacking.of(image).shape
    check_size((*stack, shape[0]), (int(image["coils"][0]), *shape[1:]))
    check_size((), shape)
    if np.prod((*stack, *shape), dtype=float) > _MOST_GRID_PER_DATA * image["samples"].sum():
        raise KspaceError(
            f"Its header and counters claim a grid over {_MOST_GRID_PER_DATA} times larger than "
            "its data, which is the limit. It is probably damaged: copy or export it again."
        )


def image_readouts(table: Array) -> tuple[Array, list[str]]:
    image, notes = table[table["is_image"]], []
    if not len(image) and table["is_reference"].any():
        image = table[table["is_reference"]]
        notes.append("It holds only reference lines, which are shown as the scan.")
    image = image[(image["coils"] > 0) & np.less(*kept_samples(image))]
    if len(image) < 2:
        held = "only noise" if table["is_noise"].any() else "no image lines"
        raise KspaceError(f"It holds {held}, so there is no image. Open the scan's own file.")
    usual = np.bincount(image["coils"]).argmax()
    if odd := np.count_nonzero(image["coils"] != usual):
        notes.append(f"{odd} readouts were left out: they do not have the others' {usual} coils.")
    return image[image["coils"] == usual], notes


def _blank_readouts(table: Array, notes: list[str]) -> int:
    if lost := int(np.count_nonzero(table["is_image"] & (table["coils"] == 0))):
        notes.append(
            f"{lost:,} of its {len(table):,} readouts are blank, headers included, as after an "
            "interrupted copy. They count as not measured: copy it again."
        )
    return lost


def _without_zero_tail(rows: Array, fetch: Fetch, notes: list[str]) -> int:
    """Return how many readouts come before those that hold only zeros."""
    stop, block = len(rows), 1
    while stop:
        start = max(stop - block, 0)
        if filled := [at for at, data in enumerate(fetch(rows[start:stop]), start) if data.any()]:
            stop = filled[-1] + 1
            break
        stop, block = start, min(2 * block, 1024)
    if stop < 2:
        raise KspaceError("The data are all zeros, so they hold no signal. Check the export.")
    if stop < len(rows):
        notes.append(
            f"The last {len(rows) - stop:,} of its {len(rows):,} readouts hold only zeros, as "
            "after a stopped scan or an interrupted copy. They count as not measured."
        )
    return stop


def _check_places(
    rows: Array,
    measured: int,
    is_cut: bool,
    check: CentreCheck,
    may_be_unordered: bool,
    notes: list[str],
) -> bool:
    """Correct the centres, and return whether the line order is doubtful."""
    probe, following = typical_plane(rows[:measured]), replace(check, trust_header=True)
    if is_cut or (measured < len(rows) and len(probe) < len(typical_plane(rows))):
        # With no whole plane, the peak says nothing about the header.
        following.correct(rows, probe)
        return False
    corrected = rows.copy()
    findings = check.correct(corrected, probe)
    is_overruled = findings and (corrected["centre_line"] != rows["centre_line"]).any()
    is_suspect = may_be_unordered or is_overruled or np.ptp(rows["line"]) > check.matrix[1] + 2 > 2
    if is_suspect and (doubt := order_doubt(probe, check.grid, check.matrix[1])):
        rows["centre_line"] = NOT_STATED
        following.correct(rows, typical_plane(rows))
        notes.append(
            f"The line order is doubtful: {doubt}. The counters may be missing, or merely count "
            "the readouts. If it is a Pulseq scan, set sequence to its .seq file."
        )
        return True
    rows[:] = corrected
    notes += findings
    return False


def _grid_shape(image: Array, encoding: Encoding, notes: list[str]) -> Shape:
    needed, shape = extent(image), []
    for name, size, claimed in zip(
        ("partition", "phase", "read"), needed, encoding.matrix, strict=True
    ):
        if name == "partition" and size == 1:
            if claimed > 1:
                notes.append(f"The header declares {claimed} partitions, but the scan is 2D.")
            claimed = 1
        elif size > claimed + 2 > 2:
            notes.append(
                f"The {name} grid grew from the header's {claimed} to {size}, to fit the data."
            )
        shape.append(claimed if size <= claimed else size + size % 2)
    if min(shape[1:]) < 2:
        raise KspaceError("It holds a single line or sample, such as a spectrum, and no image.")
    return tuple(shape)


def _remarks(image: Array, planes: dict[Shape, Array], navigators: Array, grid: Grid) -> list[str]:
    notes = []
    if empty := sum(not len(rows) for rows in planes.values()):
        notes.append(f"{empty} of its {len(planes)} planes have no readouts, and are empty.")
    notes += _incomplete_planes(planes, grid)
    if grid.encoding.gradient is not None:
        notes.append(epi.RESAMPLED)
    if image["is_reversed"].any() and len(np.unique(navigators["is_reversed"])) == 2:
        notes.append("The phase-correction lines were applied against the N/2 ghost.")
    elif any(len(np.unique(rows["is_reversed"])) == 2 for rows in planes.values()):
        in_order = image["is_reversed"][np.argsort(image["line"], kind="stable")]
        turns = np.count_nonzero(np.diff(in_order))
        # The ghost lies at N/2 only if nearly every line reverses.
        artifact = "an N/2 ghost" if turns > 0.9 * np.ptp(image["line"]) else "ghosts"
        notes.append(f"It has reversed lines but no phase-correction lines: expect {artifact}.")
    return notes


def _incomplete_planes(planes: dict[Shape, Array], grid: Grid) -> list[str]:
    """Name planes with only some of the usual lines. Interleaved frames have other lines."""
    places = (
        grid.places(rows)[:, :2] @ (grid.shape[1], 1) for rows in planes.values() if len(rows)
    )
    lines = sorted(map(np.unique, places), key=len)
    usual = lines[len(lines) // 2]
    short = [len(own) for own in lines if len(own) < len(usual) and np.isin(own, usual).all()]
    note = (
        f"{len(short)} of its {len(planes)} planes have as few as {min(short, default=0)} of the "
        f"usual {len(usual)} lines, as a cine's last phases may. Expect blur or ghosts there."
    )
    return [note] * bool(short)


def _masks(
    grid: Grid, planes: dict[Shape, Array], stack: Shape
) -> tuple[BoolArray, BoolArray | None]:
    masks = stacked_masks(stack, ((index, grid.mask(rows)) for index, rows in planes.items()))
    if grid.shape[0] == 1:
        return masks[..., 0, :, :], None
    return split_mask(masks.swapaxes(-4, -3), len(stack))


def _geometry(slices: Array, step: float, grid: Grid) -> tuple[Geometry, list[str]]:
    """Take a readout of each slice, and the `epi.line_step`."""
    shape, encoding = grid.shape, grid.encoding
    thickness, height, width = np.divide(encoding.fov, shape).tolist()
    if encoding.bands and len(slices) == 1:
        thickness = encoding.band_distance or thickness
    seconds = step and encoding.echo_spacing / (-step if encoding.is_mirrored else step)
    placed = slices["position"], slices["directions"], (thickness, height, width)
    shown, depth, notes = encoding.oversampling(is_3d=shape[0] > 1)
    details: dict[str, Any] = {
        "displayed_fov": shown,
        "displayed_depth": depth,
        "knows_phase_axis": True,
        "mm_per_hz": seconds * encoding.fov[1] or None,
    }
    if shape[0] > 1:
        geometry, more = geometry_of_slabs(*placed, shape[0], **details)
    else:
        geometry, more = geometry_of(*placed, **details)
    return geometry, notes + more


def _acquisition_order(planes: dict[Shape, Array]) -> Array | None:
    """Return the lines in time order, if every plane has the same one and measures each once."""
    first, *others = (offsets(rows, "line") for rows in planes.values() if len(rows))
    is_shared = all(np.array_equal(first, other) for other in others)
    return first if is_shared and len(np.unique(first)) == len(first) else None
