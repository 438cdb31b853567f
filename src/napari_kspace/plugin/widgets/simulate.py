"""The Simulate widget."""

from collections.abc import Mapping
from functools import partial
from typing import ClassVar

import numpy as np
from napari.components import ViewerModel

from napari_kspace.core.result import Result
from napari_kspace.core.scan import Scan
from napari_kspace.engine.options import declared
from napari_kspace.physics.arrays import Shape
from napari_kspace.plugin.drawing import Canvas, Role
from napari_kspace.plugin.framing import framing_of
from napari_kspace.plugin.kspace.panel import preview_beside
from napari_kspace.plugin.sources import check_plain, with_image
from napari_kspace.plugin.viewer_setup import add_scan
from napari_kspace.plugin.widgets.controls import Choice, Field, check_box, named, row
from napari_kspace.plugin.widgets.frame import CorrectionWidget
from napari_kspace.plugin.widgets.presets import GROUPS, NO_PRESET, presets
from napari_kspace.plugin.widgets.preview_layer import PreviewLayer
from napari_kspace.plugin.widgets.shortening import ShorteningControls
from napari_kspace.simulation.artifacts import ARTIFACTS
from napari_kspace.simulation.phantoms import PhantomOptions, phantom

_COILS = (("1 coil", 1), ("8 coils", 8))


class SimulateWidget(CorrectionWidget):
    """Adds artifacts to a scan or a phantom. The source remains, as the truth."""

    family = ARTIFACTS
    drawings: ClassVar[Mapping[str, Role]] = {"fat": Role("fat")}
    groups = GROUPS

    def __init__(self, napari_viewer: ViewerModel) -> None:
        self._spectrum = PreviewLayer(napari_viewer)
        super().__init__(napari_viewer)
        self._picker.follows_simulations = False
        objects = next(o.choices for o in declared(PhantomOptions) if o.name == "name")
        self._object = Choice("phantom", "The object that Add phantom scans.", named(objects))
        self._coils = Choice("coils", "Its receive coils. SENSE needs several.", _COILS)
        add = self._button(
            "add_phantom", "Add phantom", "Add a clean scan to start from.", self._add_phantom
        )
        self._preset = Choice(
            "preset",
            "Set a typical case of one artifact, and preview it.",
            named(presets(np.ones((1, 1)))),
        )
        self._preset.gui_only = True
        self._preset.native.setMaxVisibleItems(len(self._preset.choices))
        self._shows_kspace = check_box(
            "show_kspace", "k-space", "Show the preview's k-space beside its image."
        )
        self._await_calls(add)
        self._object.min_width, self._coils.max_width = 130, 88
        self._source.insert(0, row(self._object, self._coils, add))
        self._source.append(choice := row(Field(self._preset), self._shows_kspace))
        choice.native.layout().setStretch(0, 1)
        self.add_output(
            shortening := ShorteningControls(self.canvas, self._guarded, self.start_tool)
        )
        shortening.visible = False
        self._preset.changed.connect(self._guarded(self._take_preset), max_args=0)
        self._shows_kspace.changed.connect(self._preview_again)
        self._form.edited.connect(self._open_groups_in_use)

    def on_result(self, result: Result, canvas: Canvas, plane: Shape | None) -> str:
        is_across_readout = result.scan.kspace.shape[-1] == 1
        if plane is not None and not is_across_readout and self._shows_kspace.value:
            is_new = not self._spectrum.is_shown
            layer = self._spectrum.show(preview_beside(canvas, result.scan, plane))
            if is_new:
                framing_of(self._viewer).fit([canvas.source, layer], crops=False)
        else:
            self._remove_kspace()
        if plane is None and result.report["changed"]:
            return f"In Compare, {canvas.source.name} is the truth."
        return ""

    def _end_preview(self) -> None:
        super()._end_preview()
        self._remove_kspace()

    def _on_failure(self) -> None:
        super()._on_failure()
        self._remove_kspace()

    def _remove_kspace(self) -> None:
        if self._spectrum.is_shown and self._picker.value is not None:
            framing_of(self._viewer).fit([self._picker.value])
        self._spectrum.remove()

    def _preview_again(self) -> None:
        self._previewed = None
        self._schedule_preview()

    def _take_preset(self) -> None:
        if self._picker.value is None:
            self._add_phantom()
            return
        check_plain((canvas := self.canvas()).source)
        image = np.abs(np.asarray(canvas.source.data[canvas.shown_plane]))
        self._form.reset(presets(image.T if canvas.read_first else image)[self._preset.value])
        for group in self._form.groups.values():
            group.switch.value = False
        self._open_groups_in_use()
        self._shows_kspace.value |= self._preset.value != NO_PRESET
        self._preview.value = self._preset.value != NO_PRESET

    def _open_groups_in_use(self) -> None:
        """No artifact may be switched on out of sight."""
        fields = self._form.fields.items()
        used = {o.name for o, f in fields if not o.array and f.control.value != o.default}
        for title, names in GROUPS.items():
            self._form.groups[title].switch.value |= not used.isdisjoint(names)

    def _add_phantom(self) -> None:
        name, coils = self._object.value, self._coils.value
        finish = partial(self._show_phantom, f"{name} phantom")
        self.start_tool(lambda *_: with_image(phantom(name, coils=coils)), finish)

    def _show_phantom(self, name: str, scan: Scan) -> str:
        layer = add_scan(self._viewer, scan, name)
        if self._preset.value != NO_PRESET:
            self._take_preset()
        return f"Added {layer.name}."
