"""Shapes and Labels layers over a source layer, in the pixels of its scan."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer, Points, Shapes, Vectors

from napari_kspace.core.errors import KspaceError
from napari_kspace.physics.arrays import Array, BoolArray, Shape
from napari_kspace.plugin.layers import (
    DISPLAY_ONLY_KEY,
    ROLE_KEY,
    LayerData,
    add_layer,
    derived,
    identity,
    placement,
)
from napari_kspace.plugin.sources import shown_plane

OPEN_KINDS = ("line", "path")
"""The kinds of shape that enclose nothing."""
_ELLIPSE_POINTS = 96
"""The polygon then strays from the ellipse by 0.05 % of its radius."""
_CORNERS = np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)])


class Drawn(NamedTuple):
    """One shape. An ellipse's points lie on its outline."""

    kind: str
    points: Array
    """(n, 2), as (phase, read) in pixels of the source."""
    plane: Shape | None
    """None if the shape shows on every plane."""

    @classmethod
    def ellipse(cls, centre: Array, radii: Array, plane: Shape | None) -> "Drawn":
        """Return an ellipse for `Canvas.draw`, which takes the four corners around it."""
        return cls("ellipse", centre + radii * _CORNERS, plane)

    @property
    def is_closed(self) -> bool:
        return self.kind not in OPEN_KINDS


@dataclass(frozen=True)
class Role:
    """What a drawing is for. Its name ends the name of the layer that a widget makes for it."""

    name: str
    kinds: tuple[type[Layer], ...] = (Shapes, Labels)
    """The layers that can serve. A widget makes one of the first kind."""
    colour: str = "yellow"

    @property
    def title(self) -> str:
        return self.name[0].upper() + self.name[1:]

    def accepts(self, layer: Layer) -> bool:
        return isinstance(layer, self.kinds) and DISPLAY_ONLY_KEY not in layer.metadata

    def key(self, source: Image) -> tuple[str, object]:
        return self.name, identity(source)

    def find(self, viewer: ViewerModel, source: Image) -> Any:
        """Return the layer that was made for this role and source, or None."""
        key, layers = self.key(source), reversed(viewer.layers)
        return next((layer for layer in layers if layer.metadata.get(ROLE_KEY) == key), None)


@dataclass(frozen=True)
class Canvas:
    """A source layer, with the layers that are drawn on it.

    Arrays are (..., phase, read) and points (phase, read), whichever way the layer lies.
    """

    viewer: ViewerModel
    source: Image
    read_first: bool
    _first_shape: Shape = field(init=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_first_shape", self.source.data.shape)

    @property
    def stack(self) -> Shape:
        return tuple(self.source.data.shape[: self.source.ndim - 2])

    @property
    def plane_shape(self) -> Shape:
        rows, columns = self.source.data.shape[self.source.ndim - 2 : self.source.ndim]
        return (columns, rows) if self.read_first else (rows, columns)

    @property
    def shape(self) -> Shape:
        return (*self.stack, *self.plane_shape)

    @property
    def shown_plane(self) -> Shape:
        return shown_plane(self.source, self.viewer.dims.point)

    def find(self, role: Role) -> Any:
        return role.find(self.viewer, self.source)

    def shapes(self, role: Role, *, per_plane: bool = False) -> Shapes:
        """Return the role's Shapes layer. Unless `per_plane`, its shapes show on every plane."""
        if (layer := self.find(role)) is not None:
            return layer
        return self.viewer.add_shapes(
            ndim=self.source.ndim if per_plane else 2,
            edge_color=role.colour,
            face_color="transparent",
            edge_width=max(self.plane_shape) / 256,
            **drawing_settings(self.source, role.name, flat=not per_plane),
        )

    def points(self, role: Role) -> Points:
        """Return the role's Points layer. Each point lies on one plane."""
        if (layer := self.find(role)) is not None:
            return layer
        return self.viewer.add_points(
            ndim=self.source.ndim,
            face_color=role.colour,
            size=max(self.plane_shape) / 50,
            **drawing_settings(self.source, role.name, flat=False),
        )

    def shown_points(self, layer: Points | None) -> Array:
        """Return (n, 2) for the points of any Points layer that lie on the plane on show."""
        found = [] if layer is None else [self.to_source(layer, point) for point in layer.data]
        shown = [point[-2:] for point in found if self._nearest_plane(point) == self.shown_plane]
        return np.reshape(shown, (-1, 2))[:, :: -1 if self.read_first else 1]

    def start_drawing(self, layer: Shapes | Labels | Points, mode: str) -> None:
        """Put the layer on top of its image, with a tool in the user's hand."""
        layers = self.viewer.layers
        self.viewer.canvas.grid.enabled = False  # a grid would give it a tile of its own
        layers.move(layers.index(layer), len(layers))
        layer.visible = True
        layers.selection.active = layer
        layer.mode = mode

    def check_same_size(self) -> None:
        """Refuse to place a result over a source that was resized since this canvas was made."""
        if self.source.data.shape != self._first_shape:
            raise KspaceError(f"{self.source.name} changed its size during the run. Run it again.")

    def check_unchanged(self) -> None:
        """Refuse to draw on a source that was resized or deleted."""
        self.check_same_size()
        if self.source not in self.viewer.layers:
            raise KspaceError(f"{self.source.name} was deleted during the run.")

    def labels(self, role: Role, values: Array | None = None, *, flat: bool = False) -> Labels:
        """Return the role's Labels layer, showing any `values`. A flat one is on every plane."""
        layer = self.find(role)
        if layer is not None and values is None:
            return layer
        data = np.zeros(self.source.data.shape[-2 if flat else 0 : self.source.ndim], np.uint8)
        if values is not None:
            data[...] = values.swapaxes(-2, -1) if self.read_first else values
        if layer is None:
            return self.viewer.add_labels(
                data, opacity=0.35, **drawing_settings(self.source, role.name, flat=flat)
            )
        layer.data = data
        return layer

    def vectors(self, role: Role, arrows: Array) -> Vectors:
        """Show (arrow, start or step, axis) in the role's Vectors layer."""
        if self.read_first:
            arrows = np.concatenate([arrows[..., :-2], arrows[..., :-3:-1]], axis=-1)
        if (layer := self.find(role)) is not None:
            layer.data = arrows
            return layer
        return self.viewer.add_vectors(
            arrows,
            edge_color=role.colour,
            edge_width=max(self.plane_shape) / 256,
            vector_style="arrow",
            **drawing_settings(self.source, role.name, flat=False),
        )

    def drawn(self, layer: Shapes | None) -> list[Drawn]:
        """List the shapes of any Shapes layer, whatever its transform."""
        found = []
        for vertices, kind in zip(layer.data, layer.shape_type, strict=True) if layer else ():
            points = np.array([self.to_source(layer, vertex) for vertex in vertices])
            on_one_plane = bool(self.stack) and layer is not None and layer.ndim > 2
            plane = self._nearest_plane(points[0]) if on_one_plane else None
            flat = points[:, :-3:-1] if self.read_first else points[:, -2:]
            found.append(Drawn(kind, _ellipse_outline(flat) if kind == "ellipse" else flat, plane))
        return found

    def draw(self, layer: Shapes, shapes: Sequence[Drawn]) -> None:
        """Replace what the layer holds."""
        data = []
        for _, points, plane in shapes:
            flat = points[:, ::-1] if self.read_first else points
            index = self.shown_plane if plane is None else plane
            world = (self.source.data_to_world((*index, *point)) for point in flat)
            data.append(np.array([layer.world_to_data(point) for point in world]))
        layer.selected_data = set()
        layer.data = []
        if data:
            layer.add(data, shape_type=[shape.kind for shape in shapes])

    def region(self, layer: Shapes | None) -> BoolArray | None:
        """Return the pixels inside the closed shapes, on any plane, or None if there are none."""
        closed = [shape for shape in self.drawn(layer) if shape.is_closed]
        if not closed:
            return None
        inside = np.asarray(np.any([self.filled(shape) for shape in closed], axis=0))
        if not inside.any():
            raise KspaceError(f"The shapes cover no pixel of {self.source.name}. Move them.")
        return inside

    def mask(self, layer: Shapes | Labels | None) -> BoolArray | None:
        """Return the pixels that any Shapes or Labels layer covers, or None if it is empty."""
        if not isinstance(layer, Labels):
            return self.region(layer)
        covered = self.painted(layer) != 0
        if not covered.any() and np.any(layer.data):
            raise KspaceError(f"{layer.name} covers no pixel of {self.source.name}. Move it.")
        return covered if covered.any() else None

    def filled(self, shape: Drawn) -> BoolArray:
        from skimage.draw import polygon2mask

        return np.asarray(polygon2mask(self.plane_shape, shape.points))

    def painted(self, layer: Labels) -> Array:
        """Return any Labels layer's values at the source's pixels, as (..., phase, read)."""
        source, values = self.source, np.asarray(layer.data)
        if layer.ndim > source.ndim:
            raise KspaceError(f"{layer.name} has more axes than {source.name}. Choose another.")
        corners = np.vstack([np.zeros(source.ndim), np.eye(source.ndim)])
        origin, *ends = (np.array(layer.world_to_data(source.data_to_world(c))) for c in corners)
        steps = (np.array(ends) - origin)[-layer.ndim :]
        shape = source.data.shape[-layer.ndim :]
        if values.shape != shape or origin.any() or not np.allclose(steps, np.eye(layer.ndim)):
            from scipy.ndimage import affine_transform

            values = affine_transform(values, steps.T, origin, shape, order=0, mode="grid-constant")
        return values.swapaxes(-2, -1) if self.read_first else values

    def to_source(self, layer: Layer, vertex: Array) -> Array:
        world = np.array(self.source.data_to_world((*self.shown_plane, 0, 0)))
        shared = min(layer.ndim, self.source.ndim)
        world[-shared:] = layer.data_to_world(vertex)[-shared:]
        return np.array(self.source.world_to_data(world))

    def _nearest_plane(self, point: Array) -> Shape:
        return tuple(
            np.clip(np.round(point[:-2]), 0, np.array(self.stack) - 1).astype(int).tolist()
        )


def drawing_settings(source: Image, role: str, *, flat: bool) -> dict[str, Any]:
    """Name and place a drawing on its source. A `flat` one shows on every plane."""
    settings = placement(source, source.data.shape[-2:])
    del settings["rgb"]
    if flat and source.ndim > 2:
        # Points are converted through world coordinates, so scale and offset are enough.
        settings = {k: settings[k][-2:] for k in ("scale", "translate", "axis_labels", "units")}
    return derived(source, role, {ROLE_KEY: (role, identity(source))}) | settings


@contextmanager
def tool_kept(viewer: ViewerModel) -> Iterator[None]:
    """Leave the user's drawing tool in their hand. napari takes it when a layer is added."""
    active = viewer.layers.selection.active
    mode = active.mode if isinstance(active, Shapes | Labels) else None
    yield
    if mode is not None and active in viewer.layers:
        viewer.layers.selection.active = active
        active.mode = mode


def add_under_drawings(viewer: ViewerModel, description: LayerData) -> Image:
    layers = viewer.layers
    place = len(layers)
    while place and isinstance(layers[place - 1], Shapes | Labels):
        place -= 1
    with tool_kept(viewer):
        layer = add_layer(viewer, description)
        layers.move(len(layers) - 1, place)
    return layer


def _ellipse_outline(corners: Array) -> Array:
    angles = np.linspace(0, 2 * np.pi, _ELLIPSE_POINTS, endpoint=False)[:, np.newaxis]
    first, second = (corners[1] - corners[0]) / 2, (corners[3] - corners[0]) / 2
    return np.asarray(corners.mean(axis=0) + np.cos(angles) * first + np.sin(angles) * second)
