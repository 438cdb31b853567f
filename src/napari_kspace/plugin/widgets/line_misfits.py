"""Each line's misfit against time, where a click rejects or restores a line."""

from collections.abc import Mapping
from functools import partial
from typing import ClassVar

import numpy as np
from napari.components import ViewerModel

from napari_kspace.core.result import Result
from napari_kspace.physics.arrays import Array, Shape
from napari_kspace.plugin.drawing import Canvas
from napari_kspace.plugin.widgets.frame import CorrectionWidget
from napari_kspace.plugin.widgets.plot import LinePlot

_HINT = "Each line's misfit, on the slice on show. Click a line to reject or restore it."
_OPTIONS = ("reject_lines", "restore_lines")
_REACH = 0.015  # of the plot's width, within which a click takes the highest peak


class LinesWidget(CorrectionWidget):
    """A correction whose result has values for each line."""

    by_line: ClassVar[tuple[str, ...]] = ("time", "misfit", "rejected")

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self._lines: dict[Shape, Mapping[str, Array]] = {}
        self._misfits = LinePlot(napari_viewer, _HINT, "misfits")
        self._misfits.clicked.connect(self._on_click)
        self.add_output(self._misfits)
        self._picker.changed.connect(self._forget_lines)
        napari_viewer.dims.events.point.connect(self._plot_lines)

    def on_result(self, result: Result, canvas: Canvas, plane: Shape | None) -> str:
        self._lines = {}
        # The user may have moved to another layer during the run.
        if canvas.source == self._picker.value and "time" in result.extras:
            names = [name for name in self.by_line if name in result.extras]
            values = {name: np.asarray(result.extras[name]) for name in names}
            for index in np.ndindex(values["time"].shape[:-1]):
                self._lines[index if plane is None else plane] = {
                    n: values[n][index] for n in names
                }
        self._plot_lines()
        return ""

    def _forget_lines(self) -> None:
        self._lines = {}
        self._plot_lines()

    def _shown_lines(self) -> tuple[Mapping[str, Array], Array]:
        """Return the values of the slice on show, and its measured rows in time order."""
        is_there = self._lines and self._picker.value in self._viewer.layers
        lines = self._lines.get(self.canvas().shown_plane, {}) if is_there else {}
        times = lines.get("time", np.zeros(0))
        return lines, np.argsort(times)[np.count_nonzero(times < 0) :]

    def _plot_lines(self) -> None:
        lines, rows = self._shown_lines()
        if "misfit" in lines and np.isfinite(lines["misfit"][rows]).any():
            times = lines["time"][rows]
            # One gross line would flatten all others.
            curves = {"misfit": (times, np.log10(1 + 9 * lines["misfit"][rows].clip(0)))}
            marks = {"rejected": times[lines["rejected"][rows]]}
            self._misfits.plot(curves, "time, in lines", "above 1 stands out", marks)
        elif self._misfits.curves:
            self._misfits.plot({}, "", "")

    def _on_click(self, time: float) -> None:
        self._guarded(partial(self._toggle_line, time))()

    def _toggle_line(self, time: float) -> None:
        if not self._methods.takes(_OPTIONS[0]):
            return
        lines, rows = self._shown_lines()
        distances = np.abs(lines["time"][rows] - time)
        near = rows[distances <= max(distances.min(), _REACH * len(rows))]
        near = near[lines["rejected"][near]] if lines["rejected"][near].any() else near
        line = near[np.nan_to_num(lines["misfit"][near]).argmax()]
        self._form.values()  # raises for text that is no list of numbers
        rejected, restored = (set(self._form.controls(name)[0].value or ()) for name in _OPTIONS)
        if line in rejected | restored:
            rejected, restored = rejected - {line}, restored - {line}
        else:
            (restored if lines["rejected"][line] else rejected).add(line)
        for name, chosen in zip(_OPTIONS, (rejected, restored), strict=True):
            self._form.controls(name)[0].value = sorted(chosen) or None
        self._preview.value = True
