"""Where a scan's voxels lie, and how its planes are laid out on screen and in files."""

from dataclasses import dataclass, replace
from typing import overload

from napari_kspace.core.lazy import Stack, swap_plane_axes
from napari_kspace.physics.arrays import Array
from napari_kspace.physics.fourier import resize_centred

Vector = tuple[float, float, float]


@dataclass(frozen=True, kw_only=True)
class Geometry:
    """Sizes are in mm and ordered (slice, phase, read). None means that the source does not say."""

    voxel_size: Vector | None = None
    orientation: tuple[Vector, Vector, Vector] | None = None
    """The direction of each axis in patient coordinates (LPS)."""
    position: Vector | None = None
    """Patient coordinates of the first slice's pixel at ``n // 2``, which no zoom moves."""
    displayed_fov: tuple[float, float] | None = None
    """The (phase, read) field of view without oversampling."""
    displayed_depth: float | None = None
    """A 3D scan's field of view along its slices, without oversampling."""
    slab_positions: tuple[Vector, ...] | None = None
    """The `position` of each slab, for a scan with a slab axis."""
    mm_per_hz: float | None = None
    """How far EPI moves what is off resonance, toward higher lines."""
    read_first: bool = False
    """Whether the source stores its planes as (read, phase)."""
    knows_phase_axis: bool = False
    """Whether the source or the user said which axis that is."""

    @property
    def source_plane_axes(self) -> tuple[str, str]:
        return ("read", "phase") if self.read_first else ("phase", "read")

    @overload
    def in_source_order(self, planes: Array) -> Array: ...
    @overload
    def in_source_order(self, planes: Stack) -> Stack: ...
    def in_source_order(self, planes: Stack) -> Stack:
        """Lay (..., phase, read) out as the source did."""
        return swap_plane_axes(planes) if self.read_first else planes

    def spacing(self, axis: str) -> float:
        """Return the mm per step along a named axis, or 1 where that is unknown."""
        sizes = dict(zip(("slice", "phase", "read"), self.voxel_size or (), strict=False))
        return sizes.get(axis, 1.0)

    def advanced(self, slices: int) -> "Geometry":
        """Return the geometry of a stack that starts this many slices later."""
        if self.position is None or self.orientation is None:
            return self
        step, direction = slices * self.spacing("slice"), self.orientation[0]

        def moved(position: Vector) -> Vector:
            x, y, z = (at + step * by for at, by in zip(position, direction, strict=True))
            return x, y, z

        slabs = self.slab_positions and tuple(map(moved, self.slab_positions))
        return replace(self, position=moved(self.position), slab_positions=slabs)

    def of_slab(self, number: int) -> "Geometry":
        if self.slab_positions is None:
            return self
        return replace(self, position=self.slab_positions[number], slab_positions=None)

    def with_axes_exchanged(self) -> "Geometry":
        """Describe the same picture, with its phase axis called read and its read axis phase."""
        sizes, axes, fov = self.voxel_size, self.orientation, self.displayed_fov
        return replace(
            self,
            voxel_size=sizes and (sizes[0], sizes[2], sizes[1]),
            orientation=axes and (axes[0], axes[2], axes[1]),
            displayed_fov=fov and (fov[1], fov[0]),
            mm_per_hz=None,
            read_first=not self.read_first,
        )

    def cropped(self, image: Array) -> Array:
        """Cut (phase, read) down to the displayed field of view."""
        if self.displayed_fov is None or self.voxel_size is None:
            return image
        wanted = zip(self.displayed_fov, self.voxel_size[1:], image.shape, strict=True)
        return resize_centred(image, tuple(max(1, min(round(f / mm), n)) for f, mm, n in wanted))

    def shown_slices(self, total: int) -> int:
        """Return how many of a slab's slices lie in the displayed field of view."""
        wanted = (
            round(self.displayed_depth / self.spacing("slice")) if self.displayed_depth else total
        )
        return max(1, min(wanted, total))

    def refined(self, phase: float, read: float) -> "Geometry":
        """Return the geometry of a grid that is finer by these factors."""
        if self.voxel_size is None:
            return self
        thickness, height, width = self.voxel_size
        return replace(self, voxel_size=(thickness, height / phase, width / read))
