"""Our own HDF5 file, .kspace.h5, which holds a scan or a result whole.

docs/formats.md has its layout.
"""

import io
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from napari_kspace.core.bands import Bands
from napari_kspace.core.errors import KspaceError
from napari_kspace.core.geometry import Geometry
from napari_kspace.core.lazy import Stack
from napari_kspace.core.off_grid import OffGrid, checked_points
from napari_kspace.core.protocol import Fields
from napari_kspace.core.provenance import Step
from napari_kspace.core.readouts import Readouts
from napari_kspace.core.result import Result
from napari_kspace.core.scan import Scan, stack_shape
from napari_kspace.core.version import VERSION
from napari_kspace.io import hdf5
from napari_kspace.io.drawings import Drawing
from napari_kspace.io.export import Export
from napari_kspace.io.guards import check_size
from napari_kspace.io.loaded import Loaded, planes_from
from napari_kspace.io.options import ReadOptions
from napari_kspace.physics.arrays import Array, Shape, read_only

_VERSION_KEY = "napari_kspace_format"
_FORMAT_VERSION = 3
_PATHS = ("sequence", "trajectory")
_SMALL_ARRAYS = (
    "mask",
    "noise_covariance",
    "acquisition_order",
    "volume_mask",
    "shots",
    "breathing",
    "acquired_lines",
)


def is_native(file: Any) -> bool:
    return _VERSION_KEY in file.attrs


class _Output(io.FileIO):
    """Keeps a failed write from HDF5, which crashes the process when it then closes the file."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0


@contextmanager
def new_file(path: Path, **options: Any) -> Iterator[Any]:
    """Create an HDF5 file. A write that fails raises once the file is closed."""
    import h5py

    with _Output(path, "w+") as output:
        try:
            with h5py.File(output, "w", **options) as file:
                yield file
        finally:
            if output.failure:
                raise output.failure


def write_native(path: Path, export: Export) -> None:
    # This version of HDF5 has checksums on its own structures.
    with new_file(path, libver=("v110", "v110")) as file:
        file.attrs[_VERSION_KEY] = _FORMAT_VERSION
        _put_scan(file.create_group("scan"), export.scan)
        # A result's source and extras would not fit a cropped scan.
        if isinstance(result := export.subject, Result) and export.scan is result.scan:
            if result.source is result.scan:
                file["source"] = file["scan"]
            else:
                _put_scan(file.create_group("source"), result.source)
            _put_json(file, "result", {"report": result.report, "extras": list(result.extras)})
            for number, values in enumerate(result.extras.values()):
                _put(file, f"extras/{number}", values, stack_shape(result.scan))
        for number, drawing in enumerate(export.drawings):
            group = file.create_group(f"drawings/{number}")
            about = {"name": drawing.name, "kind": drawing.kind, "details": dict(drawing.details)}
            _put_json(group, "description", about)
            for place, values in enumerate(drawing.arrays):
                _put(group, f"arrays/{place}", values, values.shape[:-2])


def read_native(path: Path, options: ReadOptions) -> Loaded:
    with hdf5.open_file(path) as file:
        _check_version(file)
        inherited = _get_json(file["scan"], "description")["read_with"]
        return Loaded(_get_scan(path, file["scan"]), {"inherited": inherited})


def read_rest_of_result(path: Path, scan: Scan) -> Result | None:
    with hdf5.open_file(path) as file:
        if "result" not in file:
            return None
        details = _get_json(file, "result")
        extras = {
            name: _get_stack(path, file[f"extras/{number}"], len(scan.leading_axes))
            for number, name in enumerate(details["extras"])
        }
        source = scan if file["source"] == file["scan"] else _get_scan(path, file["source"])
    return Result(scan=scan, source=source, extras=extras, report=details["report"])


def read_drawings(path: Path) -> list[Drawing]:
    def numbered(group: Any, name: str) -> list[Any]:
        return [group[f"{name}/{number}"] for number in range(len(group.get(name, ())))]

    with hdf5.open_file(path) as file:
        return [
            Drawing(
                **_get_json(own, "description"), arrays=tuple(map(_get, numbered(own, "arrays")))
            )
            for own in numbered(file, "drawings")
        ]


def _check_version(file: Any) -> None:
    if (version := file.attrs.get(_VERSION_KEY, 1)) not in range(1, _FORMAT_VERSION + 1):
        raise KspaceError(
            f"Its format version is {version}, and this release reads up to "
            f"{_FORMAT_VERSION}. Upgrade napari-kspace."
        )


def _put(group: Any, name: str, values: Stack, stack: Shape = ()) -> None:
    plane = values.shape[len(stack) :]
    if not values.size or not values.ndim:
        group[name] = np.asarray(values)
        return
    chunks = (*(1 for _ in stack), *plane)
    packing = "gzip" if values.dtype.kind in "biu" else None
    dataset = group.create_dataset(
        name, values.shape, values.dtype, chunks=chunks, fletcher32=True, compression=packing
    )
    for index in np.ndindex(stack):
        dataset[index] = values[index]


def _put_json(group: Any, name: str, document: object) -> None:
    _put(group, name, np.frombuffer(json.dumps(document).encode(), np.uint8))


def put_kspace(group: Any, scan: Scan) -> None:
    _put(group, "kspace", scan.kspace, stack_shape(scan))


def _put_scan(group: Any, scan: Scan) -> None:
    put_kspace(group, scan)
    if scan.off_grid:
        _put(group, "samples", scan.off_grid.samples, stack_shape(scan))
    put_all_but_kspace(group, scan)


def put_all_but_kspace(group: Any, scan: Scan) -> None:
    group.attrs[_VERSION_KEY] = _FORMAT_VERSION
    if scan.off_grid:
        _put(group, "trajectory", scan.off_grid.points, scan.off_grid.points.shape[:-3])
    if scan.calibration is not None:
        _put(group, "calibration", scan.calibration, scan.calibration.shape[:-3])
    if scan.navigators is not None:
        _put(group, "navigators", scan.navigators, stack_shape(scan))
    for name in _SMALL_ARRAYS:
        if (array := getattr(scan, name)) is not None:
            _put(group, name, array)
    for name, column in scan.readouts.columns.items() if scan.readouts else ():
        _put(group, f"readouts/{name}", column)
    steps = []
    for number, step in enumerate(scan.history):
        options: dict[str, object] = dict(step.options)
        for name, value in step.options.items():
            if isinstance(value, np.ndarray):
                options[name] = {"dataset": f"history/{number}/{name}"}
                _put(group, f"history/{number}/{name}", value)
        steps.append({**vars(step), "options": options})
    overrides = scan.origin.first_overrides if scan.origin else {}
    description = {
        "written_by": VERSION,
        "leading_axes": scan.leading_axes,
        "has_phase": scan.has_phase,
        "encoding": scan.encoding,
        "is_signed": scan.is_signed,
        "is_doubtful": scan.is_doubtful,
        "has_open_phase_axis": scan.has_open_phase_axis,
        "notes": scan.notes,
        "geometry": asdict(scan.geometry),
        "dwell": scan.off_grid and scan.off_grid.dwell,
        "bands": scan.bands and asdict(scan.bands),
        "phantom": scan.phantom and dict(scan.phantom),
        "history": steps,
        "protocol": dict(scan.protocol),
        "header": dict(scan.header),
        # Paths are left out: they often hold a patient's name.
        "read_with": {name: value for name, value in overrides.items() if name not in _PATHS},
    }
    _put_json(group, "description", description)


def _get(dataset: Any) -> Array:
    check_size((), dataset.shape)
    return read_only(np.asarray(dataset[()]))


def _get_json(group: Any, name: str) -> Any:
    return json.loads(_get(group[name]).tobytes())


def _get_stack(path: Path, dataset: Any, leading: int) -> Stack:
    absolute, name = path.absolute(), dataset.name

    def load(index: Shape) -> Array:
        with hdf5.open_file(absolute) as file:
            return np.asarray(file[name][index])

    return planes_from(path, dataset.shape[:leading], dataset.shape[leading:], load, dataset.dtype)


def _get_scan(path: Path, group: Any) -> Scan:
    samples = get_planes(path, group["samples"]) if "samples" in group else None
    return scan_around(path, group, get_planes(path, group["kspace"]), samples)


def get_planes(path: Path, dataset: Any) -> Stack:
    return _get_stack(path, dataset, dataset.ndim - 3)


def scan_around(path: Path, group: Any, kspace: Stack, samples: Stack | None = None) -> Scan:
    """Read what `put_all_but_kspace` saved. A scan with a trajectory has `samples` too."""
    _check_version(group)
    details = _get_json(group, "description")
    arrays: dict[str, Any] = {name: _get(group[name]) for name in _SMALL_ARRAYS if name in group}
    arrays["kspace"] = kspace
    if samples is not None:
        points, dwell = checked_points(_get(group["trajectory"]), samples.shape), details["dwell"]
        arrays["off_grid"] = OffGrid(samples=samples, points=points, gridded=kspace, dwell=dwell)
    if "calibration" in group:
        arrays["calibration"] = get_planes(path, group["calibration"])
    if "navigators" in group:
        arrays["navigators"] = _get_stack(path, group["navigators"], len(details["leading_axes"]))
    for name in {"mask", "volume_mask"} & set(group):
        np.broadcast_to(arrays[name], arrays["kspace"].shape)  # raises if they do not fit
    history = (
        Step(step["function"], step["method"], _restored(step["options"], group))
        for step in details["history"]
    )
    return Scan(
        **arrays,
        leading_axes=tuple(details["leading_axes"]),
        has_phase=details["has_phase"],
        encoding=details.get("encoding"),
        is_signed=details.get("is_signed", False),
        is_doubtful=details.get("is_doubtful", False),
        has_open_phase_axis=details.get("has_open_phase_axis", False),
        notes=tuple(details["notes"]),
        geometry=Geometry(**_restored(details["geometry"], group)),
        phantom=details["phantom"],
        history=tuple(history),
        readouts=_get_readouts(group["readouts"], arrays["kspace"].shape[:-3])
        if "readouts" in group
        else None,
        bands=_get_bands(details.get("bands"), kspace.shape),
        protocol=Fields(_restored(details.get("protocol", {}), group)),
        header=Fields(details.get("header")),
    )


def _get_bands(entries: Mapping[str, Any] | None, shape: Shape) -> Bands | None:
    if entries and (entries["factor"] < 2 or shape[-4] % entries["factor"]):
        raise KspaceError("Its bands do not fit its slices. It is damaged: copy it again.")
    return Bands(**entries) if entries else None


def _get_readouts(group: Any, stack: Shape) -> Readouts:
    columns: dict[str, Any] = {name: _get(group[name]) for name in group}
    return Readouts(stack=stack[:-1] if "partition" in columns else stack, **columns)


def _restored(entries: Mapping[str, Any], group: Any) -> dict[str, Any]:
    """Turn JSON's lists back into tuples, and its pointers into arrays."""

    def restore(value: Any) -> Any:
        if isinstance(value, dict):
            return _get(group[value["dataset"]])
        return tuple(map(restore, value)) if isinstance(value, list) else value

    return {name: restore(value) for name, value in entries.items()}
