"""The Compare widget."""

import threading
from functools import partial

from napari.components import ViewerModel
from napari.layers import Image, Shapes
from qtpy.QtGui import QGuiApplication

from napari_kspace.core.errors import KspaceError
from napari_kspace.engine.runner import Progress
from napari_kspace.io.text import write_text
from napari_kspace.physics.arrays import Array
from napari_kspace.plugin.comparison.difference_layer import difference_layer
from napari_kspace.plugin.comparison.measures import WHOLE, Comparison, compare, difference
from napari_kspace.plugin.comparison.pictures import (
    Picture,
    check_slices_shown,
    millimetres_per_unit,
)
from napari_kspace.plugin.comparison.quality import standard_rois
from napari_kspace.plugin.comparison.table import as_clipboard_text, as_csv
from napari_kspace.plugin.drawing import Canvas, Drawn, Role, tool_kept
from napari_kspace.plugin.framing import framing_of
from napari_kspace.plugin.layers import add_layer
from napari_kspace.plugin.widgets.compare_choices import NOISE, ROIS, CompareChoices, role_of
from napari_kspace.plugin.widgets.controls import row, set_quietly, timer, toggle
from napari_kspace.plugin.widgets.job import ticker
from napari_kspace.plugin.widgets.panel import Panel
from napari_kspace.plugin.widgets.plot import LinePlot
from napari_kspace.plugin.widgets.roi_table import QUALITY, STATISTICS, RoiTable
from napari_kspace.plugin.widgets.saving import ask_target
from napari_kspace.plugin.widgets.side_by_side import SideBySide, number_rois

_DELAY_MS = 80
"""While a shape or a slider is dragged, measuring waits for a pause this long."""


class CompareWidget(Panel):
    """Compares layers by their difference, side by side, along a line and in regions."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self._shown: Comparison | None = None
        self._is_closed = False
        self._choices = CompareChoices(napari_viewer)
        self._plot = LinePlot(napari_viewer, "Each layer's intensity along the last line drawn.")
        self._table = RoiTable(
            name="table",
            tooltip="Each layer in each ROI, on the slice on show.",
            columns=STATISTICS,
        )
        self._quality = RoiTable(
            name="quality", tooltip="Each ROI as a signal, against the noise ROIs.", columns=QUALITY
        )
        self._delay = timer(self, self._guarded(self._measure))
        # Later, since the layers cannot be put back while napari is changing them.
        self._ending = timer(self, self._end_side_by_side)
        self._grid = SideBySide(napari_viewer, partial(self._ending.start, 0))
        self._beside = toggle(
            "side_by_side",
            "Side by side",
            "Show the layers next to each other, until pressed again.",
            self._arrange,
        )
        subtract = self._button(
            "difference", "Difference", "Add the layer minus the reference.", self._add_difference
        )
        line = self._button(
            "draw_line",
            "Draw line",
            "Drag a line, to plot the layers along it.",
            partial(self._draw, "add_line"),
        )
        region = self._button(
            "draw_roi",
            "Draw ROI",
            "Drag a rectangle, to measure the layers in it. Ellipses and polygons count too.",
            partial(self._draw, "add_rectangle"),
        )
        noise = self._button(
            "draw_noise",
            "Draw noise ROI",
            "Drag a rectangle over the background for the SNR, or four for the ghost ratio too.",
            partial(self._draw, "add_rectangle", NOISE),
        )
        place = self._button(
            "place_rois",
            "Measure SNR, ghosts and uniformity",
            "Place a signal ROI in the object and four noise ROIs around it, for you to move.",
            self._place_rois,
        )
        self._copy = self._button(
            "copy", "Copy", "Copy the figures, for a spreadsheet.", self._copy_rows
        )
        self._save = self._button(
            "save_csv", "Save CSV…", "Save the figures, at full precision.", self._save_csv
        )
        self._lay_out(
            self._choices,
            row(self._beside, subtract),
            row(line, region, noise),
            self._plot,
            self._quality,
            self._table,
            main=place,
            footer=[place, row(self._copy, self._save)],
        )
        self._jobs.cancelled.connect(self._clear)
        self._jobs.failed.connect(self._clear)
        self._choices.edited.connect(self._schedule)
        dims = napari_viewer.dims.events
        for event in (dims.point, dims.order, dims.ndisplay):
            event.connect(self._schedule)
        self._guarded(self._measure)()

    def _on_closed(self) -> None:
        self._is_closed = True
        self._delay.stop()
        self._end_side_by_side()

    def _on_front_changed(self) -> None:
        if self._is_in_front:
            self._is_closed = False
            self._schedule()

    def _schedule(self) -> None:
        if not self._is_closed:
            self._jobs.stop()
            self._save.enabled = self._copy.enabled = False
            self._delay.start(_DELAY_MS)

    def _pictures(self, images: list[Image]) -> list[Picture]:
        check_slices_shown(self._viewer)
        point, coils = tuple(self._viewer.dims.point), self._choices.coils()
        return [Picture.of(image, point, coils) for image in images]

    def _measure(self) -> None:
        self._shown = None
        images = self._choices.images()
        pictures = self._pictures(images)
        shapes, noise = self._choices.shapes.value, self._choices.noise.value
        if shapes is not None:
            number_rois(shapes)
        if self._beside.value and not self._ending.isActive():
            self._grid.show(images, shapes)
        elif self._is_in_front:
            for role, layer in ((NOISE, noise), (ROIS, shapes)):
                if layer is not None and layer == role.find(self._viewer, images[0]):
                    self._keep_above(layer, images)
        canvas = Canvas(self._viewer, images[0], read_first=False)
        index, drawn, margins = canvas.shown_plane, canvas.drawn(shapes), canvas.drawn(noise)
        align = self._choices.align.value

        def work(progress: Progress, cancel: threading.Event) -> Comparison:
            return compare(pictures, index, drawn, margins, ticker(progress, cancel), align=align)

        self._jobs.start(work, self._show, quietly=True)

    def _keep_above(self, shapes: Shapes, images: list[Image]) -> None:
        layers = self._viewer.layers
        if layers.index(shapes) < (top := max(map(layers.index, images))):
            with tool_kept(self._viewer):
                layers.move(layers.index(shapes), top + 1)

    def _clear(self) -> None:
        if self._shown is None:
            self._show(None)

    def _show(self, shown: Comparison | None) -> str:
        """Replace the plot and the table, so that no figure outlives its layers."""
        self._shown = shown
        rows, curves, labels = (shown.rows, shown.profiles, shown.labels) if shown else ([], {}, {})
        self._table.show_rows(rows, labels)
        self._quality.show_rows([row for row in rows if row.roi != WHOLE], labels)
        self._plot.plot(curves, self._distance_label(), "Intensity", labels=labels)
        self._save.enabled = self._copy.enabled = shown is not None
        if shown is None:
            return ""
        if len(labels) == 1 and len(rows) == 1 and not curves:
            return "The layer is its own reference. Measure it alone, or choose another."
        is_bare = not shown.profiles and len({row.roi for row in shown.rows}) == 1
        hint = "Draw a line for a profile, or an ROI for more rows." if is_bare else ""
        if len({row.roi for row in rows}) > 1 and self._choices.noise.value is None:
            hint = "For the SNR, draw a noise ROI too."
        return " ".join(filter(None, [*shown.notes, hint]))

    def _distance_label(self) -> str:
        layer = self._choices.reference.value
        if layer is None:
            return "Distance"
        return f"Distance ({'mm' if millimetres_per_unit(layer) == 1 else f'{layer.units[-1]:~}'})"

    def _add_difference(self) -> None:
        reference, layer = self._choices.images()[0], self._choices.layer.value
        if layer == reference:
            raise KspaceError("The layer is its own reference. Choose two different layers.")
        index = Canvas(self._viewer, reference, read_first=False).shown_plane
        picture, subtracted = self._pictures([layer, reference])
        values = difference(picture, subtracted, index, align=self._choices.align.value)
        added = add_layer(self._viewer, difference_layer(values, index, layer, reference))
        self._jobs.say(f"Added {added.name}. Black is no difference.")

    def _drawing_layer(self, canvas: Canvas, role: Role) -> Shapes:
        """Return the chosen layer for a role, unless its shapes mean something else."""
        picker = self._choices.noise if role is NOISE else self._choices.shapes
        if picker.value is None or role_of(picker.value) not in (None, role.name):
            picker.value = canvas.shapes(role)
        picker.value.visible = True
        return picker.value

    def _draw(self, mode: str, role: Role = ROIS) -> None:
        canvas = Canvas(self._viewer, self._choices.images()[0], read_first=False)
        was_beside = self._beside.value
        self._end_side_by_side()
        canvas.start_drawing(self._drawing_layer(canvas, role), mode)
        self._beside.value = was_beside and role is ROIS

    def _place_rois(self) -> None:
        images = self._choices.images()
        canvas = Canvas(self._viewer, images[0], read_first=False)
        picture, index = self._pictures(images)[0], canvas.shown_plane

        def draw(placed: tuple[Array, list[Array]]) -> str:
            canvas.check_unchanged()
            self._end_side_by_side()
            # Into our own layers, since what they held is replaced.
            self._choices.noise.value, self._choices.shapes.value = map(
                canvas.shapes, (NOISE, ROIS)
            )
            for role, ellipses in ((NOISE, placed[1]), (ROIS, [placed[0]])):
                layer = self._drawing_layer(canvas, role)
                lines = [shape for shape in canvas.drawn(layer) if not shape.is_closed]
                canvas.draw(layer, [*(Drawn.ellipse(e[0], e[1], None) for e in ellipses), *lines])
                canvas.start_drawing(layer, "select")
            framing_of(self._viewer).fit([canvas.source, self._choices.noise.value])
            self._schedule()
            return ""

        self._delay.stop()
        self._jobs.start(lambda *_: standard_rois(picture.plane(index).pixels), draw)

    def _arrange(self) -> None:
        if not self._beside.value:
            self._grid.end()
            return
        try:
            self._grid.show(self._choices.images(), self._choices.shapes.value)
        except KspaceError as error:
            set_quietly(self._beside, False)
            self._jobs.say(str(error))

    def _end_side_by_side(self) -> None:
        self._beside.value = False

    def _copy_rows(self) -> None:
        if self._shown is not None and (clipboard := QGuiApplication.clipboard()) is not None:
            clipboard.setText(as_clipboard_text(self._shown))
            self._jobs.say("Copied the figures.")

    def _save_csv(self) -> None:
        shown = self._shown
        target = ask_target(self, "Save the table", "compare", ".csv", "CSV (*.csv)")
        if target and shown is not None:
            write_text(target.path, as_csv(shown), target.may_replace)
            self._jobs.say(f"Saved {target.path.name}.")
