"""Separates slices that were excited together: SENSE with a set of maps for each band.

    minimise  |sum over bands of (sampling . ramp . Fourier . maps . x) - y|^2 / s + sum(|x|^2 / v)

The ramp is the band's CAIPI shift (Setsompop et al. 2012), s the noise's variance, and v a generous
multiple of the reference's local power, which in effect only empties the background. The maps are
moved instead of the data, so pixels fold exactly onto pixels whatever the shift. The answer is
linear, and all frames of a series share one operator.
"""

import hashlib
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

import numpy as np
import scipy

from napari_kspace.core.bands import Bands
from napari_kspace.core.errors import KspaceError
from napari_kspace.core.sampling import SamplingPattern, mask_from_zeros
from napari_kspace.core.scan import Scan, plane_calibration, plane_mask, stack_shape
from napari_kspace.core.volume import Check
from napari_kspace.engine.method import CorrectedPlane, Plane, Sweep, SweepPlan, Tick
from napari_kspace.engine.options import array_option
from napari_kspace.methods.sense.band_shift import Group, likeliest_step, period_places, ramps
from napari_kspace.methods.sense.cache import Cache
from napari_kspace.methods.sense.calibration import check_coils
from napari_kspace.methods.sense.coils import MOST_COILS, CoilModel, coil_model
from napari_kspace.methods.sense.folding import Folding, g_factor, gram, inverse
from napari_kspace.methods.sense.lattice import Lattice, find_lattice
from napari_kspace.methods.sense.options import CoilOptions
from napari_kspace.methods.sense.pattern import calibration_region, has_gaps, restorable
from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray, FloatArray, Shape
from napari_kspace.physics.coils.compression import virtual_coils
from napari_kspace.physics.coils.grids import regridded
from napari_kspace.physics.coils.ratio import low_resolution, taper
from napari_kspace.physics.coils.whitening import mix, whitening
from napari_kspace.physics.fourier import centred_extent, power, resize_centred, to_kspace
from napari_kspace.physics.noise import estimated_covariance

_NO_REFERENCE = (
    "Separating {} bands needs a reference scan that shows each of the {} slices alone, with six "
    "or more adjacent central lines. Give it as calibration, or use the scanner's images."
)
_CENTRE = (32, 48)  # samples of the reference. More follow the outline closer, and take longer.
_CHECKED_GROUPS = 2  # for the shift, which all share
# Of the prior's variance. More suits a reference of another contrast, and lets more noise through.
_SLACK = 10.0
_MOST_UNEXPLAINED = 0.02  # of the energy at the centre. Above it, the notes warn.


@dataclass(frozen=True, eq=False)
class _Calibration:
    """What all frames of one group share."""

    references: ComplexArray
    """(band, virtual coil, line, sample), over the noise's deviation at the scan's own scale."""
    reduce: Array
    expand: Array
    shift: Fraction
    shared: Array
    """(phase,). The factors that undo the phase that all bands share."""
    options: CoilOptions
    has_prior: bool
    digest: bytes


@dataclass(frozen=True, kw_only=True)
class _Slices:
    band: Array | None = array_option(
        "A slice's calibration, and its number in the group.", dtype=np.object_, axes=("pair",)
    )


def plan(scan: Scan, options: CoilOptions, check: Check, *, has_prior: bool) -> SweepPlan:
    """Calibrate on the first frame of a multiband scan."""
    check_coils(scan)
    assert scan.bands is not None
    if any(given is not None for given in (options.maps, options.support, options.background)):
        raise KspaceError(
            "Bands are separated with the reference scan alone. Leave out maps, support and "
            "background."
        )
    factor, (*frames, slices) = scan.bands.factor, stack_shape(scan)
    firsts = [(*(0 for _ in frames), number) for number in range(slices)]
    references = _references(scan, options, firsts).reshape(
        factor, -1, scan.kspace.shape[-3], *_CENTRE
    )
    groups, mixings = [], []
    for index, own in zip(firsts, references.swapaxes(0, 1), strict=False):
        check()
        group, mixing = _whitened(scan, index, own, options.virtual_coils)
        groups.append(group)
        mixings.append(mixing)
    by_signal = sorted(groups, key=lambda group: power(group.references).sum(axis=(0, 1, 2)))
    step = likeliest_step([_trimmed(group) for group in by_signal[-_CHECKED_GROUPS:]])
    shift, pairs = step / groups[0].lattice.step, np.empty((slices, 2), object)
    for number, (group, mixing) in enumerate(zip(groups, mixings, strict=True)):
        check()
        places = period_places(group.lattice, scan.kspace.shape[-2], step.denominator)
        shared = _trimmed(group).fitted(step)[1][places].astype(np.complex64)
        digest = hashlib.blake2b(group.references.tobytes() + mixing[0].tobytes()).digest()
        own = _Calibration(
            group.references,
            *mixing,
            shift,
            shared,
            replace(options, calibration=None),
            has_prior,
            digest,
        )
        pairs[number :: len(groups)] = [(own, band) for band in range(factor)]
    sweep = Sweep("slice", _Slices(band=pairs), _separate)
    notes = _shift_notes(scan.bands, shift, groups[0].lattice.step)
    return SweepPlan(replace(scan, bands=None), (sweep,), notes=notes)


def _references(scan: Scan, options: CoilOptions, indices: list[Shape]) -> ComplexArray:
    """Return the fully sampled centre of each slice's reference."""
    assert scan.bands is not None
    refusal = KspaceError(_NO_REFERENCE.format(scan.bands.factor, len(indices)))
    if options.calibration is not None:
        scan = replace(scan, calibration=options.calibration)
    if scan.calibration is None or scan.calibration.shape[-4:-3] != (len(indices),):
        raise refusal
    blocks = []
    for index in indices:
        reference = np.asarray(plane_calibration(scan, index))
        if (
            not reference.any()
            or (region := calibration_region(mask_from_zeros(reference))) is None
        ):
            raise refusal
        blocks.append(resize_centred(resize_centred(reference, region.shape) * region, _CENTRE))
    return np.array(blocks)


def _whitened(
    scan: Scan, index: Shape, references: ComplexArray, wanted: int | None
) -> tuple[Group, tuple[Array, Array]]:
    """Bring a group to virtual coils, and its references to the scan's strength over its noise."""
    kspace, mask = scan.kspace[index], plane_mask(scan, index)
    if not kspace.any():
        raise KspaceError("The first frame has an empty slice, so the bands cannot be calibrated.")
    lattice = _lattice(mask)
    folds = len(references) * lattice.step
    count = min(len(kspace), wanted or max(MOST_COILS, 2 * folds))
    if count < folds:
        raise KspaceError(
            f"This scan folds {folds} pixels onto one, in {len(references)} bands, and has {count} "
            f"coils to tell them apart. SENSE needs at least {folds}."
        )
    noise = scan.noise_covariance
    noise = estimated_covariance(kspace, mask) if noise is None else noise
    references = references / np.abs(references).max()
    reduce, expand = virtual_coils(whitening(noise), references.swapaxes(0, 1), count)
    samples = mix(reduce, resize_centred(kspace, _CENTRE) / np.abs(kspace).max())
    references = np.array([mix(reduce, reference) for reference in references])
    is_shared = resize_centred(mask, _CENTRE) & references.any(axis=(0, 1))
    ratio = power(samples)[is_shared].sum() / power(references).sum(axis=0)[is_shared].sum()
    variance = noise.trace().real / len(noise) / float(np.abs(kspace).max()) ** 2
    references *= np.sqrt(ratio / max(variance, 1e-12))
    return Group(samples, references, lattice), (reduce, expand)


def _trimmed(group: Group) -> Group:
    """Keep the block that all references fill, so that both sides have one resolution."""
    shape = centred_extent(np.asarray(group.references.any(axis=1).all(axis=0)))
    samples, references = (resize_centred(a, shape) for a in (group.samples, group.references))
    return replace(group, samples=samples, references=references)


def _lattice(mask: BoolArray) -> Lattice:
    lattice = find_lattice(mask) if has_gaps(mask) else Lattice(0, 1, 0)
    if lattice is None or lattice.axis or lattice.stride > 1:
        raise KspaceError(
            "Bands are separated only where the lines are evenly spaced along phase, and this "
            "scan's are not. Check its axes."
        )
    return lattice


def _shift_notes(bands: Bands, shift: Fraction, step: int) -> tuple[str, ...]:
    moved = f"a shift of {abs(shift)} of the field of view" if shift else "no shift"
    notes = [f"The reference scan shows {moved} from band to band."]
    if bands.shift is not None:
        # A header may count the whole field of view or the folded one, and either way round.
        turns = np.outer((1, -1), (bands.shift, bands.shift * step)) - float(shift * step)
        if np.abs(turns - np.round(turns)).min() > 0.02:
            doubt = "" if shift else " If the reference was shifted too, so are the slices."
            notes.append(f"The file states {abs(bands.shift):.3g}, which was not used.{doubt}")
    return tuple(notes)


@dataclass(frozen=True, eq=False)
class _Operator:
    """On the folding's grid, with each band where its shift has put it."""

    folding: Folding
    maps: ComplexArray
    """(band, virtual coil, phase, read)."""
    matrix: ComplexArray
    """(band and fold, virtual coil, row, column)."""
    g_factors: FloatArray
    leakages: Array

    @classmethod
    def of(cls, own: _Calibration, folding: Folding, tick: Tick) -> "_Operator":
        bands, count, lines, _ = own.references.shape
        blocks = [_filled(block) for block in own.references * ramps(bands, own.shift, lines)]
        models: list[CoilModel] = [
            coil_model(block / np.abs(block).max(), np.eye(count), count, own.options, tick)
            for block in blocks
        ]
        maps = np.array([model.maps(folding.grid) for model in models])
        precision: Array | float = 0.0
        if own.has_prior:
            energies = (power(low_resolution(block, folding.grid)) for block in blocks)
            width = [size // min(_CENTRE) + 1 for size in folding.grid]
            widened = (scipy.ndimage.maximum_filter(own, width, mode="wrap") for own in energies)
            precision = np.concatenate([folding.sets(1 / (_SLACK * v + 1e-3)) for v in widened])
        else:
            maps *= np.array([model.support(folding.grid) for model in models])[:, np.newaxis]
        encoding = np.concatenate([folding.encoding(band) for band in maps], axis=1)
        normal = gram(encoding)
        inverted = inverse(normal, precision)
        matrix = np.einsum("yxab,cbyx->acyx", inverted, encoding.conj())
        g_sets = np.split(g_factor(normal, inverted @ normal @ inverted), bands)
        g_factors = [
            folding.image(g) * m.support(folding.grid) for g, m in zip(g_sets, models, strict=True)
        ]
        operator = cls(
            folding, maps, matrix.astype(np.complex64, order="C"), np.array(g_factors), np.zeros(0)
        )
        alone = [operator.images(block * taper(block.shape[1:])) for block in blocks]
        energy = np.square(np.abs(alone), dtype=float).sum(axis=(2, 3))
        return replace(operator, leakages=np.sqrt(energy.sum(axis=1) / energy.diagonal() - 1))

    def images(self, kspace: Array) -> ComplexArray:
        """Return (band, phase, read), from k-space in virtual coils."""
        folded = self.folding.fold(self.folding.lines(kspace))
        sets = np.split((self.matrix * folded).sum(axis=1), len(self.maps))
        return np.array([self.folding.image(own) for own in sets])


_operators: Cache[_Operator] = Cache(32)  # together, at most twice the size of one frame


def _filled(block: ComplexArray) -> ComplexArray:
    return resize_centred(block, centred_extent(np.asarray(block.any(axis=0))))


def _separate(plane: Plane, options: _Slices, tick: Tick) -> CorrectedPlane:
    """Give the slice its image, and an equal share of what no image explains."""
    assert options.band is not None
    own, band = options.band
    lattice, restored, shape = _lattice(plane.mask), restorable(plane.mask), plane.mask.shape
    extent, bands = SamplingPattern.of(restored).extent, len(own.references)
    key = own.digest, own.shift, own.has_prior, own.options.estimator, lattice, extent
    make = partial(_Operator.of, own, Folding(lattice, extent), tick)
    operator = _operators.get(key, (), make)
    measured = plane.kspace * own.shared[:, np.newaxis]
    coil_images = operator.maps * operator.images(mix(own.reduce, measured))[:, np.newaxis]
    alone, together = (
        mix(own.expand, resize_centred(to_kspace(images), shape))
        for images in (coil_images[band], coil_images.sum(axis=0))
    )
    rest = (measured - together) * plane.mask
    kspace = (alone * restored + rest / bands) * ramps(bands, -own.shift, shape[0])[band]
    g_map = regridded(operator.g_factors[band], shape)
    g_map = np.roll(g_map, -round(band * own.shift * shape[0]), axis=0)
    metrics = {
        "bands": bands,
        "shift": float(own.shift),
        "acceleration": lattice.step,
        "leakage": float(operator.leakages[band]),
        "mean_g": float(g_map.sum() / max(np.count_nonzero(g_map), 1)),
        "max_g": float(g_map.max()),
    }
    unfolded = f", and unfolded an acceleration of {lattice.step}" * (lattice.step > 1)
    notes = [f"Separated {bands} bands{unfolded}."]
    left, whole = (power(resize_centred(a, (16, 16))).sum() for a in (rest, measured))
    if left > _MOST_UNEXPLAINED * whole:
        notes.append(
            "The reference scan does not explain all of the signal, so the bands may leak. Check "
            "that it belongs to this scan, and has its slices in their order in space."
        )
    return CorrectedPlane(
        kspace.astype(np.complex64),
        restored,
        metrics=metrics,
        extras={"g_factor": g_map},
        chosen={"virtual_coils": len(own.reduce)},
        notes=tuple(notes),
    )
