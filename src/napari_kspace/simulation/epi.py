"""What modern EPI adds: slices that are excited together, and shots that differ in phase."""

from dataclasses import replace
from functools import partial

import numpy as np
import scipy

from napari_kspace.core.bands import Bands
from napari_kspace.core.errors import KspaceError
from napari_kspace.core.lazy import LazyStack, map_planes
from napari_kspace.core.sampling import SamplingPattern
from napari_kspace.core.scan import Scan, stack_shape
from napari_kspace.engine.method import Correct, CorrectedPlane, Plane, Sweep, SweepPlan, Tick
from napari_kspace.physics.arrays import Array, Shape
from napari_kspace.physics.fourier import frequencies, resize_centred, to_image, to_kspace
from napari_kspace.simulation.motion import interleaved_shots
from napari_kspace.simulation.moving import check_not_undersampled
from napari_kspace.simulation.options import ArtifactOptions

_KNOTS = 4  # along each axis, of a shot's phase
_PHASE_STREAM = 5


def with_shot_phase(kspace: Array, plane: Plane, options: ArtifactOptions) -> Array:
    """Give each shot of each slice a random spline of phase."""
    if not options.shot_phase:
        return kspace
    check_not_undersampled(plane, "The phase of a shot")
    rng = np.random.default_rng((options.seed, _PHASE_STREAM, *plane.index))
    images, turned = to_image(kspace), np.zeros(kspace.shape, np.complex64)
    shots = interleaved_shots(kspace.shape[1], options.shots, options.acceleration)
    for shot in range(options.shots):
        knots = options.shot_phase * rng.standard_normal((_KNOTS, _KNOTS))
        phase = scipy.ndimage.zoom(knots, np.divide(kspace.shape[1:], _KNOTS), mode="nearest")
        turned[:, shots == shot] = to_kspace(images * np.exp(1j * phase))[:, shots == shot]
    return turned


def in_bands(corrupt: Correct[ArtifactOptions], scan: Scan, options: ArtifactOptions) -> SweepPlan:
    """Add up each group of slices, keep a reference scan, and then add the other artifacts."""
    stack, factor, lines = stack_shape(scan), options.bands, scan.kspace.shape[-2]
    if scan.leading_axes[-1:] != ("slice",) or stack[-1] % factor:
        raise KspaceError(
            f"{factor} bands need a stack whose slices are a multiple of {factor}, along its "
            "last stack axis. Start from one, such as a phantom with partitions."
        )
    is_whole = scan.volume_mask is None and scan.mask.size == scan.mask.shape[-1] * lines
    if scan.bands or not is_whole or SamplingPattern.of(scan.mask.reshape(lines, -1)).has_gaps:
        raise KspaceError("bands needs separate, fully sampled slices. Start from those.")
    groups, shift = stack[-1] // factor, 1 / (factor * options.acceleration)
    ramps = np.exp(-2j * np.pi * shift * np.outer(np.arange(factor), frequencies(lines)))

    def summed(index: Shape) -> Array:
        slices = [
            scan.kspace[(*index[:-1], at)] for at in range(index[-1] % groups, stack[-1], groups)
        ]
        return np.asarray(np.einsum("bl,bcls->cls", ramps, slices), np.complex64)

    block = min(options.calibration_lines, lines), scan.kspace.shape[-1]
    planes = LazyStack(stack, scan.kspace.shape[-3:], scan.kspace.dtype, summed)
    together = replace(
        scan,
        kspace=planes if isinstance(scan.kspace, LazyStack) else np.asarray(planes),
        calibration=map_planes(partial(resize_centred, shape=block), scan.kspace, stack)
        if block[0]
        else None,
        bands=Bands(factor, shift),
        encoding="2d",
        readouts=None,
        phantom=None,
    )
    sweep = Sweep(
        "slice", replace(options, calibration_lines=0), partial(_as_group, corrupt, groups)
    )
    return SweepPlan(together, (sweep,))


def _as_group(
    corrupt: Correct[ArtifactOptions],
    groups: int,
    plane: Plane,
    options: ArtifactOptions,
    tick: Tick,
) -> CorrectedPlane:
    """All slices of a group hold one measurement, and so the same noise and spikes."""
    answer = corrupt(
        replace(plane, index=(*plane.index[:-1], plane.index[-1] % groups)), options, tick
    )
    return answer if answer.changed else replace(answer, changed=True, notes=())
