"""The Rigid motion widget."""

import threading
from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from napari.components import ViewerModel
from napari.layers import Labels, Shapes

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.result import Result
from napari_kspace.core.scan import magnitude
from napari_kspace.engine.runner import Progress
from napari_kspace.io.trace import write_trace
from napari_kspace.methods.rigid import RIGID
from napari_kspace.methods.rigid.projections import tight_outline
from napari_kspace.physics.arrays import Array, BoolArray, Shape
from napari_kspace.plugin.drawing import Canvas, Role
from napari_kspace.plugin.sources import scan_loader
from napari_kspace.plugin.widgets.job import ticker
from napari_kspace.plugin.widgets.line_misfits import LinesWidget
from napari_kspace.plugin.widgets.plot import LinePlot
from napari_kspace.plugin.widgets.saving import ask_target

_SUPPORT = Role("support", (Labels, Shapes))
_CURVES = ("phase", "read")


class RigidWidget(LinesWidget):
    """Corrects rigid motion, and plots its trace."""

    family = RIGID
    drawings: ClassVar[Mapping[str, Role]] = {"roi": Role("sharpness ROI"), "support": _SUPPORT}
    by_line = ("trace", "motion", "phase_error", *LinesWidget.by_line)
    prominent = ("trace", "expansion")

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self._has_moved = False
        self._plot = LinePlot(napari_viewer, "How the object moved, on the slice on show.")
        roi = self._button(
            "draw_roi", "Draw ROI", "Measure sharpness only inside shapes.", self._draw_roi
        )
        outline = self._button(
            "outline_object",
            "Outline object",
            "Outline each slice in a Labels layer, which you can edit with the brush.",
            self._outline,
        )
        self._save = self._button(
            "save_trace", "Save trace…", "Save the plotted trace.", self._save_trace
        )
        self.add_tool(roi, "roi")
        self.add_tool(outline, "support")
        self.add_output(self._plot)
        self.add_output(self._save)
        self._plot_lines()

    def on_result(self, result: Result, canvas: Canvas, plane: Shape | None) -> str:
        self._has_moved = bool(result.report["changed"])
        return super().on_result(result, canvas, plane)

    def _shown_trace(self) -> Mapping[str, Array] | None:
        lines = self._shown_lines()[0]
        return lines if self._has_moved and "trace" in lines else None

    def _plot_lines(self) -> None:
        super()._plot_lines()
        lines, curves, units, rejected = self._shown_trace(), {}, ["px"], np.zeros(0)
        if lines is not None:
            order = self._shown_lines()[1]
            times, values = lines["time"][order], lines["motion"][order].T
            curves = {name: (times, y) for name, y in zip(_CURVES, values, strict=False)}
            for name, y, unit in (
                ("rotation", values[2], "°"),
                ("phase error", lines["phase_error"][order], "rad"),
            ):
                if y.any():
                    curves[name] = times, y
                    units.append(unit)
            rejected = times[lines["rejected"][order]]
        if curves or self._plot.curves:
            self._plot.plot(curves, "time, in lines", ", ".join(units), {"rejected": rejected})
        self._save.enabled = self._save.visible = lines is not None

    def _draw_roi(self) -> None:
        self.draw_boxes("roi", "Draw around the part that should be sharp, with some background.")

    def _outline(self) -> None:
        canvas = self.canvas()
        load = scan_loader(canvas.source, canvas.read_first)

        def work(progress: Progress, cancel: threading.Event) -> BoolArray:
            images, tick = magnitude(load()), ticker(progress, cancel)
            supports = np.zeros(images.shape, bool)
            indices = list(np.ndindex(images.shape[:-2]))
            for done, index in enumerate(indices):
                tick(done / len(indices))
                supports[index] = tight_outline(np.asarray(images[index]))
            return supports

        def finish(supports: BoolArray) -> str:
            canvas.check_unchanged()
            self._drawn["support"].value = canvas.labels(_SUPPORT, supports)
            return "Paint the support so that it covers the still object, and little else."

        self.start_tool(work, finish)

    def _save_trace(self) -> None:
        if (lines := self._shown_trace()) is None:
            raise KspaceError("There is no trace yet. Preview or apply a correction first.")
        if answer := ask_target(self, "Save trace", "trace", ".csv", "CSV (*.csv)"):
            target, overwrite, _ = answer
            write_trace(target, lines["trace"], overwrite)
            self._jobs.say(f"Saved {target.name}.")
