"""Writes k-space as ISMRMRD, and reads such a file back whole.

Other programs find a readout for each line. What the format has no place for, such as the mask
within a line and the history, lies beside them, as in a .kspace.h5 file.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.lazy import LazyStack
from napari_kspace.core.protocol import PROTON_HZ_PER_TESLA
from napari_kspace.core.readouts import line_times
from napari_kspace.core.sampling import SamplingPattern
from napari_kspace.core.scan import Scan, is_volume, plane_calibration, plane_geometry, stack_shape
from napari_kspace.core.volume import slice_axis, true_mask
from napari_kspace.io import native
from napari_kspace.io.export import Export
from napari_kspace.io.guards import check_size
from napari_kspace.io.loaded import planes_from
from napari_kspace.io.partitions import transformed
from napari_kspace.io.raw.physiology import SIEMENS_TICK
from napari_kspace.physics.arrays import Array, BoolArray, Shape
from napari_kspace.physics.fourier import resize_centred, to_image
from napari_kspace.physics.trajectories import kind_of

OUR_GROUP = "napari_kspace"
_COUNTERS = {
    "partition": "kspace_encode_step_2",
    "slice": "slice",
    "echo": "contrast",
    "cardiac_phase": "phase",
    "repetition": "repetition",
    "set": "set",
}
_FIRST_IN_SLICE, _LAST_IN_SLICE, _LAST_IN_REPETITION, _LAST_IN_MEASUREMENT = 7, 8, 14, 25
_REFERENCE_ONLY, _REFERENCE_AND_IMAGE = 20, 21
_MOST_COILS, _LARGEST_COUNT = 1024, 2**16 - 1
_FEWEST_REFERENCE_LINES = 4


def write_ismrmrd(path: Path, export: Export) -> None:
    import h5py
    import ismrmrd

    if export.scan.off_grid:
        # The readouts of a stack of stars are kept slice by slice.
        lines_of = replace(export, subject=replace(export.scan, encoding="2d"), crop=False)
    else:
        lines_of = export
    scan, counters = export.scan, _counters(lines_of)
    shape = (scan.off_grid.samples if scan.off_grid else scan.kspace).shape
    if max(shape) > _LARGEST_COUNT or scan.kspace.shape[-3] > _MOST_COILS:
        raise KspaceError("The scan is larger than ISMRMRD can count. Save it as .kspace.h5.")
    lines = _Lines(lines_of, counters)
    with native.new_file(path) as file:
        group = file.create_group("dataset")
        xml = _header(lines_of, counters, lines.acceleration).encode()
        group.create_dataset("xml", data=[xml], dtype=h5py.string_dtype("ascii"))
        kind = ismrmrd.hdf5.acquisition_dtype
        table = group.create_dataset("data", (0,), kind, maxshape=(None,), chunks=(64,))
        for heads, samples in lines.blocks():
            rows = np.zeros(len(heads), kind)
            rows["head"] = heads
            rows["head"]["scan_counter"] = len(table) + np.arange(len(rows))
            for row, data, points in zip(rows, samples, lines.points(heads), strict=True):
                row["traj"], row["data"] = points.ravel(), data.ravel().view("<f4")
            table.resize(len(table) + len(rows), axis=0)
            table[len(table) - len(rows) :] = rows
        own = group.create_group(OUR_GROUP)
        native.put_all_but_kspace(own, scan)
        own.attrs["readouts"], own.attrs["shape"] = len(table), shape
        if scan.off_grid:
            native.put_kspace(own, scan)


def _counters(export: Export) -> dict[str, str]:
    """Return the counter of each leading axis. Those with other names take one that is free."""
    names = [name for name, size in export.sizes.items() if size > 1]
    free = [_COUNTERS[n] for n in ("set", "repetition", "cardiac_phase", "echo") if n not in names]
    others = [name for name in names if name not in _COUNTERS]
    if len(others) > len(free):
        raise KspaceError("The scan has more axes than ISMRMRD can count. Save it as .kspace.h5.")
    return {name: _COUNTERS.get(name) or free.pop(0) for name in names}


class _Lines:
    """Gives the readouts slice after slice, which other programs need, and each in time order."""

    def __init__(self, export: Export, counters: dict[str, str]) -> None:
        scan = export.scan
        self._export, self._counters = export, counters
        mask = true_mask(scan) if is_volume(scan) else scan.mask
        if scan.off_grid:
            mask = np.ones(scan.off_grid.samples.shape[-2:], bool)
        plane = mask.shape if scan.off_grid else scan.kspace.shape[-2:]
        self._masks = np.broadcast_to(mask, (*export.stack, 1, *plane))
        self._times = line_times(scan)
        places = np.ndindex(export.stack)
        self._indices = [at for at in places if self._masks[at].any()]
        pattern = SamplingPattern.of(
            max((self._masks[at][0] for at in self._indices), key=np.count_nonzero)
        )
        gaps = np.diff(np.flatnonzero(pattern.mask.any(axis=1)))
        self.acceleration = int(gaps.max(initial=1)) if pattern.is_undersampled else 1

    def blocks(self) -> Iterator[tuple[Array, Array]]:
        """Give the headers of each plane's lines, and their (line, coil, sample) data."""
        export, scan = self._export, self._export.scan
        inner = [name for name in ("slice", "partition") if name in export.leading_axes]
        order = [*(name for name in export.leading_axes if name not in inner), *inner]
        indices = [at for at in export.indices(order) if self._masks[at].any()]
        if scan.calibration is not None and not is_volume(scan):
            yield from self._references(indices)

        def differs(first: Shape, second: Shape, but: Sequence[str]) -> bool:
            places = zip(export.leading_axes, first, second, strict=True)
            return any(a != b for name, a, b in places if name not in but)

        for before, index, after in zip(
            [None, *indices], indices, [*indices[1:], None], strict=False
        ):
            mask = self._masks[index][0]
            lines = self._in_time_order(index, np.flatnonzero(mask.any(axis=1)))
            heads = self._heads(index, lines, mask)
            marks = (
                (0, _FIRST_IN_SLICE, before is None or differs(before, index, ["partition"])),
                (-1, _LAST_IN_SLICE, after is None or differs(index, after, ["partition"])),
                (-1, _LAST_IN_REPETITION, after is None or differs(index, after, inner)),
                (-1, _LAST_IN_MEASUREMENT, after is None),
            )
            for place, flag, is_set in marks:
                heads["flags"][place] |= np.uint64(is_set << (flag - 1))
            if self.acceleration > 1 and scan.calibration is None:
                heads["flags"][_central_block(mask)[lines]] |= np.uint64(
                    1 << (_REFERENCE_AND_IMAGE - 1)
                )
            plane = scan.off_grid.samples[index] if scan.off_grid else export.kspace_plane(index)
            yield heads, np.ascontiguousarray(plane[:, lines].swapaxes(0, 1))

    def points(self, heads: Array) -> Array:
        """Return the trajectory of one plane's readouts, in cycles per field of view."""
        scan = self._export.scan
        if scan.off_grid is None:
            return np.zeros((len(heads), 0), "<f4")
        index = np.unravel_index(heads["user_int"][0, 0], self._export.stack or (1,))
        points = scan.off_grid.points_at(tuple(map(int, index[: len(self._export.stack)])))
        return np.asarray(points * scan.kspace.shape[:-3:-1], "<f4")

    def _references(self, indices: list[Shape]) -> Iterator[tuple[Array, Array]]:
        """Give the separate reference scan of each slice once."""
        scan, names = self._export.scan, self._export.leading_axes
        firsts = {dict(zip(names, at, strict=True)).get("slice"): at for at in reversed(indices)}
        for index in sorted(firsts.values()):
            plane = resize_centred(
                np.asarray(plane_calibration(scan, index)), scan.kspace.shape[-2:]
            )
            mask = (plane != 0).any(axis=0)
            lines = np.flatnonzero(mask.any(axis=1))
            heads = self._heads(index, lines, mask)
            heads["flags"], heads["acquisition_time_stamp"] = 1 << (_REFERENCE_ONLY - 1), 0
            yield heads, np.ascontiguousarray(plane[:, lines].swapaxes(0, 1))

    def _in_time_order(self, index: Shape, lines: Array) -> Array:
        order = self._export.scan.acquisition_order
        if order is None:
            return lines
        order = order + self._masks.shape[-2] // 2
        return np.concatenate([order[np.isin(order, lines)], np.setdiff1d(lines, order)])

    def _heads(self, index: Shape, lines: Array, mask: BoolArray) -> Array:
        import ismrmrd

        scan, samples = self._export.scan, mask.shape[1]
        heads = np.zeros(len(lines), ismrmrd.hdf5.acquisition_header_dtype)
        heads["version"], heads["number_of_samples"], heads["center_sample"] = (
            1,
            samples,
            samples // 2,
        )
        heads["available_channels"] = heads["active_channels"] = scan.kspace.shape[-3]
        heads["discard_pre"], heads["discard_post"] = (
            mask[lines].argmax(axis=1),
            mask[lines, ::-1].argmax(axis=1),
        )
        if bandwidth := scan.protocol.get("bandwidth_hz_per_pixel"):
            heads["sample_time_us"] = 1e6 / (bandwidth * samples)
        if scan.off_grid:
            heads["trajectory_dimensions"] = 2
            heads["center_sample"] = np.abs(scan.off_grid.points_at(index)).sum(-1).argmin(-1)
            heads["sample_time_us"] = 1e6 * (scan.off_grid.dwell or 0)
        heads["idx"]["kspace_encode_step_1"] = lines
        for name, at in zip(self._export.leading_axes, index, strict=True):
            if name in self._counters:
                heads["idx"][self._counters[name]] = at
        if scan.shots is not None:
            shots = np.broadcast_to(scan.shots, (*self._export.stack, len(mask)))[index][lines]
            heads["idx"]["segment"] = np.clip(shots, 0, _LARGEST_COUNT)
        if self._times is not None:
            heads["acquisition_time_stamp"] = np.round(
                np.nan_to_num(self._times[index][0, lines, 0]) / SIEMENS_TICK
            )
        heads["user_int"][:, 0] = np.ravel_multi_index(index, self._export.stack) if index else 0
        centre = list(index)
        if is_volume(scan):
            centre[slice_axis(scan)] = stack_shape(scan)[slice_axis(scan)] // 2
        geometry = plane_geometry(scan, tuple(centre))
        if geometry.orientation and geometry.position:
            heads["position"] = geometry.position
            heads["slice_dir"], heads["phase_dir"], heads["read_dir"] = geometry.orientation
        return heads


def _central_block(mask: BoolArray) -> BoolArray:
    """Mark the run of adjacent lines through the centre, if it can serve for calibration."""
    measured = np.asarray(mask.any(axis=1))
    runs = np.cumsum(~measured)
    block = measured & (runs == runs[len(runs) // 2]) & measured[len(runs) // 2]
    return np.asarray(block & (block.sum() >= _FEWEST_REFERENCE_LINES))


def _header(export: Export, counters: dict[str, str], acceleration: int) -> str:
    from ismrmrd import xsd

    scan, protocol = export.scan, export.scan.protocol
    geometry, grid = scan.geometry, (export.sizes.get("partition", 1), *scan.kspace.shape[-2:])
    shown = (
        geometry.shown_slices(grid[0]),
        *geometry.cropped(np.broadcast_to(False, grid[1:])).shape,
    )

    def space(sizes: Shape) -> Any:
        lengths = np.multiply(sizes, geometry.voxel_size or 1.0).tolist()
        return xsd.encodingSpaceType(
            matrixSize=xsd.matrixSizeType(**dict(zip("zyx", sizes, strict=True))),
            fieldOfView_mm=xsd.fieldOfViewMm(**dict(zip("zyx", lengths, strict=True))),
        )

    def listed(name: str) -> list[float]:
        return [*map(float, np.ravel(protocol.get(name, ())))]

    limits = {
        counter: xsd.limitType(minimum=0, maximum=export.sizes[name] - 1, center=0)
        for name, counter in counters.items()
        if name != "partition"
    }
    for step, size in enumerate(reversed(grid)):
        limits[f"kspace_encoding_step_{step}"] = xsd.limitType(
            minimum=0, maximum=size - 1, center=size // 2
        )
    kind = "cartesian"
    if scan.off_grid:
        points = scan.off_grid.points_at((0,) * len(export.stack))
        kind = kind_of(points).replace("PROPELLER", "other")
        limits["kspace_encoding_step_1"] = xsd.limitType(minimum=0, maximum=len(points) - 1)
    factors = xsd.accelerationFactorType(
        kspace_encoding_step_1=acceleration, kspace_encoding_step_2=1
    )
    mode = xsd.calibrationModeType("embedded" if scan.calibration is None else "separate")
    field = protocol.get("field_strength_t")
    header = xsd.ismrmrdHeader(
        acquisitionSystemInformation=xsd.acquisitionSystemInformationType(
            systemVendor="napari-kspace",
            systemFieldStrength_T=field,
            receiverChannels=scan.kspace.shape[-3],
        ),
        experimentalConditions=xsd.experimentalConditionsType(
            H1resonanceFrequency_Hz=round((field or 0) * PROTON_HZ_PER_TESLA)
        ),
        encoding=[
            xsd.encodingType(
                encodedSpace=space(grid),
                reconSpace=space(shown),
                encodingLimits=xsd.encodingLimitsType(**limits),
                trajectory=xsd.trajectoryType(kind),
                parallelImaging=xsd.parallelImagingType(
                    accelerationFactor=factors, calibrationMode=mode
                )
                if acceleration > 1
                else None,
                echoTrainLength=protocol.get("echo_train_length"),
            )
        ],
        sequenceParameters=xsd.sequenceParametersType(
            TR=listed("repetition_time_ms"),
            TE=listed("echo_times_ms"),
            TI=listed("inversion_time_ms"),
            flipAngle_deg=listed("flip_angle_deg"),
            sequence_type=protocol.get("sequence"),
        ),
    )
    return str(xsd.ToXML(header, "utf-8"))


def read_back(
    path: Path, group: Any, heads: Array, fetch: Callable[[Array], Iterator[Array]]
) -> Scan:
    """Return the scan that `write_ismrmrd` saved. `fetch` gives numbered readouts' samples."""
    own = group[OUR_GROUP]
    *stack, coils, lines, samples = own.attrs["shape"].tolist()
    is_image = heads["flags"] & np.uint64(1 << (_REFERENCE_ONLY - 1)) == 0
    planes, places = (
        np.where(is_image, heads["user_int"][:, 0], -1),
        heads["idx"]["kspace_encode_step_1"],
    )
    check_size(tuple(stack), (coils, lines, samples))
    order = np.argsort(planes, kind="stable")

    def load(index: Shape) -> Array:
        number = int(np.ravel_multi_index(index, stack)) if index else 0
        rows = order[slice(*np.searchsorted(planes, (number, number + 1), sorter=order))]
        plane = np.zeros((coils, lines, samples), np.complex64)
        for line, data in zip(places[rows], fetch(rows), strict=True):
            plane[:, line] = data
        return plane

    if "trajectory" in own:
        measured = planes_from(path, tuple(stack), (coils, lines, samples), load)
        return native.scan_around(path, own, native.get_planes(path, own["kspace"]), measured)
    scan = native.scan_around(
        path, own, LazyStack(tuple(stack), (coils, lines, samples), np.dtype(np.complex64), load)
    )
    kspace = planes_from(path, tuple(stack), (coils, lines, samples), load)
    return replace(
        scan, kspace=transformed(kspace, slice_axis(scan), to_image) if is_volume(scan) else kspace
    )
