"""Applies the artifacts in the order in which they arise: motion, encoding, noise, sampling."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.scan import Scan
from napari_kspace.core.trace import full_trace
from napari_kspace.core.volume import Check
from napari_kspace.engine.method import CorrectedPlane, Method, Plane, Sweep, SweepPlan, Tick
from napari_kspace.physics.arrays import Array, ComplexArray, Shape
from napari_kspace.physics.fourier import frequencies
from napari_kspace.physics.motion import line_times, shift_factors
from napari_kspace.simulation import partitions
from napari_kspace.simulation.acquisition import reduced_mask
from napari_kspace.simulation.along_paths import acquire
from napari_kspace.simulation.epi import in_bands, with_shot_phase
from napari_kspace.simulation.faults import with_faults
from napari_kspace.simulation.ghosts import add_ghosts, modulate, transfer_function
from napari_kspace.simulation.misplacement import with_chemical_shift, wrapped
from napari_kspace.simulation.motion import course, interleaved_shots
from napari_kspace.simulation.moving import check_not_undersampled, moved, still_coils_change
from napari_kspace.simulation.navigators import navigator_echoes
from napari_kspace.simulation.options import ArtifactOptions
from napari_kspace.simulation.physiology import depths, physiological_change
from napari_kspace.simulation.scanner import complex_noise

# Yang (1998) puts ghosts 80 pixels to either side, on a grid of 256.
_GHOST_PLACE = 80 / 256
_OF_LINES = (
    "acquisition_order", "acquired_lines", "shots", "breathing", "readouts", "navigators",
    "calibration", "noise_covariance", "volume_mask",
)  # fmt: skip


def corrupt(plane: Plane, options: ArtifactOptions, tick: Tick) -> CorrectedPlane:
    mask, notes = reduced_mask(plane.mask, options)
    if not mask.any():
        raise KspaceError("These options leave no measured sample. Keep more of k-space.")
    given, plane = plane, _with_fat_shifted(plane, options)
    trace, expansion = _motion(replace(plane, mask=mask), options)
    kspace = moved(plane, trace, expansion)
    if options.still_coils and len(kspace) > 1 and trace.any():
        kspace += still_coils_change(plane, trace, tick)
    if options.breathing or options.pulsation:
        change = physiological_change(plane, mask, options, tick)
        kspace += change * shift_factors(trace, mask.shape)
    tick(0.8)
    if options.modulation:
        kspace = modulate(kspace, options.cycles, (options.modulation,))
    chosen = {}
    if options.ghosts != "none":
        place = round(_GHOST_PLACE * mask.shape[0])
        chosen["ghost_offsets"] = offsets = options.ghost_offsets or (-place, place)
        dtf = transfer_function(options.ghosts, mask.shape)
        kspace = add_ghosts(kspace, offsets, [dtf] * len(offsets))
    kspace = with_shot_phase(kspace, plane, options)
    kspace = with_faults(_wrapped(kspace, plane, options), mask, options, plane.index)
    if options.noise:
        kspace = kspace + _noise(plane, options, kspace.shape)
    extras = {"trace": trace, "expansion": expansion}
    if options.breathing:
        extras["depth"] = depths(mask, plane.acquisition_order, options)
    images = {}
    if options.navigators:
        echoes = navigator_echoes(plane, trace, expansion)
        echoes += _noise(plane, options, echoes.shape, stream=2)
        images["navigators"] = echoes * mask.any(axis=1, keepdims=True)
    elif np.array_equal(mask, plane.mask) and np.array_equal(kspace, given.kspace):
        reason = " ".join(notes) or "No artifact is switched on."
        return CorrectedPlane.unchanged(given, reason, extras=extras)
    return CorrectedPlane(
        kspace * mask, mask, extras=extras, images=images, chosen=chosen, notes=notes
    )


def _with_fat_shifted(plane: Plane, options: ArtifactOptions) -> Plane:
    if not options.chemical_shift:
        return plane
    check_not_undersampled(plane, "A chemical shift")
    kspace = with_chemical_shift(plane.kspace, options.chemical_shift, options.fat)
    return replace(plane, kspace=kspace * plane.mask, phantom=None)


def _wrapped(kspace: Array, plane: Plane, options: ArtifactOptions) -> Array:
    if not options.wrap_around:
        return kspace
    check_not_undersampled(plane, "Wrap-around")
    return wrapped(kspace, options.wrap_around)


def _motion(plane: Plane, options: ArtifactOptions) -> tuple[Array, Array]:
    """Return the trace and the expansion. All slices share them."""
    times = line_times(plane.mask, plane.acquisition_order)
    if options.shots > 1:
        times = interleaved_shots(len(times), options.shots, options.acceleration)
    courses = course(options.motion, times, options.cycles, np.random.default_rng(options.seed))
    trace = courses[:, :3] * (*options.translation, options.rotation)
    if options.trace is not None:
        trace += full_trace(options.trace, plane.mask)
    return trace, courses[:, 3] * options.expansion


def _noise(plane: Plane, options: ArtifactOptions, shape: Shape, stream: int = 1) -> ComplexArray:
    # A stream of its own for each plane, whichever thread takes it.
    seed = np.random.SeedSequence(options.seed, spawn_key=(stream, *plane.index))
    deviation = options.noise / math.sqrt(len(plane.kspace))
    return complex_noise(shape, deviation, seed).astype(np.complex64)


def _plan(scan: Scan, options: ArtifactOptions, check: Check) -> SweepPlan | None:
    if options.sampling != "cartesian":
        return SweepPlan(scan, (Sweep("slice", options, acquire),))
    in_3d = partitions.plan(scan, options, check)
    if options.bands == 1:
        return in_3d
    if in_3d is not None:
        raise KspaceError(
            "bands makes a 2D scan, which has no partitions. Leave their options out."
        )
    return in_bands(corrupt, scan, options)


def _described(scan: Scan, options: ArtifactOptions) -> Scan:
    """Make the scan say what a scanner's would: complex data, and only the lines that it has."""
    if options.sampling != "cartesian":
        forgotten: dict[str, Any] = dict.fromkeys(_OF_LINES)
        return replace(scan, has_phase=True, **forgotten)
    order = scan.acquisition_order
    if order is not None:
        measured = scan.mask.any(axis=(*range(scan.mask.ndim - 2), -1))
        order = order[np.isin(order, frequencies(measured.size)[measured])]
    if options.belt:
        lines = np.asarray(scan.mask.any(axis=tuple(range(scan.mask.ndim - 2))))
        scan = replace(scan, breathing=depths(lines, order, options))
    if options.shots > 1:
        shots = interleaved_shots(scan.kspace.shape[-2], options.shots, options.acceleration)
        scan, order = replace(scan, shots=shots.astype(np.int32)), None
    covariance = None if options.noise else scan.noise_covariance
    if any((*options.translation, options.rotation, options.expansion, options.trace is not None)):
        scan = replace(scan, navigators=None)
    return replace(
        scan,
        has_phase=True,
        noise_covariance=covariance,
        acquisition_order=order,
        acquired_lines=None,
    )


METHOD = Method(
    name="simulated",
    title="Simulated artifacts",
    summary="Adds any combination of artifacts. The source stays, as the truth.",
    options=ArtifactOptions,
    correct=corrupt,
    plan=_plan,
    finish=_described,
)
