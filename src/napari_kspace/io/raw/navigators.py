"""Gives each line the navigator echoes that were taken with it."""

from collections.abc import Callable

import numpy as np

from napari_kspace.io.raw.assembly import Grid, kept_samples, offsets
from napari_kspace.io.raw.stacking import Serving, Stacking
from napari_kspace.physics.arrays import Array, ComplexArray, Shape
from napari_kspace.physics.fourier import resize_centred, to_image, to_kspace

_FEWEST = 4  # in one plane. Fewer are references, and follow no motion.
_PARALLEL = 0.99  # the cosine of 8 degrees. Echoes that lie further from both axes are left out.


def navigator_loader(
    table: Array, has_reversed: bool, planes: dict[Shape, Array], stacking: Stacking, grid: Grid
) -> tuple[Shape, Callable[[Shape], ComplexArray]] | None:
    """Return the shape of one plane of `Scan.navigators` and its loader, if the scan has any.

    An echo is taken to span the readout's field of view, whichever way it runs.
    """
    # Without reversed lines, phase-correction echoes are no references against the N/2 ghost.
    is_spare = table["is_navigator"] & (not has_reversed)
    echoes = table[(table["tracks_motion"] | is_spare) & ~table["is_feedback"]]
    line = max(planes.values(), key=len)[0]
    if grid.shape[0] > 1 or not len(echoes):
        return None
    # One that states no direction runs along the readout.
    is_stated = echoes["directions"][:, 2].any(axis=1) & line["directions"].any()
    cosines = np.where(
        is_stated[:, np.newaxis], echoes["directions"][:, 2] @ line["directions"][1:].T, (0, 1)
    )
    echoes["is_reversed"] ^= (cosines < -_PARALLEL).any(axis=1)
    axes = [echoes[np.abs(cosine) > _PARALLEL] for cosine in cosines.T]
    serving = [Serving(stacking, rows) for rows in axes]

    def taken_with(index: Shape, axis: int) -> Array:
        own = serving[axis][index]
        return _taken_with(own if len(own) else axes[axis], planes[index])

    counts = (len(np.unique(taken_with(at, axis)["number"])) for at in planes for axis in (0, 1))
    if all(count < _FEWEST for count in counts):
        return None
    fov = grid.encoding.fov
    ratio = fov[1] / fov[2] if all(fov[1:]) else grid.shape[1] / grid.shape[2]
    samples = int(max(rows["samples"].max(initial=0) for rows in axes))
    shape = (2, int(line["coils"]), grid.shape[1], samples)

    def load(index: Shape) -> ComplexArray:
        values = np.zeros(shape, np.complex64)
        places = offsets(planes[index], "line") + grid.shape[1] // 2
        for axis, own in enumerate(values):
            rows = taken_with(index, axis)
            for at, start, stop, data in zip(
                places, *kept_samples(rows), grid.lines(rows), strict=False
            ):
                own[:, at, : stop - start] = data[:, start:stop]
                own[:, at] = np.roll(own[:, at], (samples - (stop - start)) // 2, axis=-1)
        profiles = resize_centred(to_image(values[0], (-1,)), (max(round(ratio * samples), 1),))
        values[0] = resize_centred(to_kspace(profiles, (-1,)), (samples,))
        return values

    return shape, load


def _taken_with(echoes: Array, lines: Array) -> Array:
    """Return an echo for each line: the last before it, or the next if the lines come first."""
    if not (len(echoes) and len(lines)):
        return echoes[:0]
    after = np.searchsorted(echoes["number"], lines["number"])
    leads = echoes["number"][0] < lines["number"][0]
    trails = echoes["number"][-1] > lines["number"][-1]
    return np.asarray(echoes[np.clip(after - (leads and not trails), 0, len(echoes) - 1)])
