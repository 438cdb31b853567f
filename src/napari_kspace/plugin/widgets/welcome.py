"""The card that Correct shows in an empty viewer."""

from napari.components import ViewerModel
from qtpy.QtWidgets import QFileDialog

from napari_kspace.core.scan import Scan
from napari_kspace.io.reading import read
from napari_kspace.plugin.reader import add_read_scan
from napari_kspace.plugin.sources import with_image
from napari_kspace.plugin.widgets.cards import Card
from napari_kspace.plugin.widgets.controls import Note, button, row
from napari_kspace.plugin.widgets.job import JobPanel

_TEXT = (
    "Raw data, DICOM, NIfTI and plain arrays all serve. Each scan is examined as it opens, and "
    "what is wrong with it appears here."
)


class Welcome(Card):
    """Opens a first scan."""

    def __init__(self, viewer: ViewerModel, jobs: JobPanel) -> None:
        self._viewer, self._jobs = viewer, jobs
        choices = row(
            button("", "Open file…", "Open a scan of your own.", self._browse),
            button("", "Try a sample", "Open a simulated, accelerated scan.", self._open_sample),
        )
        choices.margins = (0, 6, 0, 0)
        super().__init__(Note("", "Open a scan", "heading"), Note("", _TEXT), choices)

    def _browse(self) -> None:
        if name := QFileDialog.getOpenFileName(self.native, "Open a scan")[0]:
            self._jobs.start(lambda *_: with_image(read(name)), self._add)

    def _add(self, scan: Scan) -> str:
        return f"Read {add_read_scan(self._viewer, scan).name}."

    def _open_sample(self) -> None:
        self._viewer.open_sample("napari-kspace", "accelerated")
