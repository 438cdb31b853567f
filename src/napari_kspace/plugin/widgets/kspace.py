"""The k-space widget."""

import math
import threading
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from magicgui.widgets import LineEdit
from napari.components import ViewerModel
from napari.layers import Labels

from napari_kspace.core.errors import CancelledError, KspaceError
from napari_kspace.core.provenance import Step
from napari_kspace.core.result import Result
from napari_kspace.core.scan import is_volume, single_plane
from napari_kspace.core.timing import NO_SHOT
from napari_kspace.engine.runner import Progress
from napari_kspace.methods.off_grid import OFF_GRID, reconstruct
from napari_kspace.methods.repair import REPAIR, repair
from napari_kspace.methods.repair.marks import BLANK, KEEP, MarkOptions
from napari_kspace.model.catalogue import OFF_GRID_STARTS
from napari_kspace.physics.arrays import Array, BoolArray, Shape
from napari_kspace.pipeline.findings import ARTIFACTS
from napari_kspace.plugin.drawing import Canvas, Role
from napari_kspace.plugin.framing import framing_of
from napari_kspace.plugin.kspace.description import describe_sample, shots_of
from napari_kspace.plugin.kspace.masking import masked_preview
from napari_kspace.plugin.kspace.panel import MARKS, KspacePanel, listed_lines, marked_samples
from napari_kspace.plugin.kspace.pictures import Part, Spectrum, image_picture
from napari_kspace.plugin.kspace.readouts import own_cells
from napari_kspace.plugin.layers import Cut, LayerData, styled
from napari_kspace.plugin.previews import Crossing, PreviewJob
from napari_kspace.plugin.sources import scan_loader
from napari_kspace.plugin.widgets.controls import (
    Choice,
    Field,
    Group,
    Note,
    check_box,
    named,
    row,
    timer,
)
from napari_kspace.plugin.widgets.frame import CorrectionWidget
from napari_kspace.plugin.widgets.names import in_widget_words

_SAMPLES, _LINES, _COLUMNS, _SHOTS = "samples", "whole lines", "whole columns", "whole shots"
_MOST_SEARCHED = 8
"""Of a larger stack, only the slice on show is searched for bad samples."""
_HOVER = "Point at k-space to see a sample's position, shot and time."
_REFILL = replace(
    REPAIR.method("refill"),
    title="Refill the marks",
    summary="Predicts the marked samples from their neighbours in all coils.",
    options=MarkOptions,
    prepare=None,
)
"""`refill` without the options and the preparation of its search for bad samples."""


class KspaceWidget(CorrectionWidget):
    """Shows k-space beside its image, which follows what is painted on it."""

    family = replace(REPAIR, methods=(_REFILL, BLANK, KEEP))
    drawings: ClassVar[Mapping[str, Role]] = {"bad": MARKS}

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self._panel: KspacePanel | None = None
        self._found = Note("found")
        self._coil = Choice("coil", "Whose k-space and image to show.", nothing="all coils")
        self._phase = check_box("phase", "Phase", "Show the phase, in place of the magnitude.")
        self._brush = Choice("brush", "What a stroke marks or erases.", named([_SAMPLES]))
        self._lines = LineEdit(
            name="lines", tooltip="The numbers of phase lines or spokes, from 0."
        )
        self._lines.native.setPlaceholderText("3, 10-14")
        self._sample = Note("sample", _HOVER, "quiet")
        self._sample.native.setMinimumHeight(4 * self._sample.native.fontMetrics().lineSpacing())
        self._lay_out_tools()
        self._soon = timer(self, self._guarded(self._open))
        for control in (self._picker, self._phase_axis):
            control.changed.connect(self._open_again)
        self._coil.changed.connect(self._show_part)
        self._phase.changed.connect(self._show_part)
        self._methods.choice.changed.connect(self._follow_marks)
        self._drawn["bad"].painted.connect(self._guarded(self._follow_brush))
        self._brush.changed.connect(self._guarded(self._take_brush), max_args=0)
        napari_viewer.cursor.events.position.connect(self._describe_sample)
        self._open_again()

    def drawn_option(self, name: str, canvas: Canvas) -> Array:
        return self._marks(canvas, canvas.shown_plane if self._preview.value else ())

    def _marks(self, canvas: Canvas, index: Shape) -> Array:
        if (layer := self._drawn["bad"].value) is None:
            return np.zeros(canvas.plane_shape, bool)  # With None, repair would search by itself.
        return marked_samples(canvas, layer, index)

    def _lay_out_tools(self) -> None:
        paint = self._button("paint", "Paint", "Paint on k-space. Ctrl+Z undoes.", self._take_brush)
        erase = self._button("erase", "Erase", "Rub marks out.", partial(self._take_brush, "erase"))
        mark = self._button("mark_lines", "Mark", "Mark these phase lines.", self._mark_lines)
        clear = self._button("clear_marks", "Clear", "Remove all marks.", self._clear)
        self._copy = self._button(
            "copy_marks", "Copy to all", "Add this slice's marks to the others.", self._copy_marks
        )
        find = self._button(
            "find_bad", "Find bad", "Mark the samples that Repair would replace.", self._find
        )
        self._source.append(row(Field(self._coil), self._phase))
        self.add_tool(
            Group(
                Field(self._brush),
                row(find, paint, erase),
                row(Field(self._lines), mark),
                row(self._copy, clear),
            )
        )
        self.add_output(Group(self._found, self._sample))

    def _on_front_changed(self) -> None:
        self._open_again()

    def _open_again(self) -> None:
        """Hide the last layer's k-space, and show the chosen one's if the dock is in front."""
        panel, self._panel, self._sample.value = self._panel, None, _HOVER
        self._found.say("")
        if panel is not None:
            self._end_preview()
            for layer in panel.layers:
                layer.visible = False
            if (marks := panel.canvas.find(MARKS)) is not None:
                marks.mode = "pan_zoom"
            if not self._is_in_front and panel.canvas.source in self._viewer.layers:
                framing_of(self._viewer).fit([panel.canvas.source])
                if self._viewer.layers.selection.active in panel.layers:
                    self._viewer.layers.selection.active = panel.canvas.source
        self._soon.start(0)  # later, since napari may be adding a layer

    def _open(self) -> None:
        if not self._is_in_front or self._picker.value is None:
            return
        canvas = self.canvas()
        load = scan_loader(canvas.source, canvas.read_first)
        self._jobs.start(lambda *_: Spectrum(load()), partial(self._show, canvas))

    def _show(self, canvas: Canvas, spectrum: Spectrum) -> str:
        canvas.check_unchanged()
        if not self._is_in_front:
            return ""
        scan, is_new = spectrum.scan, canvas.find(MARKS) is None
        coils = range(scan.kspace.shape[-3] if scan.kspace.shape[-3] > 1 else 0)
        self._coil.offer([(f"coil {at}", at) for at in coils], self._coil.value)
        brushes = [_SAMPLES, _LINES, _COLUMNS, *([] if scan.shots is None else [_SHOTS])]
        self.family = OFF_GRID if scan.off_grid else type(self).family
        brushes = brushes[:1] if scan.off_grid else brushes
        self._brush.offer(named(brushes), self._brush.value)
        self._copy.enabled = bool(canvas.stack) and not is_volume(scan)
        self._panel = panel = KspacePanel(canvas, spectrum)
        panel.show(self._part())
        self._take_brush()
        framing_of(self._viewer).fit([canvas.source, *panel.layers], crops=False)
        if is_new:
            self._find()
            return "Looking for bad samples…"
        self._follow_marks()
        return "Working…"

    def _required_panel(self) -> KspacePanel:
        canvas, panel = self.canvas(), self._panel
        if panel is None or panel.canvas != canvas or panel.spectrum.shape != canvas.shape:
            self._open_again()
            raise KspaceError("k-space is not on show yet. Try again in a moment.")
        return panel

    def _part(self) -> Part:
        return Part(self._coil.value, self._phase.value)

    def _show_part(self) -> None:
        if self._panel is not None and self._panel.canvas.source in self._viewer.layers:
            self._panel.show(self._part())
            self._previewed = None
            self._follow_marks()

    def _follow_marks(self) -> None:
        if self._panel is not None:
            self._preview.value = True
            self._schedule_preview()

    def _follow_brush(self) -> None:
        """Start at once, so that the image is computed while napari draws the stroke."""
        self._follow_marks()
        if self._panel is not None and not self._jobs.busy:
            self._refresh_preview()

    def _preview_job(self, step: Step, canvas: Canvas, at: Crossing) -> PreviewJob:
        in_full = super()._preview_job(step, canvas, at)
        if step.method == _REFILL.name or self.family is OFF_GRID:
            return in_full
        load = scan_loader(canvas.source, canvas.read_first, at.plane)
        marked = np.asarray(step.options["bad"])
        return lambda *control: masked_preview(load(), step.method, marked) or in_full(*control)

    def _layer_of(self, result: Result, canvas: Canvas, cut: Cut | None) -> LayerData:
        values, settings, kind = super()._layer_of(result, canvas, cut)
        part = Part() if cut is None else self._part()
        index = canvas.shown_plane if cut is None else (0,) * len(canvas.stack)
        image, style = image_picture(result.scan, index, part)
        settings = styled(settings, {} if part == Part() else style)
        if cut is not None:
            values = result.scan.geometry.in_source_order(image).reshape(values.shape)
        return values, settings, kind

    def _take_brush(self, mode: str = "paint") -> None:
        panel = self._required_panel()
        if len(panel.layers) < 2:
            panel.show(self._part())
        self._drawn["bad"].value = marks = panel.marks()
        # A layer outlives the widget that painted on it.
        callbacks = marks.mouse_drag_callbacks
        others = (c for c in callbacks if getattr(c, "__func__", None) is not type(self)._on_stroke)
        callbacks[:] = [self._on_stroke, *others]
        marks.brush_size = panel.brush_size if self._brush.value == _SAMPLES else 1
        panel.canvas.start_drawing(marks, mode)

    def _on_stroke(self, layer: Labels, event: Any) -> Iterator[None]:
        """Widen each sample that the brush passes to its line, column or shot."""
        panel = self._panel
        if panel is None or self._brush.value == _SAMPLES or layer.mode not in ("paint", "erase"):
            return
        sample = panel.sample_at(event.position)
        while event.type != "mouse_release":
            yield  # napari's brush then starts its stroke, so that one undo takes back both.
            last, sample = sample, panel.sample_at(event.position)
            if ends := [end for end in (last, sample) if end is not None]:
                chosen = self._swept(panel, ends[0], ends[-1])
                panel.paint(chosen, int(layer.mode == "paint"), panel.canvas.shown_plane)

    def _swept(self, panel: KspacePanel, start: Shape, end: Shape) -> BoolArray:
        lines, columns = (slice(min(at), max(at) + 1) for at in zip(start, end, strict=True))
        chosen = np.zeros(panel.canvas.plane_shape, bool)
        chosen[(slice(None), columns) if self._brush.value == _COLUMNS else lines] = True
        shots = shots_of(panel.spectrum.scan, panel.canvas.shown_plane)
        if self._brush.value == _SHOTS and shots is not None:
            chosen[np.isin(shots, shots[lines]) & (shots != NO_SHOT)] = True
        return chosen

    def _paint(self, chosen: BoolArray, label: int, index: Shape | None = None) -> None:
        panel = self._required_panel()
        self._drawn["bad"].value = panel.marks()
        panel.paint(chosen, label, index)

    def _mark_lines(self) -> None:
        canvas = self.canvas()
        chosen = np.zeros(canvas.plane_shape, bool)
        if off_grid := self._required_panel().spectrum.scan.off_grid:
            readouts = listed_lines(self._lines.value, off_grid.samples.shape[-2])
            chosen = own_cells(off_grid, canvas.shown_plane, readouts)
        else:
            chosen[listed_lines(self._lines.value, len(chosen))] = True
        self._paint(chosen, 1, canvas.shown_plane)

    def _clear(self) -> None:
        self._paint(marked_samples(self.canvas(), self._required_panel().marks()), 0)

    def _copy_marks(self) -> None:
        canvas = self.canvas()
        self._paint(self._marks(canvas, canvas.shown_plane), 1)

    def _find(self) -> None:
        panel = self._required_panel()
        canvas, scan = panel.canvas, panel.spectrum.scan
        if scan.off_grid:
            self._find_readouts(panel, canvas.shown_plane)
            return
        index = canvas.shown_plane if math.prod(canvas.stack) > _MOST_SEARCHED else None

        def work(progress: Progress, cancel: threading.Event) -> Result | str:
            try:
                searched = scan if index is None else single_plane(scan, index)
                return repair(searched, progress=progress, cancel=cancel)
            except CancelledError:
                raise
            except KspaceError as error:  # The user can still paint.
                return str(error)

        self._stop_previewing()
        if not self._jobs.busy:
            self._jobs.start(work, partial(self._mark_found, panel, index))

    def _find_readouts(self, panel: KspacePanel, index: Shape) -> None:
        scan = panel.spectrum.scan
        only: dict[str, Any] = {name: name == "corrupted_lines" for name in OFF_GRID_STARTS}

        def work(progress: Progress, cancel: threading.Event) -> Result:
            return reconstruct(single_plane(scan, index), progress=progress, cancel=cancel, **only)

        def mark(found: Result) -> str:
            if panel is not self._panel or scan.off_grid is None:
                return ""
            bad = np.flatnonzero(np.asarray(found.extras.get("rejected", ())))
            self._paint(own_cells(scan.off_grid, index, bad), 1, index)
            notes = found.report["notes"] if len(bad) else ["No readout of this slice stands out."]
            self._found.say(" ".join([*notes, "A mark stands for each readout through it."]))
            self._follow_marks()
            return "Working…"

        self._stop_previewing()
        if not self._jobs.busy:
            self._jobs.start(work, mark)

    def _mark_found(self, panel: KspacePanel, index: Shape | None, found: Result | str) -> str:
        if panel is not self._panel:
            return ""
        notes = [found] if isinstance(found, str) else found.report["notes"]
        if not isinstance(found, str) and found.report["metrics"]:
            replaced = np.asarray(found.extras["replaced"])
            self._paint(replaced if index is None else replaced[(0,) * len(index)], 1, index)
            names = [name for name in ARTIFACTS if name in found.report["metrics"]]
            notes = [
                f"Found: {', '.join(ARTIFACTS[name].title for name in names)}.",
                f"Marked the {replaced.sum()} samples that Repair would replace.",
            ]
            if {"zipper", "offset"} & set(names):
                notes.append("A zipper or an offset is in every sample: remove it in Repair.")
        if index is not None:
            notes = [*notes, "Only the slice on show was searched."]
        if is_volume(panel.spectrum.scan):
            notes = [*notes, "The slider steps through partitions. Marks hold for them all."]
        self._found.say(in_widget_words(" ".join(notes)))
        self._follow_marks()
        return "Working…"

    def _describe_sample(self) -> None:
        if (panel := self._panel) is not None and panel.spectrum.shape == panel.canvas.shape:
            sample = panel.sample_at(self._viewer.cursor.position)
            index = panel.canvas.shown_plane
            self._sample.value = (
                describe_sample(panel.spectrum, index, *sample) if sample else _HOVER
            )
