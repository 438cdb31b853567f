"""Finds the vessels that ghost: narrow bands of columns that the coil maps do not explain."""

from itertools import compress

import numpy as np
import scipy

from napari_kspace.engine.method import Tick
from napari_kspace.methods.ghosts.vessels import Separation, Vessel
from napari_kspace.methods.rigid.measured import Measured
from napari_kspace.physics.arrays import Array, BoolArray, Shape
from napari_kspace.physics.fourier import frequencies, power, to_image, to_kspace
from napari_kspace.physics.masks import object_mask

_LINES = 64  # central ones. Ghosts fill their columns, so the phase axis needs little resolution.
_WIDEST = 0.09  # of the field of view. A wider band could be motion of the whole body.
_LEAST_WIDEST = 9  # pixels, for a small matrix, on which ringing and blur make up most of a band
_BODY_LEVEL = 0.1  # of the bright parts: low, since the narrow ghosts are already gone
_ROUNDS = 4  # of the separation. Confirming a vessel takes fewer than removing its ghosts.
_COLUMN_WIDTH = 0.7  # pixels. More steady the misfit, and flatten the peak of a thin vessel.
_BAND_EDGE = 0.05  # of its peak. More would leave the vessel's rim, and its ghosts, outside.
_SURROUND = 1.5  # radii from a vessel's centre, which is just outside it
_LIKENESS_POWER = 8  # coil weights change slowly, so small differences of likeness must count
_MOST_VESSELS = 6  # each adds a whole image to the unknowns
_LOCAL_ERROR = 0.05  # of a pixel's amplitude: what smooth maps miss in bright tissue
_LEAST_MISFIT = 0.25  # for each coil. Less is within what the maps miss.
# Lower values of these three find fainter vessels, and take more of other motion for one.
_LEAST_EXCESS = 1.6  # times the misfit beside the band, and that of the body's usual column
_LEAST_EXPLAINED = 0.8  # of that excess
_LEAST_LIKENESS = 0.9  # of the ghosts' coil weights and the vessel's
# Of its columns' energy. Removing weaker ghosts can raise that by chance, where they cancel tissue.
_STRONG_GHOSTS = 0.15
_TREND_LINES = 9  # for a running median, which then passes over a few bad lines
_MOST_SHARED = 1.4  # of `_shared_misfit`, which is 1.0 for a vessel and mostly over 2 for bad lines


def find_vessels(measured: Measured, tick: Tick) -> list[BoolArray]:
    """Return a disc for each vessel whose ghosts explain its band."""
    whole, central = measured.grid.whole, measured.central(_LINES, measured.grid.samples)[0]
    shape = min(_LINES, whole[0]), whole[1]
    fit = Separation(central, shape, tick)
    widest = max(round(_WIDEST * whole[1]), _LEAST_WIDEST)
    # Ghosts in the background are narrow, and the maps must not follow them.
    broad = scipy.ndimage.grey_opening(np.abs(fit.images[0]), (1, widest), mode="wrap")
    body = object_mask(broad, _BODY_LEVEL, is_noisy=False)
    if not body.any():
        return []
    fit.fit_tissue(body)
    residual, in_body = _relative_residual(fit), np.asarray(body.any(axis=0))
    before = _by_column(residual)
    # An opening that is wider than any vessel leaves the misfit beside it.
    usual = np.maximum(
        scipy.ndimage.grey_opening(before, (4 * widest // 3,), mode="wrap"),
        max(np.median(before[in_body]), _LEAST_MISFIT * len(fit.maps)),
    )
    bands, depth = _bands(before, usual, in_body), scipy.ndimage.distance_transform_edt(in_body)
    is_vessel = [len(band) <= min(widest, 2 * depth[band].min()) for band in bands]
    # When the whole body moves, its sides ghost most, since they run along the columns.
    if not bands or not is_vessel[0]:
        return []
    bands, image = list(compress(bands, is_vessel)), np.abs(fit.images[0])
    likenesses = (_explained(fit.maps[..., _middle(band)], residual[..., band]) for band in bands)
    spots = [_spot(image, *pair, whole[0]) for pair in zip(bands, likenesses, strict=True)]
    fit = Separation(central, shape, tick)
    fit.separate(
        [_disc(*pair, shape, whole[0]) for pair in zip(bands, spots, strict=True)], _ROUNDS
    )
    after, found = _by_column(_relative_residual(fit)), []
    for band, vessel, ghosts in zip(bands, fit.vessels, fit.images[1:], strict=True):
        alike = np.abs(vessel.weights.conj() @ fit.maps[..., _middle(band)]) ** 2
        alike *= body[:, band].any(axis=1)
        explained = (before - after)[band].sum() / (before - usual)[band].sum()
        is_likely = explained > _LEAST_EXPLAINED and alike.max() > _LEAST_LIKENESS
        if (
            is_likely
            and not _adds_energy(fit, vessel)
            and _shared_misfit(fit, vessel) < _MOST_SHARED
        ):
            spot = _spot(np.abs(fit.images[0]), band, alike, whole[0], _symmetry(ghosts))
            found.append(_disc(band, spot, whole, whole[0]))
    return found


def _adds_energy(fit: Separation, vessel: Vessel) -> bool:
    """Whether strong ghosts only cancel false tissue, as in a fit to ghosts of the whole body."""
    ghosts = to_kspace(fit.ghosts()) * fit.mask
    before, removed, after = (
        power(to_image(samples))[:, vessel.columns].sum()
        for samples in (fit.samples, ghosts, fit.samples - ghosts)
    )
    return bool(removed > _STRONG_GHOSTS * before and after > before)


def _shared_misfit(fit: Separation, vessel: Vessel) -> float:
    """Return the other columns' misfit over its trend, on the lines that hold the ghosts."""
    lines = fit.mask.any(axis=1)
    ghosts, misfit = (
        power(to_kspace(images, (-2,)))[lines] for images in (fit.ghosts(), fit.residual())
    )
    weights = ghosts[:, vessel.columns].sum(axis=1) + 1e-20
    beside = misfit[:, ~ghosts.any(axis=0)].sum(axis=1) + 1e-20
    trend = scipy.ndimage.median_filter(beside, _TREND_LINES, mode="mirror")
    return float(np.exp(np.average(np.log(beside / trend), weights=weights)))


def _relative_residual(fit: Separation) -> Array:
    nearby = scipy.ndimage.maximum_filter(np.abs(fit.images[0]), 3)
    return np.asarray(fit.residual() / np.sqrt(fit.noise + (_LOCAL_ERROR * nearby) ** 2))


def _by_column(residual: Array) -> Array:
    """Average amplitudes, since ghosts fill a column and an error of the maps does not."""
    misfit = np.sqrt(power(residual)).mean(axis=0) ** 2
    return np.asarray(scipy.ndimage.gaussian_filter1d(misfit, _COLUMN_WIDTH))


def _bands(misfit: Array, usual: Array, in_body: BoolArray) -> list[Array]:
    """Return the columns of each peak, the strongest first."""
    excess, bands = misfit - usual, list[Array]()
    is_peak = in_body & (misfit > _LEAST_EXCESS * usual)
    while is_peak.any() and len(bands) < _MOST_VESSELS:
        peak = np.argmax(excess * is_peak)
        runs = scipy.ndimage.label(excess > _BAND_EDGE * excess[peak])[0]
        bands.append(np.flatnonzero(runs == runs[peak]))
        is_peak[bands[-1]], excess[bands[-1]] = False, 0
    return bands


def _middle(band: Array) -> int:
    return int(band[len(band) // 2])


def _explained(maps: Array, residual: Array) -> Array:
    """Return how much of the residual each row's (coil, row) weights explain."""
    # Where a ghost lands, the tissue has already taken the part that is like its own weights.
    unlike = 1.02 - np.abs(maps.conj().T @ maps) ** 2
    return np.asarray((power(np.einsum("cv,cyx->xvy", maps.conj(), residual)) / unlike).sum(axis=1))


def _spot(
    image: Array, band: Array, likeness: Array, lines: int, symmetry: Array | float = 1
) -> float:
    """Return the vessel's distance from the centre, in the scan's rows.

    Coil weights place it roughly. It lies midway between its ghosts, and often stands out.
    """
    zoom, radius = len(image) / lines, len(band) / 2
    smooth = scipy.ndimage.gaussian_filter(image, (zoom * radius / 3, radius / 3))
    around = [
        scipy.ndimage.shift(smooth, (zoom * radius * down, radius * across), order=1)
        for down, across in ((0, _SURROUND), (0, -_SURROUND), (_SURROUND, 0), (-_SURROUND, 0))
    ]
    steps = (smooth - np.array(around))[..., _middle(band)]
    contrast = np.abs(np.median(steps, axis=0) + steps.mean(axis=0))
    alike = (likeness / (likeness.max() or 1)) ** _LIKENESS_POWER
    # A vessel need not stand out, so a row without contrast keeps a third of the weight.
    row = np.argmax((contrast + 0.5 * contrast.max()) * symmetry * alike)
    return float(frequencies(len(image))[row] / zoom)


def _symmetry(ghosts: Array) -> Array:
    """Return how well the ghosts mirror each other about each row, in amplitude and in phase."""
    rows = np.arange(len(ghosts))
    mirrored = ghosts[(2 * rows[:, np.newaxis] - rows) % len(rows)]
    products = (mirrored * ghosts).sum(axis=2)
    return np.asarray((np.abs(products).sum(axis=1) + np.abs(products.sum(axis=1))) ** 2)


def _disc(band: Array, spot: float, shape: Shape, lines: int) -> BoolArray:
    down = frequencies(shape[0])[:, np.newaxis] * lines / shape[0] - spot
    return np.asarray(np.hypot(down, np.arange(shape[1]) - band.mean()) <= max(len(band) / 2, 1))
