"""What is known about a scan, for ``info`` and the Inspect widget."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from napari_kspace.core.sampling import AxisSampling, SamplingPattern
from napari_kspace.core.scan import Scan, is_volume
from napari_kspace.engine.options import described
from napari_kspace.physics.arrays import BoolArray, Shape, shape_text
from napari_kspace.physics.trajectories import kind_of

_PHRASES = {
    "sequence": "{}",
    "field_strength_t": "{} T",
    "repetition_time_ms": "TR {} ms",
    "echo_times_ms": "TE {} ms",
    "inversion_time_ms": "TI {} ms",
    "flip_angle_deg": "flip angle {} degrees",
    "bandwidth_hz_per_pixel": "{} Hz/pixel",
    "echo_train_length": "echo train of {}",
}


def facts(scan: Scan) -> dict[str, Any]:
    """Describe a scan in JSON-ready values."""
    origin = scan.origin
    measured = scan.mask if scan.volume_mask is None else scan.volume_mask
    return {
        "file": str(origin.path) if origin else None,
        "format": origin.format if origin else None,
        "stored": asdict(origin.stored) if origin and origin.stored else None,
        "axes": list(scan.axes),
        "shape": list(scan.kspace.shape),
        "has_phase": scan.has_phase,
        "measured_fraction": float(measured.mean()),
        "sampling": _sampling(scan),
        "encoding": scan.encoding,
        "shots": None if scan.shots is None else int(scan.shots.max()) + 1,
        "is_doubtful": scan.is_doubtful,
        "voxel_size_mm": scan.geometry.voxel_size,
        "protocol": dict(scan.protocol),
        "history": [{**vars(step), "options": described(step.options)} for step in scan.history],
        "notes": list(scan.notes),
    }


def describe(scan: Scan) -> list[tuple[str, str]]:
    """Describe a scan in rows of a label and its text."""
    known, rows = facts(scan), []
    if origin := scan.origin:
        rows.append(("File", f"{origin.path.name} ({origin.format})"))
    if origin and (stored := origin.stored):
        array = f"{shape_text(stored.shape)} {stored.type}"
        variable = stored.read_as["variable"]
        rows += [
            ("Stored", f"{variable}, {array}" if variable else array),
            ("Read as", f"{stored.read_as['domain']}, with axes {stored.read_as['axes']}"),
        ]
    sizes = zip(scan.axes, scan.kspace.shape, strict=True)
    rows += [
        ("Scan", ", ".join(f"{name} {size}" for name, size in sizes)),
        ("Data", "complex" if scan.has_phase else "magnitude only"),
        ("Sampling", known["sampling"]),
    ]
    if scan.encoding and "slice" in scan.leading_axes:
        rows.append(("Encoding", "3D" if scan.encoding == "3d" else "2D multi-slice"))
    if known["shots"]:
        rows.append(("Shots", str(known["shots"])))
    if voxel := scan.geometry.voxel_size:
        rows.append(("Voxel", " x ".join(f"{mm:.3g}" for mm in voxel) + " mm (slice, phase, read)"))
    if scan.protocol:
        rows.append(("Protocol", _protocol_text(scan.protocol)))
    carried = {
        "a reference scan": scan.calibration,
        "a noise scan": scan.noise_covariance,
        "navigator echoes": scan.navigators,
    }
    if present := [name for name, values in carried.items() if values is not None]:
        rows.append(("Has", " and ".join(present)))
    for step in scan.history:
        settings = ", ".join(f"{name}={value}" for name, value in described(step.options).items())
        rows.append(("Applied", f"{step.function} {step.method} ({settings})"))
    return rows + [("Note", note) for note in scan.notes]


def _protocol_text(protocol: Mapping[str, Any]) -> str:
    def shown(value: Any) -> str:
        return value if isinstance(value, str) else " / ".join(f"{n:.5g}" for n in np.ravel(value))

    return ", ".join(_PHRASES[name].format(shown(value)) for name, value in protocol.items())


def _sampling(scan: Scan) -> str:
    """Describe the fullest plane, or the fullest volume of a 3D scan."""
    if scan.off_grid:
        points = scan.off_grid.points_at((0,) * len(scan.leading_axes))
        return "{}, {} readouts of {} samples, gridded".format(kind_of(points), *points.shape)
    if scan.volume_mask is None or not is_volume(scan):
        return str(SamplingPattern.of(_fullest(scan.mask, scan.kspace.shape[-2:])))
    axis = scan.leading_axes.index("slice") - scan.kspace.ndim
    sizes = (scan.kspace.shape[axis], *scan.kspace.shape[-2:])
    volume = _fullest(np.moveaxis(scan.volume_mask, axis, -3), sizes)
    partitions, lines, samples = (
        AxisSampling.of(np.asarray(volume.any(axis=others))) for others in ((1, 2), (0, 2), (0, 1))
    )
    pattern = SamplingPattern.of(np.asarray(volume.any(axis=2)))
    state = "undersampled within" if pattern.is_undersampled else "in"
    return (
        f"{100 * volume.mean():.3g} % of the grid, {state} a block of "
        f"{shape_text((partitions.span, lines.span, samples.span))} (partition, phase, read), "
        f"on {partitions.count} of {partitions.size} partitions and {lines.count} of "
        f"{lines.size} lines"
    )


def _fullest(mask: BoolArray, shape: Shape) -> BoolArray:
    stack = mask.shape[: -len(shape)]
    masks = np.broadcast_to(mask, (*stack, *shape))
    return np.asarray(max((masks[index] for index in np.ndindex(stack)), key=np.count_nonzero))
