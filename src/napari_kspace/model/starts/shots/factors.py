"""Explains the shots' folded images as smooth maps, times smooth phases, times one image.

    minimise  sum(|sum over folds of (ramp . gain . phase . map . x) - y|^2) / s + sum(|x|^2 / v)

by least squares for each factor in turn. Maps and phases are Gaussian processes, which do not
repeat with the field of view. v is the local power of x, and s that of the residual.
"""

import copy
from typing import Self

import numpy as np
import scipy

from napari_kspace.model.starts.shots.folded import Folded
from napari_kspace.physics.arrays import Array, ComplexArray
from napari_kspace.physics.fourier import power

SEARCH_COILS = 8
"""Virtual ones. More tell more folds apart, and take longer."""

# The width of a field's covariance as a share of the object's, and how many functions it keeps.
_MAPS, _PHASES = (0.28, 45), (0.11, 100)
# On their priors: for all columns, and for a part, beyond which a stiffer field carries further.
_STIFFNESS = (2, 20)
_POWER_WIDTH = 1.5  # pixels
# Of the mean power. Pixels that the coils barely tell apart could else grow against each other.
_POWER_RANGE = (0.01, 4.0)
_WEAK = 0.8  # of the strongest shot. Smaller differences are errors of the fit.
_AT_BORDER = 0.04  # of the energy. With less there, an object may just lie off centre.
_MODEL_ERROR = 0.02**2  # of the mean power


class Factors:
    """The state of the search. Its arrays are laid out as sets."""

    def __init__(self, folded: Folded) -> None:
        self.folded = folded
        columns, rows, shots, coils = folded.samples.shape
        sets = (columns, rows, len(folded.ramps))
        self._map_basis, self._phase_basis = (
            folded.sets(_basis(folded.shape[0], columns, *kind)) for kind in (_MAPS, _PHASES)
        )
        self.maps = np.zeros((*sets, min(coils, SEARCH_COILS)), np.complex64)
        self.maps[..., 0] = 1
        self.phases = np.ones((*sets, shots), np.complex64)
        self.gains = np.ones(shots, np.float32)
        self.image = np.zeros(sets, np.complex64)
        self.powers = np.ones(sets, np.float32)
        self.has_known_maps = False
        self.error = 0.03
        """The power of one sample's residual."""
        self.errors = np.zeros((rows, columns), np.float32)

    def copy(self) -> Self:
        other = copy.copy(self)
        other.image, other.powers = self.image.copy(), self.powers.copy()
        return other

    @property
    def misfit(self) -> float:
        """The residual's power, over what noise and a right model leave."""
        return self.error / (self.folded.noise + _MODEL_ERROR / self.maps.shape[-1])

    @property
    def unevenness(self) -> float:
        """The largest local power of the residual over the usual one. Wrong folds leave spots."""
        local = scipy.ndimage.gaussian_filter(self.errors, _POWER_WIDTH, mode=("wrap", "nearest"))
        return float(local.max() / (np.median(local) + 1e-20))

    def step(self, part: slice = slice(None), *, phases: bool = True, gains: bool = False) -> None:
        """Improve each factor once, on some of the columns."""
        samples = self.folded.samples[part, ..., : self.maps.shape[-1]]
        self.solve(part)
        if not self.has_known_maps:
            maps = self.maps_for(samples, part)
            lengths = np.linalg.norm(maps, axis=-1) + 1e-20
            self.maps = maps / lengths[..., np.newaxis]
            self.image[part] *= lengths[part]
        if not phases:
            return
        maps, seen = self.maps[part], self.image[part, ..., np.newaxis] * self.folded.ramps
        overlaps, found = maps.conj() @ maps.mT, seen.conj() * (maps.conj() @ samples.mT)
        fields = [
            self._field(
                self._phase_basis, part, overlaps * _outer(seen[..., [at]]), found[..., [at]]
            )
            for at in range(len(self.gains))
        ]
        self.phases = _unit(fitted := np.concatenate(fields, axis=-1))
        if gains:
            sizes = np.tensordot(np.abs(self.image) ** 2, np.abs(fitted), 3)
            sizes /= sizes.max()
            self.gains = np.where(sizes < _WEAK, sizes, 1)

    def solve(self, part: slice = slice(None)) -> None:
        """Find the image, its local power and the residual's."""
        maps, weights = self.maps[part], self._weights(part)
        samples = self.folded.samples[part, ..., : maps.shape[-1]]
        normal = (maps.conj() @ maps.mT) * _outer(weights) + self._prior(part)
        target = (weights.conj() * (maps.conj() @ samples.mT)).sum(axis=-1, keepdims=True)
        image = np.linalg.solve(normal, target)
        residual = samples - (weights * image).mT @ maps
        self.image[part] = image[..., 0]
        self.error = float(np.mean(np.abs(residual) ** 2)) / (1 - image.size / residual.size)
        self.errors = power(residual.T).sum(axis=0)
        local = scipy.ndimage.gaussian_filter(
            self.folded.images(np.abs(image[..., 0]) ** 2), _POWER_WIDTH
        )
        self.powers[part] = self.folded.sets(np.clip(local, *_POWER_RANGE))

    def maps_for(self, samples: Array, part: slice = slice(None)) -> ComplexArray:
        """Return the maps of any coils, given the other factors."""
        seen = self._weights(part) * self.image[part, ..., np.newaxis]
        return self._field(self._map_basis, part, _outer(seen), seen.conj() @ samples)

    def take_maps_of(self, images: Array) -> None:
        """Start from coil images, as sets, whose shots agreed."""
        images = images[..., : self.maps.shape[-1]]
        sizes = np.linalg.norm(images, axis=-1, keepdims=True)
        sizes, images = (values / np.sqrt(np.mean(sizes**2)) for values in (sizes, images))
        normal = (sizes**2 * np.eye(sizes.shape[2])).astype(np.complex64)
        maps = self._field(self._map_basis, slice(None), normal, sizes * images)
        self.maps = maps / (np.linalg.norm(maps, axis=-1, keepdims=True) + 1e-20)
        self.powers = np.clip(sizes[..., 0] ** 2, *_POWER_RANGE)

    def unfold_each_shot(self) -> None:
        """Take the phases from the shots' own images, as MUSE does (Chen et al. 2013)."""
        maps, ramps = self.maps, self.folded.ramps
        normal = maps.conj() @ maps.mT / len(ramps) + self._prior(slice(None))
        target = maps.conj() @ self.folded.samples[..., : maps.shape[-1]].mT
        images = self.folded.images(np.linalg.solve(normal, target) * ramps.conj())
        # Against the strongest shot, which cancels whatever phase the object has of its own.
        images = images * _unit(images[..., [power(images).sum(axis=0).argmax()]]).conj()
        smooth = scipy.ndimage.gaussian_filter(images, _POWER_WIDTH, axes=(0, 1))
        self.phases = self.folded.sets(_unit(smooth))

    def make_whole(self) -> bool:
        """Move an object that the border splits by whole folds, which fits the shots as well."""
        profile = self.folded.images(np.abs(self.image) ** 2).sum(axis=1)
        nearness, rows = (2 * self.folded.heights) ** 6, self.image.shape[1]
        borders = [np.roll(profile, -rows * by) @ nearness for by in range(self.image.shape[2])]
        if 2 * borders[folds := int(np.argmin(borders))] + _AT_BORDER * profile.sum() >= borders[0]:
            return False
        for name in ("maps", "phases", "image", "powers"):
            setattr(self, name, np.roll(getattr(self, name), -folds, axis=2))
        self.phases *= _unit(self.folded.ramps[folds])
        return True

    def _weights(self, part: slice) -> Array:
        return np.asarray(self.phases[part] * (self.gains * self.folded.ramps))

    def _prior(self, part: slice) -> Array:
        noise = np.float32(max(self.error, self.folded.noise))
        eye = np.eye(len(self.folded.ramps), dtype=np.float32)
        return np.asarray(noise / self.powers[part, ..., np.newaxis] * eye)

    def _field(self, basis: Array, part: slice, normal: Array, target: Array) -> ComplexArray:
        """Return the smooth fields that solve each set's normal equations, on all columns."""
        count = basis.shape[-1]
        flat = basis[part].reshape(-1, count)
        weighted = (normal @ basis[part]).reshape(-1, count)
        matrix = (flat.T @ weighted.view(np.float32)).view(np.complex64)
        stiffness = _STIFFNESS[len(normal) < len(basis)]
        prior = stiffness * target.shape[-1] * max(self.error, self.folded.noise) * np.eye(count)
        weights = np.linalg.solve(matrix + prior, flat.T @ target.reshape(len(flat), -1))
        fields = basis.reshape(-1, count) @ weights.astype(np.complex64).view(np.float32)
        return np.asarray(fields.view(np.complex64).reshape(*basis.shape[:-1], -1))


def _basis(lines: int, columns: int, width: float, count: int) -> Array:
    """Return (line, column, function): the leading modes of a Gaussian process of variance 1."""
    modes = []
    for size in (lines, columns):
        places = np.linspace(0, 1, size)
        values, vectors = np.linalg.eigh(
            np.exp(-0.5 * (np.subtract.outer(places, places) / width) ** 2)
        )
        modes.append(vectors * np.sqrt(np.maximum(values, 0)))
    variances = np.outer(*(power(own) for own in modes))
    down, across = np.unravel_index(np.argsort(-variances, axis=None)[:count], variances.shape)
    return np.asarray(modes[0][:, np.newaxis, down] * modes[1][:, across], np.float32)


def _outer(values: Array) -> Array:
    return np.asarray(values.conj() @ values.mT)


def _unit(values: Array) -> Array:
    return np.asarray(values / (np.abs(values) + np.float32(1e-20)))
