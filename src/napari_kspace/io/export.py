"""What a writer is given. It takes one plane at a time, so a lazy scan is never loaded whole."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from napari_kspace.core.cropping import cropped_kspace, cropped_slices
from napari_kspace.core.lazy import LazyStack, Stack
from napari_kspace.core.result import Result
from napari_kspace.core.scan import Scan, is_volume, magnitude, stack_shape
from napari_kspace.core.volume import one_volume
from napari_kspace.engine.image_stack import kept_image
from napari_kspace.io.combination import combined_phase, sensitivities
from napari_kspace.io.drawings import Drawing
from napari_kspace.io.options import Content
from napari_kspace.io.partitions import transformed
from napari_kspace.physics.arrays import Array, Shape
from napari_kspace.physics.fourier import root_sum_of_squares, to_image, to_kspace

FORMAT_MARK = "napari-kspace format 1"
"""Goes into each standard format that has a place for it."""
_MOST_IMAGES = 4  # of a slice, for its sensitivities. More lower their noise, and take longer.


@dataclass(frozen=True)
class Export:
    """A scan or a result, and which side of it to save."""

    subject: Scan | Result
    content: Content
    crop: bool = False
    drawings: Sequence[Drawing] = ()

    @cached_property
    def scan(self) -> Scan:
        """Images are cut within their planes as they are saved, and all else is cut here."""
        scan = self.subject.scan if isinstance(self.subject, Result) else self.subject
        if not self.crop:
            return scan
        return cropped_kspace(scan) if self.content == "kspace" else cropped_slices(scan)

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

    @cached_property
    def plane_shape(self) -> Shape:
        return self.plane((0,) * len(self.stack)).shape

    def plane(self, index: Shape) -> Array:
        """Return one plane, with `plane_axes`."""
        geometry = self.scan.geometry
        if self.content == "kspace":
            return geometry.in_source_order(self.kspace_plane(index))
        if self.content == "complex":
            return self.complex_plane(index)
        if self.content == "phase":
            return np.angle(self.complex_plane(index))
        if (image := kept_image(self.scan.kspace, index)) is not None:
            return np.array(self._laid_out(image if self.scan.is_signed else np.abs(image)))
        if self.scan.is_signed and not self.scan.has_phase and self.scan.kspace.shape[-3] == 1:
            return np.ascontiguousarray(self.complex_plane(index).real)
        return self._laid_out(magnitude(self.scan)[index])

    def complex_plane(self, index: Shape) -> Array:
        """Return the combined image. Its magnitude is the root sum of squares."""
        images = to_image(self.scan.kspace[index])
        if len(images) == 1:
            return self._laid_out(images[0])
        place = dict(zip(self.leading_axes, index, strict=True))
        maps = self._sensitivities[place.get("slab", 0)][place.get("slice", 0)]
        return self._laid_out(
            root_sum_of_squares(images) * np.exp(1j * combined_phase(images, maps))
        )

    def slabs(self) -> list["Export"]:
        """Return one export for each slab that has a place of its own, or else only this."""
        scan = self.scan
        if scan.geometry.slab_positions is None or "slab" not in self.leading_axes:
            return [self]
        parts = (
            tuple(
                slice(at, at + 1) if name == "slab" else slice(None) for name in self.leading_axes
            )
            for at in range(self.sizes["slab"])
        )
        return [replace(self, subject=_one_slab(scan, part)) for part in parts]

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

    def kspace_plane(self, index: Shape) -> Array:
        """Return (coil, phase, read), whatever the source's order."""
        scan = self.scan
        if "partition" not in self.leading_axes:
            return scan.kspace[index]
        # The transform leaves rounding errors where zeros must mark what was not measured.
        mask = scan.mask if scan.volume_mask is None else scan.volume_mask
        return np.where(np.broadcast_to(mask, scan.kspace.shape)[index], self._partitions[index], 0)

    @cached_property
    def _sensitivities(self) -> list[list[Array]]:
        """Those of each slab's slices, which all echoes and repetitions share."""
        planes: dict[Shape, list[Shape]] = defaultdict(list)
        for index in np.ndindex(self.stack):
            place = dict(zip(self.leading_axes, index, strict=True))
            planes[place.get("slab", 0), place.get("slice", 0)].append(index)

        def images_of(slab: int, at: int) -> list[Array]:
            own = planes[slab, at]
            return [
                to_image(self.scan.kspace[index]) for index in own[:: -(-len(own) // _MOST_IMAGES)]
            ]

        slabs, slices = (self.sizes.get(name, 1) for name in ("slab", "slice"))
        return [sensitivities(slices, partial(images_of, slab)) for slab in range(slabs)]

    @cached_property
    def _partitions(self) -> Stack:
        return transformed(self.scan.kspace, self.leading_axes.index("partition"), to_kspace)


def _one_slab(scan: Scan, part: tuple[slice, ...]) -> Scan:
    """Return that part, without the slab axis."""
    own, axis = one_volume(scan, part), scan.leading_axes.index("slab")
    stack = tuple(np.delete(stack_shape(own), axis).tolist())
    return Scan(
        kspace=LazyStack(
            stack,
            own.kspace.shape[-3:],
            own.kspace.dtype,
            lambda at: own.kspace[(*at[:axis], 0, *at[axis:])],
        ),
        mask=np.ones(own.kspace.shape[-2:], bool),
        leading_axes=tuple(name for name in own.leading_axes if name != "slab"),
        **{
            name: getattr(own, name)
            for name in ("geometry", "encoding", "protocol", "has_phase", "is_signed")
        },
    )
