"""Finds the vessels that ghost: narrow bands of columns that the coil maps do not explain."""

from itertools import compress

import numpy as np
import scipy

from napari_kspace.model.fit import Fit
from napari_kspace.physics.arrays import Array, BoolArray
from napari_kspace.physics.coils.grids import interpolate
from napari_kspace.physics.fourier import frequencies, power, resize_centred, to_image, to_kspace
from napari_kspace.physics.masks import object_mask

LINES = 64
"""Central ones. Ghosts fill their columns, so the phase axis needs little resolution."""

_WIDEST = 0.09  # of the field of view. A wider band could be motion of the whole body.
_LEAST_WIDEST = 9  # pixels, for a small matrix, on which ringing and blur make up most of a band
_BODY_LEVEL = 0.1  # of the bright parts: low, since the narrow ghosts are already gone
_COLUMN_WIDTH = 0.7  # pixels. More steady the misfit, and flatten the peak of a thin vessel.
_BAND_EDGE = 0.05  # of its peak. More would leave the vessel's rim, and its ghosts, outside.
_SURROUND = 1.5  # radii from a vessel's centre, which is just outside it
_LIKENESS_POWER = 8  # coil weights change slowly, so small differences of likeness must count
_MOST_VESSELS = 6  # each adds a whole image to the unknowns
_LOCAL_ERROR = 0.05  # of a pixel's amplitude: what smooth maps miss in bright tissue
_LEAST_MISFIT = 0.25  # for each coil. Less is within what the maps miss.
# Times the misfit beside the band, and that of the body's usual column. Less proposes more vessels.
_LEAST_EXCESS = 1.6


class VesselSearch:
    """Looks at what the fit of a still object to the central `LINES` leaves."""

    def __init__(self, still: Fit) -> None:
        self._whole = still.measured.grid.whole
        self._shape = min(LINES, self._whole[0]), self._whole[1]
        self._maps, self._image = (
            interpolate(still.maps, self._shape),
            np.abs(self._images(still)[0]),
        )
        nearby = scipy.ndimage.maximum_filter(self._image, 3)
        deviation = np.sqrt(still.floor.mean() + (_LOCAL_ERROR * nearby) ** 2)
        self._residual = to_image(still.block.on_grid(still.residual, self._shape)) / deviation
        widest = max(round(_WIDEST * self._whole[1]), _LEAST_WIDEST)
        # Ghosts in the background are narrow, and no part of the body.
        broad = scipy.ndimage.grey_opening(self._image, (1, widest), mode="wrap")
        self._body = object_mask(broad, _BODY_LEVEL, is_noisy=False)
        self._bands = self._narrow_bands(widest) if self._body.any() else []

    def rough_places(self) -> list[BoolArray]:
        """Return a disc for each band, where the maps are most like its residual."""
        return [
            self._disc(
                band,
                self._image,
                _explained(self._maps[..., _middle(band)], self._residual[..., band]),
            )
            for band in self._bands
        ]

    def places(self, fit: Fit) -> list[BoolArray]:
        """Place them better, from a fit of their ghosts."""
        (tissue, *ghosts), found = self._images(fit), []
        maps, *sets = interpolate(fit.encoding.maps, self._shape)
        for band, own, weights in zip(self._bands, ghosts, sets, strict=True):
            alike = np.abs(weights[:, 0, _middle(band)].conj() @ maps[..., _middle(band)]) ** 2
            found.append(self._disc(band, np.abs(tissue), alike, _symmetry(own)))
        return found

    def _narrow_bands(self, widest: int) -> list[Array]:
        misfit, in_body = _by_column(self._residual), np.asarray(self._body.any(axis=0))
        # An opening that is wider than any vessel leaves the misfit beside it.
        usual = np.maximum(
            scipy.ndimage.grey_opening(misfit, (4 * widest // 3,), mode="wrap"),
            max(np.median(misfit[in_body]), _LEAST_MISFIT * len(self._maps)),
        )
        # Smooth maps also fail where the image's own sides cut through the body.
        depth = scipy.ndimage.distance_transform_edt(np.pad(in_body, 1))[1:-1]
        bands = _bands(misfit, usual, in_body)
        return list(compress(bands, (len(b) <= min(widest, 2 * depth[b].min()) for b in bands)))

    def _images(self, fit: Fit) -> Array:
        return to_image(resize_centred(to_kspace(fit.images), self._shape))

    def _disc(
        self, band: Array, image: Array, likeness: Array, symmetry: Array | float = 1
    ) -> BoolArray:
        lines, columns = self._whole
        likeness = likeness * self._body[:, band].any(axis=1)
        down = frequencies(lines)[:, np.newaxis] - _spot(image, band, likeness, lines, symmetry)
        return np.asarray(np.hypot(down, np.arange(columns) - band.mean()) <= max(len(band) / 2, 1))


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


def _spot(image: Array, band: Array, likeness: Array, lines: int, symmetry: Array | float) -> float:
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
