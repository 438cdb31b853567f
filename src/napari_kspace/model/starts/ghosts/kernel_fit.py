"""Alternating least squares for the ghosts' kernels and the object, on one grid.

With H the sum of the shifted DTFs, X the object's k-space and Y the data, it minimises in turn

    over X:  |Y - (1 + H) X|^2 + sum(b |F' X|^2)
    over H:  sum(w |F' (Y - H X)|^2) + sum(v |D F' (Y - H X)|^2) + prior(H)

F' makes the image, and D takes its edges. The weights b and w are large in the background, and v
wherever the corrected image is flat. Each round estimates them again.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from napari_kspace.engine.method import Plane
from napari_kspace.model.starts.ghosts.grids import acquired_shape, main_coils, tapered
from napari_kspace.model.starts.ghosts.kernels import Kernels, Term, solve_object
from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray, Shape
from napari_kspace.physics.coils.grids import regridded
from napari_kspace.physics.differences import laplacian_spectrum
from napari_kspace.physics.fourier import (
    centred,
    fft,
    ifft,
    power,
    resize_centred,
    uncentred,
    zero_fill,
)
from napari_kspace.physics.masks import inflate, object_mask
from napari_kspace.physics.noise import noise_level

TISSUE = 0.3
"""Of the bright parts. Outside the support, what is brighter is tissue that it missed."""

_COARSE_SIDE = 96  # samples. A larger grid outlines more finely, and takes longer.
_STEPS = 6  # of conjugate gradients in each round, which goes on from the last
_NOISE_SHARE = 0.07  # more keeps noise out of the kernels, and leaves more of band-pass ghosts
_MODEL_ERROR = 0.004  # of the bright parts: a floor for the noise, in a scan that has none
# Of a kernel, as a share of the field of view. A larger one follows a sharper DTF, and more noise.
_COARSE_RADIUS, _RADIUS = 12 / 256, 14 / 256
# Shares of k-space that are faded. A crop rings, which would pass for ghosts, and the whole grid
# must keep the sharp edges by which ghosts over the object show.
_CROP_TAPER, _EDGE_TAPER = 0.6, 0.02
# Pixels over which energy is averaged. More steady a weight, and spread the object's into the gaps.
_BACKGROUND_WIDTH, _FLATNESS_WIDTH = 4, 2.5
# The weights of the background and of flat tissue, against the kernels' prior. More follow finer
# structure of the DTFs, and more noise.
_BACKGROUND_WEIGHT, _FLATNESS_WEIGHT = 3, 2
# Times the median and the mean energy: floors, so that a few empty pixels do not decide the fit.
_BACKGROUND_FLOOR, _FLATNESS_FLOOR = 4, 0.1
_QUIET_PERCENTILE = 25  # of the background, which is low enough to miss what is left of the ghosts
_ENVELOPE_WIDTH = 13  # samples: more than the period of a modulation whose ghosts stand apart
_VARIANCE_SLACK = 0.01  # lets the lines of a scan without noise vary by a tenth
_EVERY_FREQUENCY = np.ones((), np.float32)


class KernelFit:
    """The state of the fit. Its methods take and return centred arrays.

    The kernels explain the background and, more weakly, any edge that the object itself would
    not have there. The object then explains the rest while it keeps out of the background.
    """

    def __init__(
        self, plane: Plane, offsets: Sequence[float], support: BoolArray | None, *, coarse: bool
    ) -> None:
        self._plane, self._coarse = plane, coarse
        self.shape: Shape = acquired_shape(plane, _COARSE_SIDE if coarse else None)
        self.pixel = plane.mask.shape[0] / self.shape[0]
        """Rows of the scan in one row of this grid."""
        coils = main_coils(plane.kspace)
        share = _CROP_TAPER if coarse else _EDGE_TAPER
        self._data = uncentred(tapered(coils, plane.mask, self.shape, share))
        self._object, self._ghosts = self._data.copy(), np.zeros_like(self._data)
        # The wide taper leaves about a third of the noise's power.
        kept = self._data[0].size / plane.mask.size / (3 if coarse else 1)
        self._noise = _NOISE_SHARE * kept * (noise_level(coils, plane.mask) ** 2 + _MODEL_ERROR**2)
        self._blur = 0.5 if coarse else 1.0
        self._brightness = self._local_energy(self._data, 1)
        self._edges = np.sqrt(laplacian_spectrum(self.shape)) / 2
        self._given = None if support is None else regridded(support, self.shape)
        if self._given is not None and coarse:
            self._given = inflate(self._given, 1)
        self.kernels = self._kernels_at(offsets)

    @property
    def offsets(self) -> list[float]:
        """In pixels of the scan."""
        return [offset * self.pixel for offset in self.kernels.offsets]

    def data(self) -> ComplexArray:
        return centred(self._data)

    def corrected(self) -> ComplexArray:
        return centred(self._data - self._ghosts)

    def source(self) -> ComplexArray:
        return centred(self._object)

    def support(self, level: float) -> BoolArray:
        """Return the given support, or what is above `level` both before and after correction."""
        if self._given is not None:
            return self._given
        energy = np.minimum(power(ifft(self._data - self._ghosts)), self._brightness)
        return inflate(object_mask(centred(np.sqrt(energy)), level), 2 * self._blur)

    def explained(self, support: BoolArray) -> float:
        """Return the share of the background's energy, less its noise, that is gone."""
        outside = uncentred(_beside_object(support))
        if not outside.any():
            return 0.0
        before, after = self.background_energies(support)
        energy = self._local_energy(self._tapered(self.corrected()), 3)
        noise = np.percentile(energy[outside], _QUIET_PERCENTILE)
        # A background that holds nothing but noise has no ghosts to explain.
        return float((before - after) / (before - noise)) if before > 1.05 * noise else 0.0

    def background_energies(self, support: BoolArray) -> tuple[float, float]:
        """Return the mean energy beside the object, before and after correction."""
        outside = uncentred(_beside_object(support))
        images = (power(ifft(self._tapered(k))) for k in (self.data(), self.corrected()))
        before, after = (float(image[outside].sum() / max(outside.sum(), 1)) for image in images)
        return before, after

    def keeps_lines_even(self) -> bool:
        """Whether the correction leaves the energy of k-space no less even from line to line.

        Motion within the slice changes phases only, so a model that rescales its lines is wrong.
        """
        before, after = (
            _line_energy_variance(centred(self._data)),
            _line_energy_variance(self.corrected()),
        )
        return after < 2 * before + _VARIANCE_SLACK

    def move_to(self, offsets: Sequence[float]) -> None:
        """Go on with other ghosts, keeping what is known of those that stay."""
        response = self.kernels.response()
        self.kernels = self._kernels_at(offsets)
        self.kernels.adopt(response)

    def continue_from(self, coarse: "KernelFit") -> None:
        self._ghosts = uncentred(zero_fill(centred(coarse._ghosts), self.shape))
        inside = uncentred(self.support(TISSUE))
        self._object = fft(ifft(self._data - self._ghosts) * inside)
        response = resize_centred(centred(coarse.kernels.response()), self.shape)
        known = resize_centred(np.ones(coarse.shape, bool), self.shape)
        self.kernels.adopt(uncentred(tapered(response, known, self.shape, 0.5)))

    def soft_round(self, level: float) -> None:
        """Take as background whatever is fainter than about `level`, with no outline."""
        self._fit_object(2 * _fainter(self._local_energy(self._data - self._ghosts, 1), level))
        energy = self._local_energy(self._data - self._ghosts, 1)
        # The darkest fifth stands for the background, which has no outline yet.
        floor = np.percentile(energy, 20) + (level / 10) ** 2
        self._fit_kernels(1 / (energy + floor) / (1 + energy / (2 * level) ** 2))

    def outlined_round(self, level: float) -> None:
        """Take as background what lies outside the outline at `level`."""
        background = ~uncentred(self.support(level))
        energy = self._local_energy(self._data - self._ghosts, _BACKGROUND_WIDTH * self._blur)
        floor = _BACKGROUND_FLOOR * np.median(energy[background]) if background.any() else 0
        self._fit_kernels(_BACKGROUND_WEIGHT * background / (energy + floor + 1e-6))
        self._fit_object(background * _fainter(energy, TISSUE))

    def _tapered(self, kspace: ComplexArray) -> ComplexArray:
        # Tapered, or removing ringing would count as removing ghosts.
        mask = resize_centred(self._plane.mask, self.shape)
        return uncentred(tapered(kspace, mask, self.shape, _CROP_TAPER))

    def _kernels_at(self, offsets: Sequence[float]) -> Kernels:
        radius = _COARSE_RADIUS if self._coarse else _RADIUS
        return Kernels([offset / self.pixel for offset in offsets], self.shape, radius)

    def _fit_object(self, penalty: Array) -> None:
        response = self.kernels.response()
        self._object = solve_object(
            self._data, 1 + response, penalty.astype(np.float32), self._object, _STEPS + 2
        )
        self._ghosts = response * self._object

    def _fit_kernels(self, weight: Array) -> None:
        coils = len(self._data)
        terms: list[Term] = [(_EVERY_FREQUENCY, (coils * weight).astype(np.float32))]
        # In a magnitude image, a ghost over the object need not be what it is beside it.
        if self._plane.has_phase:
            energy = self._local_energy(self._edges * (self._data - self._ghosts), _FLATNESS_WIDTH)
            flatness = _FLATNESS_WEIGHT * coils / (energy + _FLATNESS_FLOOR * energy.mean() + 1e-12)
            terms.append((self._edges, flatness.astype(np.float32)))
        self.kernels.fit(self._data, self._object, terms, self._noise, _STEPS)
        self._ghosts = self.kernels.response() * self._object

    @staticmethod
    def _local_energy(kspace: ComplexArray, blur: float) -> Array:
        energy = power(ifft(kspace))
        return np.asarray(scipy.ndimage.gaussian_filter(energy, blur, mode="wrap", truncate=2.5))


def _beside_object(support: BoolArray) -> BoolArray:
    """Return the background within the object's columns."""
    # Other columns hold no ghosts, and the readout's filter may give them less noise.
    return np.asarray(~support & support.any(axis=0))


def _line_energy_variance(kspace: ComplexArray) -> float:
    energy = power(kspace).astype(float)
    relative = energy / (np.abs(scipy.ndimage.uniform_filter(energy, _ENVELOPE_WIDTH)) + 1e-20)
    # The outer eighths may be faded by a filter, or hold only noise.
    inner_lines = relative[len(energy) // 8 : -len(energy) // 8]
    measured = inner_lines[inner_lines.any(axis=1)]
    return float(measured.mean(axis=1).var())


def _fainter(energy: Array, level: float) -> Array:
    """Return a soft mask of what lies below an amplitude."""
    return np.asarray(1 / (1 + (energy / level**2) ** 2))
