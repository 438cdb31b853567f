"""The Inspect widget."""

from functools import partial
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog

from napari_kspace.core.lazy import Stack
from napari_kspace.core.provenance import Origin
from napari_kspace.core.scan import Scan
from napari_kspace.engine.options import declared
from napari_kspace.io.options import ReadOptions
from napari_kspace.io.reading import read
from napari_kspace.physics.arrays import shape_text
from napari_kspace.plugin.coil_views import Coils, coils_of
from napari_kspace.plugin.directions import ScreenView, as_seen
from napari_kspace.plugin.drawing import Canvas
from napari_kspace.plugin.framing import framing_of
from napari_kspace.plugin.layers import add_layer, extra_layer
from napari_kspace.plugin.line_order import line_order
from napari_kspace.plugin.reader import add_read_scan
from napari_kspace.plugin.sources import attached_scan, scan_loader, shown_plane, with_image
from napari_kspace.plugin.viewer_setup import add_scan, set_up
from napari_kspace.plugin.views import VIEW_STYLES, View, view_values
from napari_kspace.plugin.widgets.controls import (
    Field,
    Folded,
    Group,
    Note,
    Segments,
    check_box,
    named,
    row,
    set_quietly,
    timer,
    toggle,
)
from napari_kspace.plugin.widgets.header_table import HeaderTable
from napari_kspace.plugin.widgets.option_form import OptionForm
from napari_kspace.plugin.widgets.panel import Panel
from napari_kspace.plugin.widgets.pickers import NO_LAYER, SourcePicker
from napari_kspace.plugin.widgets.scan_charts import CoilCharts, TimingChart
from napari_kspace.plugin.widgets.scan_summary import as_table, summary_of

_VIEW_TIPS: dict[View, str] = {
    "k-space": "Add k-space as a layer: log10 of its magnitude, relative to the peak.",
    "phase": "Add the phase of the coils' combined image as a layer, in radians.",
    "mask": "Add a layer that is 1 where k-space was measured.",
    "coils": "Add each coil's magnitude image, with a slider for the coil.",
}
_PAGE_TIPS = {
    "scan": "The protocol, the sampling, and what had to be guessed.",
    "header": "Search the file's header.",
    "coils": "Each coil's image, and how their noise is correlated.",
    "timing": "When each line was measured.",
}
_DELAY_MS = 60
"""While the slice slider is dragged, the pictures wait for a pause this long."""


class InspectWidget(Panel):
    """Shows a scan's protocol, header, coils and timing, and reads its file again another way."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self._path: Path | None = None
        self._replaced: Image | None = None
        self._picker = SourcePicker(napari_viewer)
        self._summary = Note("summary", NO_LAYER)
        self._summary.native.setTextFormat(Qt.TextFormat.RichText)
        self._summary.tooltip = "What the file holds, and what had to be guessed."
        self._form = OptionForm(declared(ReadOptions), slides=False)
        (sequence,) = (field for o, field in self._form.fields.items() if o.name == "sequence")
        sequence.append(
            self._button("choose_sequence", "…", "Choose the file.", self._find_sequence)
        )
        self._again = self._button(
            "read_again",
            "Read again",
            "Read the file with these settings, in place of the layer.",
            self._read,
        )
        opener = self._button(
            "open_file",
            "Open file…",
            "Open a scan, also one that needs settings to be read.",
            self._browse,
        )
        self._views = {
            view: self._button(
                f"add_{view.replace('-', '')}", view, tooltip, partial(self._add_view, view)
            )
            for view, tooltip in _VIEW_TIPS.items()
        }
        self._directions = check_box(
            "directions",
            "Patient's directions",
            "Mark left, right, anterior, posterior, superior and inferior at the view's edges.",
            set_up(napari_viewer).are_wanted,
        )
        self._upright = toggle(
            "upright",
            "Upright view",
            "Turn each scan that knows its orientation as radiologists read it.",
            self._guarded(self._turn),
        )
        set_quietly(self._upright, framing_of(napari_viewer).is_upright)
        self._header = HeaderTable()
        self._coils, self._timing = CoilCharts(napari_viewer), TimingChart(napari_viewer)
        self._reading = Folded(
            "", "Read the file another way", "Correct what was guessed.", self._form, self._again
        )
        self._page = Segments("page", _PAGE_TIPS, "scan")
        pages = Group(self._summary, self._reading), self._header, self._coils, self._timing
        self._pages = dict(zip(_PAGE_TIPS, pages, strict=True))
        views = row(Note("", "Add layer", wraps=False), *self._views.values())
        footer = views, row(self._directions, self._upright), opener
        self._lay_out(Field(self._picker), self._page, *pages, main=opener, footer=footer)
        self._header.native.parent().layout().setStretchFactor(self._header.native, 1)
        self._delay = timer(self, self._chart)
        self._directions.changed.connect(set_up(napari_viewer).show)
        self._picker.changed.connect(self._show_layer)
        self._page.changed.connect(self._show_page)
        dims, camera = napari_viewer.dims.events, napari_viewer.scene.camera.events
        for event in (dims.point, dims.order, camera.orientation):
            event.connect(self._schedule_chart)
        self._show_layer()

    def _on_front_changed(self) -> None:
        self._schedule_chart()

    def _show_page(self) -> None:
        for name, page in self._pages.items():
            page.visible = name == self._page.value
        self._schedule_chart()

    def _schedule_chart(self) -> None:
        if self._is_in_front and self._page.value in ("coils", "timing"):
            self._delay.start(_DELAY_MS)

    def _chart(self) -> None:
        """Draw the open page for the slice on show, once any other job has ended."""
        layer = self._picker.value
        scan = None if layer is None else attached_scan(layer)
        if self._jobs.busy:
            self._schedule_chart()
        elif scan is None or not scan.has_phase:
            self._coils.show_coils(None)
            self._timing.show_order(None)
        elif self._page.value == "timing":
            self._timing.show_order(line_order(scan, shown_plane(layer, self._viewer.dims.point)))
        else:
            index = shown_plane(layer, self._viewer.dims.point)
            finish = partial(self._show_coils, layer)
            self._jobs.start(lambda *_: coils_of(scan, index), finish, quietly=True)

    def _show_coils(self, layer: Image, coils: Coils) -> str:
        if layer == self._picker.value:
            height, width = np.abs(layer.scale[-2:])
            is_turned = ScreenView.of(self._viewer).is_transposed
            seen = coils._replace(images=as_seen(self._viewer, coils.images))
            self._coils.show_coils(seen, width / height if is_turned else height / width)
        return ""

    def _show_layer(self) -> None:
        layer = self._picker.value
        scan = None if layer is None else attached_scan(layer)
        if layer is None:
            summary = escape(NO_LAYER)
        elif scan is None:
            summary = (
                f"An ordinary image of {shape_text(layer.data.shape)}, with no raw data behind "
                "it. Corrections treat it as a magnitude image."
            )
        else:
            summary = summary_of(scan)
        # Reading again would throw a correction away.
        origin = scan.origin if scan is not None and not scan.history else None
        self._show_file(summary, origin.path if origin else None, layer, origin)
        for view, control in self._views.items():
            has_phase = scan is not None and scan.has_phase
            control.enabled = has_phase if view in ("phase", "coils") else layer is not None
        if not self._jobs.busy:
            self._jobs.say("")
        self._header.show_entries({} if scan is None else scan.header)
        self._reading.switch.value = scan is not None and scan.is_doubtful
        self._show_page()

    def _show_file(
        self, summary: str, path: Path | None, layer: Image | None, origin: Origin | None
    ) -> None:
        self._path, self._replaced = path, layer
        self._summary.value = summary
        variables = origin.stored.variables if origin and origin.stored else ()
        self.variable.offer(named(variables))
        self.axes.offer(named(_axis_suggestions(origin) if origin else ()))
        taken = [o for o in self._form.fields if origin is None or o.name in origin.takes]
        self._form.offer_only(taken if path else ())
        self._form.reset(origin.overrides if origin else {})
        self._again.enabled = self._reading.visible = path is not None

    def _turn(self) -> None:
        framing = framing_of(self._viewer)
        framing.is_upright, layer = self._upright.value, self._picker.required()
        if not framing.turn(layer) and framing.is_upright:
            self._jobs.say(
                f"{layer.name} does not say how the patient lay in this view. Turn it with "
                "napari's own buttons."
            )

    def _browse(self) -> None:
        name, _ = QFileDialog.getOpenFileName(self.native, "Open a scan")
        if name:
            self._show_file(as_table([("File", Path(name).name)]), Path(name), None, None)
            self._page.value, self._reading.switch.value = "scan", True
            self._read()

    def _find_sequence(self) -> None:
        folder = str(self._path.parent) if self._path else ""
        name, _ = QFileDialog.getOpenFileName(self.native, "Sequence", folder, "Pulseq (*.seq)")
        if name:
            self.sequence.value = name

    def _read(self) -> None:
        if (path := self._path) is None:
            return
        overrides: dict[str, Any] = self._form.values()
        finish = partial(self._show_scan, self._replaced)
        self._jobs.start(lambda *_: with_image(read(path, **overrides)), finish)

    def _show_scan(self, replaced: Image | None, scan: Scan) -> str:
        layers = self._viewer.layers
        if replaced is None or replaced not in layers:
            added = add_read_scan(self._viewer, scan)
        else:
            # A new layer, since the number of axes may differ.
            position = layers.index(replaced)
            layers.pop(position)
            added = add_scan(self._viewer, scan, replaced.name)
            layers.move(len(layers) - 1, position)
        return f"Read {added.name}."

    def _add_view(self, view: View) -> None:
        canvas = Canvas(self._viewer, self._picker.required(), read_first=False)
        load = scan_loader(canvas.source, canvas.read_first)

        def work(*_: object) -> tuple[Scan, Stack]:
            scan = load()
            return scan, view_values(scan, view)

        def finish(outcome: tuple[Scan, Stack]) -> str:
            canvas.check_same_size()
            scan, values = outcome
            layer = extra_layer(values, view, canvas.source, scan, VIEW_STYLES[view])
            return f"Added {add_layer(self._viewer, layer).name}."

        self._jobs.start(work, finish)


def _axis_suggestions(origin: Origin) -> list[str]:
    """Offer the present axes, and the two corrections that they most often need."""
    if origin.stored is None:
        return ["phase,read", "read,phase"]
    names = origin.stored.read_as["axes"].split(",")
    swaps: tuple[dict[str, str], ...] = (
        {},
        {"phase": "read", "read": "phase"},
        {"coil": "slice", "slice": "coil"},
    )
    return list(dict.fromkeys(",".join(swap.get(n, n) for n in names) for swap in swaps))
