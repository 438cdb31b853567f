"""What every widget that works on a source layer has."""

from collections.abc import Callable

from napari.components import ViewerModel
from napari.layers import Image
from qtpy.QtWidgets import QWidget

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.scan import Scan
from napari_kspace.plugin.drawing import Canvas
from napari_kspace.plugin.layers import SCAN_KEY
from napari_kspace.plugin.sources import attached_scan
from napari_kspace.plugin.widgets.controls import form_layout, narrow_combo
from napari_kspace.plugin.widgets.job import JobPanel
from napari_kspace.plugin.widgets.picker import LayerPicker


class SourceWidget(QWidget):
    """The layer, its phase axis where it does not know it, and a job. A subclass lays them out."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__()
        self._viewer = napari_viewer
        self._picker = LayerPicker(napari_viewer)
        self._phase_axis = narrow_combo(
            "phase_axis",
            "The direction of phase encoding, which an ordinary image does not record.",
        )
        self._phase_axis.addItems(["vertical (rows)", "horizontal (columns)"])
        self._phase_row = QWidget(self)
        form_layout(self._phase_row).addRow("Phase axis", self._phase_axis)
        self._asked_about: Image | None = None
        self._jobs = JobPanel()
        self._picker.changed.connect(self._ask_phase_axis)
        self._ask_phase_axis()

    def canvas(self) -> Canvas:
        """Return the chosen layer, to draw on. Raises KspaceError if there is none."""
        layer = self._picker.required()
        scan = attached_scan(layer)
        if scan is None and layer != self._asked_about:  # its pixels were replaced
            self._ask_phase_axis()
        read_first = scan.geometry.read_first if scan else self._phase_axis.currentIndex() == 1
        return Canvas(self._viewer, layer, read_first)

    def choose(self, layer: Image, read_first: bool) -> None:
        """Take over the choice that was made in another widget."""
        self._picker.choose(layer)
        self._phase_axis.setCurrentIndex(int(read_first))

    def guarded(self, action: Callable[[], object]) -> Callable[[], None]:
        """Wrap a button's action, so that a KspaceError becomes the line of outcome."""

        def attempt() -> None:
            try:
                action()
            except KspaceError as error:
                self._jobs.fail(str(error))

        return attempt

    def _ask_phase_axis(self) -> None:
        layer = self._picker.layer
        if layer is not None and attached_scan(layer) is not None:
            layer = None
        self._asked_about = layer
        self._phase_row.setVisible(layer is not None)
        # A cropped or projected scan still lies as it did.
        if layer is not None and isinstance(scan := layer.metadata.get(SCAN_KEY), Scan):
            self._phase_axis.setCurrentIndex(int(scan.geometry.read_first))
