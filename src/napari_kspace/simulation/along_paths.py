"""Acquires a plane along spokes, a spiral or blades, with the artifacts that those have."""

import math
from dataclasses import fields

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.off_grid import SIZES
from napari_kspace.engine.method import CorrectedPlane, Plane, Tick
from napari_kspace.physics.along_paths import PathGrid, PathTransform
from napari_kspace.physics.arrays import Array, Shape
from napari_kspace.physics.density import gridded_images, gridding_areas
from napari_kspace.physics.fourier import frequencies, to_image, to_kspace
from napari_kspace.physics.trajectories import as_pairs, blade_numbers, spoke_angles, spokes
from napari_kspace.simulation.coils import estimated_maps
from napari_kspace.simulation.motion import course
from napari_kspace.simulation.moving import check_not_undersampled
from napari_kspace.simulation.options import ALONG_PATHS, ArtifactOptions
from napari_kspace.simulation.scanner import complex_noise

_SHARED = (
    "noise", "acceleration", "motion", "translation", "rotation", "cycles", "still_coils", "spikes",
    "spike_strength", "seed",
)  # fmt: skip
_LINES_PER_BLADE, _PIXELS_PER_ARM = 1 / 8, 10  # of the matrix, and in it


def acquire(plane: Plane, options: ArtifactOptions, tick: Tick) -> CorrectedPlane:
    _check(plane, options)
    shape, images = plane.mask.shape, to_image(plane.kspace)
    points = _points(options, max(shape))
    grid = PathGrid.of(points, shape, plane.aspect)
    blades = blade_numbers(points)
    courses = course(options.motion, blades, options.cycles, np.random.default_rng(options.seed))
    trace = courses[:, :3] * (*options.translation, options.rotation)
    field = (
        _field(shape) * options.off_resonance / points.shape[1] if options.off_resonance else None
    )
    fourier = PathTransform(shape, grid, grid.steps * options.delays, trace, field)
    samples = fourier.forward(images)
    tick(0.5)
    if len(images) > 1 and trace.any():
        # Seen from the object, the coils move the other way. That is added to first order.
        maps = estimated_maps(plane.kspace)
        slopes = np.array(np.gradient(maps, axis=(1, 2))) * (maps.conj() * images).sum(axis=0)
        for amounts, change in zip(trace.T, grid.pose_derivatives(*slopes), strict=True):
            samples += amounts[:, np.newaxis] * fourier.forward(change)
    seed = np.random.SeedSequence(options.seed, spawn_key=(1, *plane.index))
    samples += complex_noise(samples.shape, options.noise / math.sqrt(len(images)), seed)
    random = np.random.default_rng(seed.spawn(1)[0])
    height = options.spike_strength * math.sqrt(plane.mask.size / len(images))
    for readout, sample in random.integers(points.shape[:2], size=(options.spikes, 2)):
        samples[:, readout, sample] += height * np.exp(2j * np.pi * random.random(len(images)))
    kspace = to_kspace(gridded_images(samples, points, shape, gridding_areas(points, shape)))
    extras = {"trace": trace, "points": points}
    return CorrectedPlane(kspace, np.ones(shape, bool), extras=extras, images={"samples": samples})


def _check(plane: Plane, options: ArtifactOptions) -> None:
    check_not_undersampled(plane, "A trajectory")
    if min(plane.mask.shape) < SIZES[0]:
        raise KspaceError(f"A trajectory needs {SIZES[0]} pixels along each axis.")
    for entry in fields(options):
        is_set = not np.array_equal(getattr(options, entry.name), np.asarray(entry.default))
        if is_set and entry.name not in (*ALONG_PATHS, *_SHARED):
            raise KspaceError(
                f"{entry.name} is simulated on the lines of a Cartesian scan. Leave it or "
                "sampling out."
            )


def _points(options: ArtifactOptions, size: int) -> Array:
    """Sample each readout twofold. By default, there are as many as Nyquist asks for."""
    lines, arms = 2 * math.ceil(_LINES_PER_BLADE * size / 2), math.ceil(size / _PIXELS_PER_ARM)
    full = {"spiral": arms, "propeller": math.ceil(math.pi / 2 * size / lines)}
    count = options.readouts or full.get(options.sampling, math.ceil(math.pi / 2 * size))
    kept = max(count // options.acceleration, 1 if options.sampling == "spiral" else 2)
    if options.sampling == "spiral":
        # It starts slowly, and then keeps its speed.
        done = np.linspace(0, 1, math.ceil(2 * size**2 / count))
        radius = done / np.sqrt(0.1 + 0.9 * done)
        turns = radius * 0.55 * size / count + np.arange(kept)[:, np.newaxis] / kept
        points = as_pairs(0.5 * radius * np.exp(2j * np.pi * turns))
    elif options.sampling == "propeller":
        blade = (frequencies(2 * size) / 2 + 1j * frequencies(lines)[:, np.newaxis]) / size
        places = np.multiply.outer(np.exp(1j * np.pi * np.arange(kept) / kept), blade)
        points = as_pairs(places.reshape(-1, 2 * size))
    else:
        points = spokes(spoke_angles(options.sampling, np.arange(kept), kept), 2 * size)
    return points.astype(np.float32)


def _field(shape: Shape) -> Array:
    """Return a slope, and a bump of height 1 as beside a sinus."""
    y, x = np.meshgrid(*(2 * frequencies(size) / size for size in shape), indexing="ij")
    return np.asarray(np.exp(-(x**2 + (y + 0.45) ** 2) / 0.3**2) + 0.3 * x)
