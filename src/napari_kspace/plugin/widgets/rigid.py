"""The Rigid motion widget."""

from pathlib import Path

import numpy as np
from napari.components import ViewerModel
from qtpy.QtWidgets import QFileDialog, QHBoxLayout

from napari_kspace.core.arrays import Array, Shape
from napari_kspace.core.errors import KspaceError
from napari_kspace.core.fourier import frequencies
from napari_kspace.core.options import declared
from napari_kspace.core.result import Result
from napari_kspace.io.trace import write_trace
from napari_kspace.methods.rigid import RIGID
from napari_kspace.methods.rigid.known import KnownOptions
from napari_kspace.methods.rigid.projections import tight_outline
from napari_kspace.plugin.drawing import Canvas
from napari_kspace.plugin.sources import scan_loader
from napari_kspace.plugin.widgets.controls import button
from napari_kspace.plugin.widgets.frame import CorrectionWidget
from napari_kspace.plugin.widgets.plot import LinePlot

_ROI, _SUPPORT = "sharpness ROI", "support"
_CURVES = ("phase", "read", "rotation")


class RigidWidget(CorrectionWidget):
    """Corrects rigid motion, and plots its trace."""

    family = RIGID

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self._loaded: Array | None = None
        self._traces: Array | None = None
        self._plot = LinePlot(napari_viewer, "How the object moved, on the slice on show.")
        self._for_option = {
            "roi": button(
                "Draw ROI", "Measure sharpness only inside shapes.", self.guarded(self._draw_roi)
            ),
            "support": button(
                "Outline object",
                "Outline the slice on show in a Labels layer, which you can edit with the brush.",
                self.guarded(self._outline),
            ),
            "trace": button(
                "Load trace…",
                "Read a CSV file with the columns phase, read and rotation.",
                self.guarded(self._load),
            ),
        }
        self._save = button(
            "Save trace…", "Save the plotted trace.", self.guarded(self._save_trace)
        )
        row = QHBoxLayout()
        for control in (*self._for_option.values(), self._save):
            row.addWidget(control)
        self.tools.addLayout(row)
        self.tools.addWidget(self._plot)
        self._form.changed.connect(self._show_tools)
        self._picker.changed.connect(self._forget_traces)
        napari_viewer.dims.events.point.connect(self._plot_trace)
        self._show_tools()
        self._plot_trace()

    def drawn_options(self, canvas: Canvas) -> dict[str, object]:
        if self._form.takes("roi"):
            return {"roi": canvas.region(canvas.find(_ROI))}
        if self._form.takes("support") and (labels := canvas.find(_SUPPORT)) is not None:
            painted = canvas.painted(labels) > 0
            return {"support": painted if painted.any() else None}
        return {"trace": self._loaded}

    def on_result(self, result: Result, canvas: Canvas, plane: Shape | None) -> str:
        traces = result.extras.get("trace") if result.report["changed"] else None
        self._traces = None if traces is None else np.asarray(traces)
        self._plot_trace()
        return ""

    def _show_tools(self) -> None:
        for name, control in self._for_option.items():
            control.setVisible(self._form.takes(name))

    def _forget_traces(self) -> None:
        self._traces = None
        self._plot_trace()

    def _shown_trace(self) -> Array | None:
        if self._traces is None or self._picker.layer not in self._viewer.layers:
            return None
        # A preview holds one plane, whichever is on show.
        stack = self._traces.shape[:-2]
        shown = zip(self.canvas().shown_plane, stack, strict=False)
        return np.asarray(self._traces[tuple(min(at, size - 1) for at, size in shown)])

    def _plot_trace(self) -> None:
        trace, curves = self._shown_trace(), {}
        if trace is not None:
            names = _CURVES if trace[:, 2].any() else _CURVES[:2]
            curves = {
                name: (frequencies(len(trace)), trace[:, at]) for at, name in enumerate(names)
            }
        if curves or self._plot.curves:
            self._plot.plot(curves, "k-space line", "px, °" if "rotation" in curves else "px")
        self._save.setEnabled(trace is not None)

    def _draw_roi(self) -> None:
        layer = self.canvas().shapes(_ROI)
        layer.events.data.connect(self._schedule_preview)
        self._viewer.layers.selection.active = layer
        layer.mode = "add_rectangle"
        self._jobs.say("Draw around the part that should be sharp, with some background.")

    def _outline(self) -> None:
        canvas = self.canvas()
        scan = scan_loader(canvas.source, canvas.read_first, canvas.shown_plane)()
        layer = canvas.labels(_SUPPORT, tight_outline(scan.image().reshape(canvas.plane_shape)))
        layer.events.paint.connect(self._schedule_preview)
        self._jobs.say("Paint the support so that it covers the still object, and little else.")
        self._schedule_preview()

    def _load(self) -> None:
        name, _ = QFileDialog.getOpenFileName(self, "Load trace", "", "Traces (*.csv *.txt *.npy)")
        if name:
            self._loaded = None
            option = next(option for option in declared(KnownOptions) if option.name == "trace")
            self._loaded = np.asarray(option.checked(name))
            self._jobs.say(f"Loaded {self._loaded.shape[-2]} rows from {Path(name).name}.")
            self._schedule_preview()

    def _save_trace(self) -> None:
        if (trace := self._shown_trace()) is None:
            raise KspaceError("There is no trace yet. Preview or apply a correction first.")
        name, _ = QFileDialog.getSaveFileName(self, "Save trace", "trace.csv", "CSV (*.csv)")
        if name:
            write_trace(Path(name), trace, overwrite=True)  # the dialog has asked
            self._jobs.say(f"Saved {Path(name).name}.")
