"""A scan's k-space and its image, for one coil or all, as magnitude or as phase."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_kspace.core.lazy import LazyStack, Stack
from napari_kspace.core.scan import Scan, is_volume, magnitude, stack_shape
from napari_kspace.core.volume import true_mask
from napari_kspace.io.partitions import transformed
from napari_kspace.physics.arrays import Array, BoolArray, Shape
from napari_kspace.physics.display import contrast_limits, phase_image
from napari_kspace.physics.fourier import root_sum_of_squares, to_image, to_kspace
from napari_kspace.plugin.kspace.readouts import drawn

_FLOOR = 1e-7
"""Of the peak: about the rounding of float32, so that only unmeasured samples are darker."""
PHASE_STYLE: dict[str, Any] = {
    "colormap": "twilight_shifted",
    "contrast_limits": (-np.pi, np.pi),
    "colour_bar": True,
}


@dataclass(frozen=True)
class Part:
    """What to show of the complex data: one coil or all (None), as phase or as magnitude."""

    coil: int | None = None
    phase: bool = False

    def of(self, values: Array) -> Array:
        """Reduce (coil, phase, read) to one plane."""
        values = values if self.coil is None else values[self.coil, np.newaxis]
        # phase_image combines the coils in the other domain.
        shown = phase_image(to_kspace(values)) if self.phase else root_sum_of_squares(values)
        return np.asarray(np.where(values.any(axis=0), shown, 0), np.float32)


class Spectrum:
    """The samples as they were measured: for a 3D scan, partitions take the place of slices."""

    def __init__(self, scan: Scan) -> None:
        self.scan, self._kspace = scan, scan.kspace
        if is_volume(scan) and not scan.off_grid:
            self._kspace = transformed(scan.kspace, scan.leading_axes.index("slice"), to_kspace)
        self._stack = stack_shape(scan)
        self._mask = measured_samples(scan)
        self.shape = self._mask.shape
        self._middle = self.plane(tuple(size // 2 for size in self._stack))

    def plane(self, index: Shape) -> Array:
        if self.scan.off_grid:
            return drawn(self.scan.off_grid, index)
        return np.asarray(self._kspace[index] * self._mask[index])

    def is_measured(self, index: Shape, line: int, column: int) -> bool:
        return bool(self._mask[(*index, line, column)])

    def picture(self, part: Part) -> tuple[Stack, dict[str, Any]]:
        """Return the log magnitude or the phase, plane by plane, and napari's settings for it."""
        middle = Part(part.coil).of(self._middle)
        peak = float(middle.max()) or 1.0

        def load(index: Shape) -> Array:
            shown = part.of(self.plane(index))
            return shown if part.phase else np.log10(np.maximum(shown / peak, np.float32(_FLOOR)))

        planes = LazyStack(self._stack, middle.shape, np.dtype(np.float32), load)
        if part.phase:
            return planes if self._stack else load(()), dict(PHASE_STYLE)
        # Black lies under the noise. The peak saturates, which leaves more greys for the rest.
        weak = np.percentile(middle[middle > 0], 2) / peak if middle.any() else _FLOOR
        limits = float(np.log10(np.clip(weak / 2, _FLOOR, 0.1))), -0.5
        return planes if self._stack else load(()), {"colormap": "gray", "contrast_limits": limits}


def measured_samples(scan: Scan) -> BoolArray:
    """Return (..., phase, read). For a 3D scan, the slice axis counts partitions."""
    mask = true_mask(scan) if is_volume(scan) else scan.mask
    return np.broadcast_to(mask, (*stack_shape(scan), 1, *scan.kspace.shape[-2:]))[..., 0, :, :]


def image_picture(scan: Scan, index: Shape, part: Part) -> tuple[Array, dict[str, Any]]:
    """Return one plane's image, and napari's settings for it."""
    shown = magnitude(scan)[index] if part == Part() else part.of(to_image(scan.kspace[index]))
    return shown, dict(PHASE_STYLE) if part.phase else {"contrast_limits": contrast_limits(shown)}
