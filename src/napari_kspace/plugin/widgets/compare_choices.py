"""The layers that the Compare widget works on."""

from dataclasses import dataclass

from napari.components import ViewerModel
from napari.layers import Image, Layer, Shapes
from psygnal import Signal

from napari_kspace.core.errors import KspaceError
from napari_kspace.engine.options import declared, option
from napari_kspace.plugin.drawing import Role
from napari_kspace.plugin.layers import LABEL_KEY, LINEAGE_KEY, ROLE_KEY, TRANSFORMS, lineage
from napari_kspace.plugin.sources import can_be_source
from napari_kspace.plugin.widgets.controls import Field, Folded, Group, check_box, row
from napari_kspace.plugin.widgets.option_form import OptionForm
from napari_kspace.plugin.widgets.pickers import NO_LAYER, NONE, LayerChoice, on_layers_changed

ROIS, NOISE = Role("compare", (Shapes,), "cyan"), Role("noise", (Shapes,), "orange")


@dataclass(frozen=True, kw_only=True)
class _NoiseOptions:
    coils: int | None = option(
        None,
        "How many coils were combined by a root sum of squares, which the SNR corrects for. By "
        "default, those of each scan, or 1 for an image that does not say.",
        limits=(1, 256),
    )


class CompareChoices(Group):
    """Moves to each new result. The reference is the scan behind it, until the user picks one."""

    edited = Signal()
    """Also when a chosen layer's pixels, shapes, name or place change."""

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self._picked_reference: Image | None = None
        self._watched: list[tuple[Layer, str]] = []
        self._compared: list[Image] = []
        self.layer = LayerChoice(viewer, _is_image, "layer", "The image to judge.")
        self.reference = LayerChoice(
            viewer, _is_image, "reference", "What to judge it against: its source, or the truth."
        )
        self.shapes = LayerChoice(
            viewer, ROIS.accepts, "shapes", "The layer with the line and the ROIs.", NONE
        )
        self.noise = LayerChoice(
            viewer, NOISE.accepts, "noise", "The layer with the ROIs in the background.", NONE
        )
        self._options = OptionForm(declared(_NoiseOptions))
        self._everything = check_box(
            "everything",
            "Include every image",
            "Compare all scans and results, such as several methods'.",
        )
        self.align = check_box(
            "align",
            "Align first",
            "Shift each image onto the reference before it is measured or subtracted.",
        )
        more = Folded(
            "more_options",
            "More options",
            "Show the layers that hold the ROIs, and how the images are compared.",
            Field(self.shapes, "ROIs and line"),
            Field(self.noise, "Noise ROIs"),
            self._options,
            row(self._everything, self.align),
        )
        super().__init__(Field(self.layer), Field(self.reference), more)
        self._options.edited.connect(self._on_choice)
        self.reference.changed.connect(self._on_reference_picked)
        for control in (self.layer, self.shapes, self.noise, self._everything, self.align):
            control.changed.connect(self._on_choice)
        on_layers_changed(viewer, self._on_layers_changed)
        self._on_layers_changed()

    def coils(self) -> int | None:
        count = self._options.values()["coils"]
        return count if isinstance(count, int) else None

    def images(self) -> list[Image]:
        """Return the reference, the layer, and any others, each once."""
        if self.layer.value is None:
            raise KspaceError(NO_LAYER)
        others = filter(_is_comparable, self.layer.layers) if self._everything.value else ()
        return list(dict.fromkeys([self.reference.value, self.layer.value, *others]))

    def _on_layers_changed(self) -> None:
        layers = self._viewer.layers
        images = [layer for layer in layers if _is_comparable(layer)]
        new = [layer for layer in images if layer not in self._compared]
        self._compared = images
        is_lost = self.layer.value not in layers or self.reference.value not in layers
        wanted = (new or (images if self.layer.value not in layers else []) or [None])[-1]
        self.layer.refresh(self.layer.value if wanted is None else wanted)
        if self._picked_reference not in layers:
            self._picked_reference = None
        is_automatic = self._picked_reference is None and bool(images) and (bool(new) or is_lost)
        self.reference.refresh(self._origin(images) if is_automatic else self.reference.value)
        drawn = [x for x in self.shapes.new_layers() if role_of(x) in (None, ROIS.name)]
        noisy = [x for x in self.noise.new_layers() if role_of(x) == NOISE.name]
        for picker, fresh in ((self.shapes, drawn), (self.noise, noisy)):
            # What was drawn for one scan would silently measure the next.
            suited = filter(self._suits, fresh) if new or picker.value not in layers else ()
            is_kept = picker.value in layers and (not new or self._suits(picker.value))
            picker.refresh(picker.value if is_kept else [None, *suited][-1])
        if self._in_use() != self._watched:
            self._on_choice()

    def _suits(self, shapes: Shapes | None) -> bool:
        if shapes not in self._viewer.layers:
            return False
        reference = self.reference.value
        is_ours = shapes is not None and LINEAGE_KEY in shapes.metadata
        return not is_ours or (reference is not None and lineage(shapes) == lineage(reference))

    def _origin(self, images: list[Image]) -> Image:
        """Return the scan that the chosen layer was made from. Other plugins' go by their names."""
        layer = self.layer.value
        sources = [x for x in images if lineage(x) == lineage(layer)]
        if len(sources) > 1 or LINEAGE_KEY in layer.metadata:
            return min(sources, key=lambda image: LABEL_KEY in image.metadata, default=images[0])
        sources = [image for image in images if layer.name.startswith(f"{image.name} · ")]
        return min(sources, key=lambda image: len(image.name), default=images[0])

    def _on_reference_picked(self) -> None:
        self._picked_reference = self.reference.value
        self._on_choice()

    def _in_use(self) -> list[tuple[Layer, str]]:
        layers = [
            *(self.images() if self.layer.layers else ()),
            self.shapes.value,
            self.noise.value,
        ]
        return [(layer, layer.name) for layer in layers if layer is not None]

    def _on_choice(self) -> None:
        before, self._watched = self._watched, self._in_use()
        for name in ("data", *TRANSFORMS):
            for layer, _ in before:
                getattr(layer.events, name).disconnect(self._on_layer_edited)
            for layer, _ in self._watched:
                getattr(layer.events, name).connect(self._on_layer_edited)
        self.edited.emit()

    def _on_layer_edited(self) -> None:
        self.edited.emit()


def role_of(shapes: Shapes) -> str | None:
    """Return what a widget made it for, or None if it is the user's own."""
    return str(shapes.metadata[ROLE_KEY][0]) if ROLE_KEY in shapes.metadata else None


def _is_image(layer: Layer) -> bool:
    return isinstance(layer, Image)


def _is_comparable(layer: Layer) -> bool:
    """Whether it is a scan, a result or a preview, and no map, view or difference."""
    if not isinstance(layer, Image) or layer.rgb or layer.multiscale:
        return False
    return can_be_source(layer) or layer.metadata.get(LABEL_KEY, "").endswith("preview")
