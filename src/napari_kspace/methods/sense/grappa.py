"""GRAPPA (Griswold et al. 2002): each missing sample is a weighted sum of its neighbours.

For each arrangement of measured samples within the kernel, the weights W minimise
``|S W - T|^2 + ridge |W|^2``. S holds those neighbours in all coils, and T the sample at the
centre, at every place in the calibration.
"""

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.sampling import mask_from_zeros
from napari_kspace.engine.method import CorrectedPlane, Method, Plane, Tick
from napari_kspace.engine.options import Numbers, option
from napari_kspace.methods.sense.calibration import calibration_block, prepare
from napari_kspace.methods.sense.lattice import Lattice, find_lattice
from napari_kspace.methods.sense.options import CalibrationOptions
from napari_kspace.methods.sense.pattern import has_gaps, longest_step, restorable
from napari_kspace.methods.sense.plans import plan
from napari_kspace.methods.sense.problem import (
    NO_CALIBRATION,
    NOTHING_SKIPPED,
    sampling_metrics,
    unfolding_note,
    virtual_coil_count,
)
from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray, Shape, shape_text
from napari_kspace.physics.coils.compression import compression
from napari_kspace.physics.coils.whitening import mix
from napari_kspace.physics.fourier import resize_centred

_SMALLEST_KERNEL = 5  # samples: a larger one predicts better, and needs more calibration
_MOST_CALIBRATION = 96  # samples along each axis: those farther out add time and little signal
_MOST_WEIGHTS = 4096  # their normal matrix then takes 270 MB
# Of the calibration's energy at the kernel's centre. A larger misfit gets a warning.
_POOR_FIT = 0.25


@dataclass(frozen=True, kw_only=True)
class GrappaOptions(CalibrationOptions):
    """What `grappa` takes."""

    kernel: Numbers | None = option(
        None,
        "The size of the kernel as phase, read, or as phase, partition where a 3D scan skips "
        "partitions. Both are odd, and count skipped samples too. By default it reaches past the "
        "nearest measured lines, as far as the calibration has room.",
        unit="samples",
        limits=(1, 31),
    )
    ridge: float = option(
        3e-3,
        "Regularises the fit of the kernel. More gives less noise and more aliasing.",
        unit="the calibration's mean energy",
        limits=(1e-7, 1),
    )


def correct(plane: Plane, options: GrappaOptions, tick: Tick) -> CorrectedPlane:
    if not has_gaps(plane.mask):
        return CorrectedPlane.unchanged(plane, NOTHING_SKIPPED)
    lattice = find_lattice(plane.mask)
    count = virtual_coil_count(len(plane.kspace), lattice, options.virtual_coils)
    block, source = calibration_block(plane, options)
    if block is None:
        raise KspaceError(f"{NO_CALIBRATION} Give calibration.")
    block = resize_centred(block, tuple(np.minimum(block.shape[1:], _MOST_CALIBRATION)))
    kernel = _kernel(options.kernel, plane.mask, lattice, block.shape[1:], count)
    # The neighbours are taken in virtual coils, and predict the scan's own.
    reduce = compression(block, count)
    gram, cross, energy = _moments(block, reduce, kernel)
    ridge = options.ridge * gram.trace().real / len(gram)
    margins = [(0, 0), *((size // 2,) * 2 for size in kernel)]
    padded = np.ascontiguousarray(np.moveaxis(np.pad(mix(reduce, plane.kspace), margins), 0, -1))
    kspace, mask, misfit = plane.kspace.copy(), plane.mask.copy(), 0.0
    groups = _arrangements(plane.mask.tobytes(), plane.mask.shape, kernel)
    if not groups:
        raise KspaceError("The kernel reaches no measured sample from any gap. Make it larger.")
    for done, (neighbours, rows, columns) in enumerate(groups):
        tick(done / len(groups))
        used = np.repeat(neighbours.ravel(), count)
        normal = gram[np.ix_(used, used)] + ridge * np.eye(used.sum())
        weights = np.linalg.solve(normal, cross[used])
        down, across = np.nonzero(neighbours)
        sources = padded[rows[:, np.newaxis] + down, columns[:, np.newaxis] + across]
        kspace[:, rows, columns] = (sources.reshape(len(rows), -1) @ weights.astype("c8")).T
        mask[rows, columns] = True
        misfit += len(rows) * (1 - np.vdot(weights, cross[used]).real / energy)
    misfit /= np.count_nonzero(mask & ~plane.mask)
    metrics = sampling_metrics(plane.mask, lattice) | {"calibration_from": source, "misfit": misfit}
    notes = [unfolding_note(plane, lattice)]
    if (restorable(plane.mask) & ~mask).any():
        notes.append("Some gaps are wider than the kernel, and stay empty. Use adaptive.")
    if misfit > _POOR_FIT and not plane.is_volume:
        notes.append(
            "Warning: the kernel predicts the calibration poorly, so aliasing or noise probably "
            "remains. Compare the result with that of adaptive."
        )
    chosen = {"kernel": kernel, "virtual_coils": count}
    return CorrectedPlane(kspace, mask, metrics=metrics, chosen=chosen, notes=tuple(notes))


def _kernel(
    given: Numbers | None, mask: BoolArray, lattice: Lattice | None, block: Shape, coils: int
) -> Shape:
    if given is not None:
        if len(given) != 2 or any(size % 2 != 1 for size in given):
            raise KspaceError("kernel must be two odd whole numbers, such as 7, 5.")
        kernel = tuple(map(int, given))
    else:
        if lattice is None:
            steps = [longest_step(np.asarray(mask.any(axis=axis))) for axis in (1, 0)]
        else:
            steps = [lattice.step, lattice.stride][:: -1 if lattice.axis else 1]
        gaps = np.array(steps) - 1
        # A larger share of the calibration leaves too few places to fit the weights at.
        most = np.maximum(3 * np.array(block) // 8 | 1, _SMALLEST_KERNEL)
        sizes = np.minimum(2 * gaps + _SMALLEST_KERNEL, most)
        kernel = tuple((np.maximum(sizes, gaps + 1 | 1) if lattice else sizes).tolist())
    if kernel[0] * kernel[1] * coils > _MOST_WEIGHTS:
        raise KspaceError(
            f"A kernel of {shape_text(kernel)} in {coils} coils has over {_MOST_WEIGHTS} weights. "
            "Lower kernel or virtual_coils."
        )
    return kernel


def _moments(block: ComplexArray, reduce: Array, kernel: Shape) -> tuple[Array, Array, float]:
    """Return S' S, S' T and the energy of T, for a kernel in which every sample is a neighbour."""
    fits = all(size <= room for size, room in zip(kernel, block.shape[1:], strict=True))
    whole = sliding_window_view(mask_from_zeros(block), kernel).all(axis=(2, 3)) if fits else None
    if whole is None or not whole.any():
        raise KspaceError(
            f"The calibration is too small for a kernel of {shape_text(kernel)}. "
            "Give a larger calibration or a smaller kernel, or use adaptive."
        )
    patches = sliding_window_view(mix(reduce, block), kernel, axis=(1, 2))
    sources = np.moveaxis(patches, 0, -1)[whole].reshape(whole.sum(), -1)
    rows, columns = np.nonzero(whole)
    targets = block[:, rows + kernel[0] // 2, columns + kernel[1] // 2].T
    adjoint, energy = sources.conj().T, float(np.vdot(targets, targets).real)
    return (adjoint @ sources).astype(complex), (adjoint @ targets).astype(complex), energy or 1


@lru_cache(maxsize=8)
def _arrangements(
    flags: bytes, shape: Shape, kernel: Shape
) -> list[tuple[BoolArray, Array, Array]]:
    """Group the missing samples by their measured neighbours, as (neighbours, rows, columns)."""
    mask = np.frombuffer(flags, bool).reshape(shape)
    rows, columns = np.nonzero(restorable(mask) & ~mask)
    sources = np.pad(mask, [(size // 2,) * 2 for size in kernel])
    if (lattice := find_lattice(mask)) is not None and lattice.stride > 1:
        # The rim of a calibration box would make hundreds of arrangements, in each plane.
        sources &= lattice.mask(sources.shape)
    windows = sliding_window_view(sources, kernel)
    packed = np.packbits(windows[rows, columns].reshape(len(rows), -1), axis=1)
    keys = packed.view(f"V{packed.shape[1]}")[:, 0]
    order = np.argsort(keys, kind="stable")
    groups = np.split(order, np.unique(keys[order], return_index=True)[1][1:])
    found = [(windows[rows[at[0]], columns[at[0]]], rows[at], columns[at]) for at in groups]
    return [group for group in found if group[0].any()]


METHOD = Method(
    name="grappa",
    title="GRAPPA (Griswold)",
    summary="Fills each gap from its neighbours in k-space, with no coil maps (Griswold 2002).",
    options=GrappaOptions,
    correct=correct,
    plan=partial(plan, "grappa", correct),
    prepare=prepare,
)
