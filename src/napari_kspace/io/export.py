"""What a writer is given. It takes one plane at a time, so a lazy scan is never loaded whole."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_kspace.core.lazy import Stack
from napari_kspace.core.result import Result
from napari_kspace.core.scan import Scan, is_volume, magnitude, stack_shape
from napari_kspace.engine.image_stack import kept_image
from napari_kspace.io.drawings import Drawing
from napari_kspace.io.options import Content
from napari_kspace.io.partitions import transformed
from napari_kspace.physics.arrays import Array, Shape
from napari_kspace.physics.fourier import to_image, to_kspace

FORMAT_MARK = "napari-kspace format 1"
"""Goes into each standard format that has a place for it."""


@dataclass(frozen=True)
class Export:
    """A scan or a result, and which side of it to save."""

    subject: Scan | Result
    content: Content
    crop: bool = False
    drawings: Sequence[Drawing] = ()

    @property
    def scan(self) -> Scan:
        return self.subject.scan if isinstance(self.subject, Result) else self.subject

    @property
    def stack(self) -> Shape:
        return stack_shape(self.scan)

    @property
    def leading_axes(self) -> tuple[str, ...]:
        """The k-space of a 3D scan is saved as partitions, not slices."""
        is_3d = self.content == "kspace" and is_volume(self.scan)
        renamed = {"slice": "partition", "slab": "slice"} if is_3d else {}
        return tuple(renamed.get(name, name) for name in self.scan.leading_axes)

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.leading_axes, self.stack, strict=True))

    @property
    def axes_with_slice_last(self) -> tuple[str, ...]:
        return (*(name for name in self.scan.leading_axes if name != "slice"), "slice")

    @property
    def plane_axes(self) -> tuple[str, ...]:
        coil = ("coil",) if self.content == "kspace" else ()
        return (*coil, *self.scan.geometry.source_plane_axes)

    @property
    def plane_shape(self) -> Shape:
        return self.plane((0,) * len(self.stack)).shape

    def plane(self, index: Shape) -> Array:
        """Return one plane, with `plane_axes`."""
        geometry = self.scan.geometry
        if self.content == "kspace":
            return geometry.in_source_order(self._kspace_plane(index))
        if (image := kept_image(self.scan.kspace, index)) is not None:
            return np.array(self._laid_out(image if self.scan.is_signed else np.abs(image)))
        if self.scan.is_signed and not self.scan.has_phase and self.scan.kspace.shape[-3] == 1:
            return np.ascontiguousarray(self.complex_plane(index).real)
        return self._laid_out(magnitude(self.scan)[index])

    def complex_plane(self, index: Shape) -> Array:
        """Return the image of a scan that has one coil."""
        return self._laid_out(to_image(self.scan.kspace[index])[0])

    def planes(self, order: Sequence[str] | None = None) -> Iterator[Array]:
        return map(self.plane, self.indices(order))

    def indices(self, order: Sequence[str] | None = None) -> Iterator[Shape]:
        """Give every plane's index. `order` lists the leading axes, the slowest first."""
        names = self.leading_axes
        order = [name for name in order or names if name in names]
        for place in np.ndindex(*(self.sizes[name] for name in order)):
            yield tuple(place[order.index(name)] for name in names)

    def _laid_out(self, image: Array) -> Array:
        geometry = self.scan.geometry
        return geometry.in_source_order(geometry.cropped(image) if self.crop else image)

    def _kspace_plane(self, index: Shape) -> Array:
        scan = self.scan
        if "partition" not in self.leading_axes:
            return scan.kspace[index]
        # The transform leaves rounding errors where zeros must mark what was not measured.
        mask = scan.mask if scan.volume_mask is None else scan.volume_mask
        return np.where(np.broadcast_to(mask, scan.kspace.shape)[index], self._partitions[index], 0)

    @cached_property
    def _partitions(self) -> Stack:
        return transformed(self.scan.kspace, self.leading_axes.index("partition"), to_kspace)
