"""Each shot's own folded image, at a low resolution."""

from dataclasses import dataclass

import numpy as np

from napari_kspace.model.measured import Measured
from napari_kspace.physics.arrays import Array, ComplexArray, Shape
from napari_kspace.physics.coils.ratio import taper
from napari_kspace.physics.fourier import frequencies, power, resize_centred, to_image

_PIXELS = 48  # across the object. More follow a steeper phase, and take longer.
_FEWEST_LINES, _FEWEST_ECHOES = 24, 6
_FLAT = 0.5  # of the block. The rest is tapered, since ringing does not follow the model.
_FAINT = 0.02  # of the strongest column's power. Fainter ones lie beside the object.


def interleaving(lines: Array, shots: Array) -> int | None:
    """Return the step of each shot's lines, if all take turns on one lattice."""
    steps = np.concatenate([np.diff(lines[shots == shot]) for shot in np.unique(shots)])
    is_regular = len(steps) and not np.ptp(steps) and len(np.unique(shots)) <= steps[0]
    return int(steps[0]) if is_regular and shots.min() >= 0 and shots.any() else None


@dataclass(frozen=True, eq=False)
class Folded:
    """Pixels that fold onto each other are a set. Arrays of sets are (column, row, fold, ...)."""

    samples: ComplexArray
    """(column, row, shot, coil), with a mean power of 1 in each set and shot."""
    ramps: ComplexArray
    """(fold, shot): the weights with which a set's pixels add up."""
    noise: float
    columns: slice
    """Those of the grid that hold the object."""
    shape: Shape

    @classmethod
    def of(cls, measured: Measured, shots: Array, step: int) -> "Folded | None":
        """Take the shot of each measured line, counted from 0."""
        lines = measured.grid.lines
        reach = min(2 * (step - 1 - lines.min()), 2 * (step + lines.max()) - 1, _PIXELS + step - 1)
        height = int(min(max(reach, 0), measured.grid.whole[0]) // step * step)
        if height < max(_FEWEST_LINES, _FEWEST_ECHOES * step):
            return None
        rough = _occupied(measured.central(height, measured.grid.samples)[0].samples)
        width = min(
            _PIXELS * measured.grid.samples // (rough.stop - rough.start), measured.grid.samples
        )
        shape, window = (height, width), taper((height, width), _FLAT)
        parts = []
        for shot in range(shots.max() + 1):
            whole = np.zeros((len(measured.samples), *measured.grid.whole[:1], width), np.complex64)
            own = measured.samples[:, shots == shot]
            whole[:, measured.rows[shots == shot]] = resize_centred(own, (width,))
            parts.append(to_image(resize_centred(whole, shape) * window)[:, : height // step])
        columns = _occupied(measured.central(height, width)[0].samples)
        samples = np.ascontiguousarray(np.transpose(parts, (3, 2, 0, 1))[columns])
        level = np.sqrt(power(samples.T).mean())
        firsts = np.array([lines[shots == shot][0] for shot in range(len(parts))])
        ramps = np.exp(-2j * np.pi * np.outer(np.arange(step), firsts) / step) / np.sqrt(step)
        noise = measured.noise * np.mean(window**2) / step / level**2
        return cls(samples / level, ramps.astype(np.complex64), float(noise), columns, shape)

    def sets(self, images: Array) -> Array:
        """Rearrange (line, column, ...) images of the object's columns."""
        folds = images.reshape(len(self.ramps), -1, *images.shape[1:])
        return np.ascontiguousarray(folds.swapaxes(0, 2))

    def images(self, sets: Array) -> Array:
        folds = sets.swapaxes(0, 2)
        return folds.reshape(-1, *folds.shape[2:])

    def on_grid(self, sets: Array, mode: str = "constant") -> Array:
        """Return (..., line, column) on the whole grid."""
        images = np.moveaxis(self.images(sets), (0, 1), (-2, -1))
        margins = self.columns.start, self.shape[1] - self.columns.stop
        return np.asarray(np.pad(images, [(0, 0)] * (images.ndim - 1) + [margins], mode))  # type: ignore[call-overload]

    @property
    def heights(self) -> Array:
        """Each line's distance from the centre, as a share of the field of view."""
        return np.asarray(frequencies(self.shape[0]) / self.shape[0])


def _occupied(lines: ComplexArray) -> slice:
    profile = power(to_image(lines, (-1,))).sum(axis=0)
    profile -= profile.min() * (profile.min() < np.median(profile) < profile.mean())
    found = np.flatnonzero(profile > _FAINT * profile.max())
    margin = max(np.ptp(found) // 24, 1)
    return slice(max(found[0] - margin, 0), min(found[-1] + margin + 1, len(profile)))
