"""Saves a scan or a result, with a choice of format, content and crop."""

from functools import partial
from pathlib import Path

import numpy as np
from magicgui.widgets import Widget
from napari.components import ViewerModel
from napari.layers import Image
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QDialog, QVBoxLayout

from napari_kspace.core.cropping import cropped_slices
from napari_kspace.core.errors import KspaceError
from napari_kspace.core.scan import Scan
from napari_kspace.engine.options import declared
from napari_kspace.io.options import WriteOptions
from napari_kspace.io.writing import WRITERS, content_for, write_drawn
from napari_kspace.plugin.sources import attached_scan, can_be_source
from napari_kspace.plugin.widgets.controls import Choice, Field, Group, Note, button, check_box, row
from napari_kspace.plugin.widgets.job import SavingPanel
from napari_kspace.plugin.widgets.option_form import tooltip_of
from napari_kspace.plugin.widgets.saving import ask_target
from napari_kspace.plugin.widgets.style import set_kind, set_tone
from napari_kspace.plugin.writer import drawings_to_save, subject_of

_CONTENTS = {"kspace": "k-space", "image": "magnitude image", "complex": "complex image"}
_FORMAT_NAMES = {
    "kspace": "napari-kspace",
    "nii": "NIfTI",
    "dcm": "DICOM",
    "tif": "TIFF",
    "mat": "MATLAB",
    "cfl": "BART",
    "npy": "NumPy",
    "mrd": "ISMRMRD",
    "mif": "MRtrix",
    "png": "Picture",
}
_CROPPED_ALONE = "A cropped file holds the scan alone, without its source and drawings."
_HOLDINGS = {"everything": "all, with source and drawings", "picture": "a labelled picture"}


def ask_and_save(owner: Widget, viewer: ViewerModel, jobs: SavingPanel) -> None:
    """Save the selected scan, or else the one on top."""
    if jobs.busy:
        return
    active = viewer.layers.selection.active
    for layer in (*[active] * (active is not None), *(x for x in viewer.layers[::-1] if x.visible)):
        if can_be_source(layer):
            if (scan := attached_scan(layer)) is None:
                raise KspaceError(f"{layer.name} is no scan. Use File > Save Selected Layers.")
            SaveDialog(owner, viewer, jobs, layer, scan).open()
            return
    raise KspaceError("There is nothing to save. Select a scan or a result in the layer list.")


def _formats() -> list[tuple[str, str]]:
    names = {ending: _FORMAT_NAMES.get(ending.split(".")[1], "") for ending in WRITERS}
    return [(f"{name} ({ending})", ending) for ending, name in names.items() if name]


def _is_oversampled(scan: Scan) -> bool:
    plane = scan.kspace.shape[-2:]
    is_wide = scan.geometry.cropped(np.empty(plane, bool)).shape != plane
    return is_wide or cropped_slices(scan).kspace.shape != scan.kspace.shape


class SaveDialog(QDialog):
    """Offers what `write` can put into each format, and says why it would refuse a choice."""

    def __init__(
        self, owner: Widget, viewer: ViewerModel, jobs: SavingPanel, layer: Image, scan: Scan
    ) -> None:
        super().__init__(owner.native)
        self._viewer, self._jobs, self._layer = viewer, jobs, layer
        self._subject = subject_of(scan, layer.metadata)
        tips = {option.name: tooltip_of(option) for option in declared(WriteOptions)}
        kinds = Choice("format", "The kind of file.", _formats())
        kinds.native.setMaxVisibleItems(len(WRITERS))
        content = Choice("content", tips["content"])
        crop = check_box("crop", "Crop to the displayed field of view", tips["crop"])
        crop.enabled = _is_oversampled(scan)
        save = button("save", "Save…", "Choose the file.", self._choose_file)
        set_kind(save, "main")
        self.form = Group(
            Note("", layer.name, "heading"),
            Field(kinds),
            Field(content),
            crop,
            obstacle := Note("obstacle"),
            row(button("", "Cancel", "Save nothing.", self.reject), save),
        )
        self.kind, self.content, self.crop, self.save = kinds, content, crop, save
        self._obstacle = obstacle
        set_tone(obstacle, "warning")
        QVBoxLayout(self).addWidget(self.form.native)
        self.setWindowTitle("Save")
        self.setMinimumWidth(420)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        kinds.changed.connect(self._offer_contents)
        for control in (content, crop):
            control.changed.connect(self._check)
        self._offer_contents()

    def _offer_contents(self) -> None:
        writer = WRITERS[self.kind.value]
        usual = content_for(Path(f"a{self.kind.value}"), self._subject, WriteOptions())
        words = (_HOLDINGS.get(writer.holds) or _CONTENTS.get(c, c) for c in writer.contents)
        self.content.offer(zip(words, writer.contents, strict=True), usual)
        self._check()

    def _check(self) -> None:
        chosen, obstacle = WriteOptions(content=self.content.value, crop=self.crop.value), ""
        try:
            content_for(Path(f"a{self.kind.value}"), self._subject, chosen)
        except KspaceError as error:
            obstacle = str(error)
        is_partial = self.crop.value and WRITERS[self.kind.value].holds == "everything"
        self._obstacle.say(obstacle or _CROPPED_ALONE * is_partial)
        self.save.enabled = not obstacle

    def _choose_file(self) -> None:
        ending, jobs = self.kind.value, self._jobs
        stem = "".join(c if c.isalnum() else "-" for c in self._layer.name.replace(" · ", "-"))
        if (answer := ask_target(self.form, "Save", stem, ending, f"*{ending}")) is None:
            return
        target, overwrite, _ = answer
        # They lie on the source, which a cropped file does not keep.
        drawings = () if self.crop.value else drawings_to_save(target, self._viewer, self._layer)
        options = {"content": self.content.value, "crop": self.crop.value, "overwrite": overwrite}
        write = partial(write_drawn, target, self._subject, drawings, **options)
        self.accept()
        jobs.save(lambda: f"Saved {write().name}.")
