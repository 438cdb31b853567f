"""The Motion ghosts widget."""

import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import ClassVar

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer, Shapes

from napari_kspace.contours.regions import label_regions
from napari_kspace.core.errors import KspaceError
from napari_kspace.core.result import Result
from napari_kspace.engine.options import Numbers
from napari_kspace.engine.runner import Progress
from napari_kspace.methods.ghosts import GHOSTS, automatic
from napari_kspace.methods.ghosts.options import check_support, check_unfolded
from napari_kspace.methods.ghosts.windows import place_windows
from napari_kspace.model.starts.ghosts.offsets import nearest_offset
from napari_kspace.model.starts.ghosts.search import GhostModel, fit_model
from napari_kspace.physics.arrays import Array, BoolArray, Shape
from napari_kspace.physics.fourier import frequencies
from napari_kspace.plugin.drawing import Canvas, Role
from napari_kspace.plugin.sources import plane_loader
from napari_kspace.plugin.widgets import physiology, regions
from napari_kspace.plugin.widgets.controls import Field, Group, row
from napari_kspace.plugin.widgets.diagnostics import Adders, Styles
from napari_kspace.plugin.widgets.frame import CorrectionWidget
from napari_kspace.plugin.widgets.job import ticker
from napari_kspace.plugin.widgets.plot import LinePlot

_OFFSET_LINES = Role("offset lines", (Shapes,), "cyan")


class GhostsWidget(CorrectionWidget):
    """Removes motion ghosts, with whatever regions, offsets and windows are chosen."""

    family = GHOSTS
    drawings: ClassVar[Mapping[str, Role]] = {
        "support": regions.REGIONS,
        "windows": regions.WINDOWS,
        "vessels": physiology.VESSELS,
    }
    prominent = ("breathing",)
    extra_styles: ClassVar[Styles] = {
        "ghosts": {},
        "dtfs": {"axis": "ghost", "colormap": "viridis", "colour_bar": True},
    }

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self._shown_offsets: Numbers = ()
        self._measured: list[float] = []
        self._lines = self._drawing_picker(
            _OFFSET_LINES, "offset_lines", "Lines from the object to its ghosts, one for each."
        )
        find = self._button(
            "find_ghosts",
            "Find ghosts",
            "<p>Find the ghosts of the slice on show, and draw their regions. "
            "Their offsets then hold for every slice, until you clear them.</p>",
            self._find,
        )
        measure = self._button(
            "measure_offset",
            "Measure offset",
            "Draw a line from a feature of the object to the same feature of a ghost.",
            self._start_measuring,
        )
        place = self._button(
            "place_windows",
            "Place windows",
            "<p>Draw the windows in which each ghost's distortion transfer function (DTF) is "
            "measured, for you to move.</p>",
            self._place_windows,
        )
        self.add_tool(Group(Field(self._lines), row(find, measure)), "offsets")
        self.add_tool(place, "windows")
        find_vessels = self._button(
            "find_vessels",
            "Find vessels",
            "Draw the pulsating vessels of the slice on show, for you to edit.",
            self._find_vessels,
        )
        draw_vessels = self._button(
            "draw_vessels", "Draw vessels", "Mark vessels that ghost.", self._draw_vessels
        )
        self.add_tool(Group(row(find_vessels, draw_vessels)), "vessels")
        self._depths: dict[Shape, Array] = {}
        self._plot = LinePlot(napari_viewer, "How deep the breath was, on the slice on show.")
        self.add_output(self._plot)
        napari_viewer.dims.events.point.connect(self._plot_depth)
        self._picker.changed.connect(self._forget_depths)
        self._form.edited.connect(self._on_form_changed)
        self._lines.changed.connect(self._on_lines_changed)
        self._lines.edited.connect(self._on_lines_changed)
        self._picker.changed.connect(self._forget_offsets)

    def drawn_option(self, name: str, canvas: Canvas) -> Array | None:
        if name == "windows":
            return regions.drawn_windows(canvas, self._drawn[name].value)
        if name == "vessels":
            return physiology.drawn_vessels(canvas, self._drawn[name].value)
        support = self._support(canvas)
        needed = support[canvas.shown_plane] if self._preview.value else support
        return support if needed.any() else None

    def on_result(self, result: Result, canvas: Canvas, plane: Shape | None) -> str:
        self._depths = {}
        # The user may have moved to another layer during the run.
        if canvas.source == self._picker.value and "depth" in result.extras:
            depths = np.asarray(result.extras["depth"])
            for index in np.ndindex(depths.shape[:-1]):
                self._depths[index if plane is None else plane] = depths[index]
        self._plot_depth()
        if not result.report["changed"]:
            return ""
        left = np.array(result.report["metrics"].get("G", []), float)
        left = left[np.isfinite(left)]
        if not left.size:
            return ""
        figure = f"{left[0]:.3g}" if left.size == 1 else f"{left.min():.3g} to {left.max():.3g}"
        return f"Ghost energy left: G = {figure} %."

    def diagnostic_layers(self, result: Result, canvas: Canvas) -> Adders:
        extras = result.extras

        def add_regions() -> Layer:
            canvas.check_unchanged()
            return regions.show_regions(canvas, np.asarray(extras["regions"]))

        def add_edges() -> Layer:
            canvas.check_unchanged()
            index, offsets = canvas.shown_plane, _found_offsets(result, canvas.shown_plane)
            return regions.show_ghost_outlines(canvas, index, extras["support"][index], offsets)

        def add_field() -> Layer:
            canvas.check_unchanged()
            return physiology.show_field(canvas, np.asarray(extras["field"]))

        def add_vessels() -> Layer:
            canvas.check_unchanged()
            return self._show_vessels(canvas, np.asarray(extras["vessels"]))

        adders = super().diagnostic_layers(result, canvas)
        if "regions" in extras and result.report["changed"]:
            adders |= {regions.REGIONS.name: add_regions, regions.GHOST_OUTLINES.name: add_edges}
        if "field" in extras:
            adders[physiology.FIELD.name] = add_field
        if "vessels" in extras and result.report["changed"]:
            adders[physiology.VESSELS.name] = add_vessels
        return adders

    def _forget_depths(self) -> None:
        self._depths = {}
        self._plot_depth()

    def _plot_depth(self) -> None:
        is_there = self._depths and self._picker.value in self._viewer.layers
        depth, curves = self._depths.get(self.canvas().shown_plane) if is_there else None, {}
        if depth is not None and depth.any():
            measured = np.isfinite(depth)
            curves = {"depth": (frequencies(len(depth))[measured], depth[measured])}
        if curves or self._plot.curves:
            self._plot.plot(curves, "k-space line", "share of a breath")

    def _show_vessels(self, canvas: Canvas, vessels: BoolArray) -> Shapes:
        self._drawn["vessels"].value = layer = physiology.show_vessels(canvas, vessels)
        return layer

    def _find_vessels(self) -> None:
        canvas = self.canvas()
        index = canvas.shown_plane
        load = plane_loader(canvas.source, canvas.read_first, index)

        def work(progress: Progress, cancel: threading.Event) -> list[BoolArray]:
            return automatic.vessels_of(load(), ticker(progress, cancel))

        def finish(found: list[BoolArray]) -> str:
            canvas.check_unchanged()
            if not found:
                return "No pulsating vessel was found. If you see one, press Draw vessels."
            drawn = physiology.drawn_vessels(canvas, canvas.find(physiology.VESSELS))
            vessels = np.zeros(canvas.shape, bool) if drawn is None else drawn
            vessels[index] = np.any(found, axis=0)
            canvas.start_drawing(self._show_vessels(canvas, vessels), "select")
            return "Move, resize or delete the vessels, or draw more."

        self.start_tool(work, finish)

    def _draw_vessels(self) -> None:
        canvas = self.canvas()
        self._drawn["vessels"].value = layer = canvas.shapes(physiology.VESSELS, per_plane=True)
        canvas.start_drawing(layer, "add_ellipse")
        self._jobs.say("Draw tightly around each vessel, and not around its ghosts.")

    def _support(self, canvas: Canvas) -> BoolArray:
        return regions.painted_support(canvas, self._drawn["support"].value)

    def _find(self) -> None:
        canvas = self.canvas()
        index = canvas.shown_plane
        load = plane_loader(canvas.source, canvas.read_first, index)
        painted = self._support(canvas)[index]
        support = check_support(painted) if painted.any() else None

        def work(progress: Progress, cancel: threading.Event) -> GhostModel:
            check_unfolded(plane := load())
            return fit_model(plane, support, None, ticker(progress, cancel))

        def finish(model: GhostModel) -> str:
            canvas.check_unchanged()
            if not model.is_credible:
                return "No ghosts were found. If you see one, press Measure offset."
            regions.show_plane_regions(canvas, index, model.support, model.offsets)
            self._shown_offsets = ()
            self.offsets.value = model.offsets
            self._show_offsets(canvas, index, model.offsets)
            listed = ", ".join(f"{offset:g}" for offset in model.offsets)
            return f"Found ghosts at {listed} pixels."

        self.start_tool(work, finish)

    def _place_windows(self) -> None:
        canvas = self.canvas()
        support, offsets = self._support(canvas)[canvas.shown_plane], self._typed_offsets()
        if not (support.any() and offsets):
            raise KspaceError("Windows need an outline and offsets. Press Find ghosts first.")
        layer = regions.show_windows(canvas, place_windows(support, offsets))
        self._drawn["windows"].value = layer
        canvas.start_drawing(layer, "select")
        self._jobs.say("Move the windows to where no ghost covers the object.")

    def _start_measuring(self) -> None:
        canvas = self.canvas()
        self._lines.value = layer = canvas.shapes(_OFFSET_LINES)
        canvas.start_drawing(layer, "add_line")
        self._jobs.say("Drag from a feature of the object to the same feature of its ghost.")

    def _on_lines_changed(self) -> None:
        """Let each line add an offset, or replace one that is near it."""
        if self._picker.value not in self._viewer.layers:
            return
        canvas = self.canvas()
        lines = [s.points for s in canvas.drawn(self._lines.value) if s.kind == "line"]
        # A line that has just been started has no length yet.
        measured = [round(end[0] - start[0], 1) for start, end in lines if abs(end - start)[0] >= 1]
        near = nearest_offset(canvas.plane_shape[0])
        kept = [
            offset
            for offset in self._typed_offsets()
            if offset not in self._measured and all(abs(offset - new) > near for new in measured)
        ]
        self._measured = measured
        self.offsets.value = sorted([*kept, *measured]) or None

    def _typed_offsets(self) -> Numbers:
        with suppress(KspaceError):  # A half-typed number is reported when it is used.
            offsets = self._form.values().get("offsets")
            return offsets if isinstance(offsets, tuple) else ()
        return ()

    def _forget_offsets(self) -> None:
        self._shown_offsets, self._measured = (), []
        self.offsets.value = None

    def _on_form_changed(self) -> None:
        if self._picker.value not in self._viewer.layers:
            return
        canvas = self.canvas()
        if (windows := canvas.find(regions.WINDOWS)) is not None:
            windows.visible = self._methods.takes("windows")
        if self._methods.takes("offsets"):
            with suppress(KspaceError):
                self._show_offsets(canvas, canvas.shown_plane, self._typed_offsets())

    def _show_offsets(self, canvas: Canvas, index: Shape, offsets: Sequence[float]) -> None:
        if tuple(offsets) == self._shown_offsets or (own := canvas.find(regions.REGIONS)) is None:
            return
        self._shown_offsets = tuple(offsets)
        support = regions.painted_support(canvas, own)
        regions.show_regions(canvas, label_regions(support, offsets))
        if canvas.find(regions.GHOST_OUTLINES) is not None:
            regions.show_ghost_outlines(canvas, index, support[index], offsets)


def _found_offsets(result: Result, index: Shape) -> Numbers:
    """Return the offsets of one plane: those that were given, or else its own."""
    offsets = result.report["options"].get("offsets")
    if result.scan.history[-1].options.get("offsets") is None and offsets:
        for position in index:
            offsets = offsets[position]
    return tuple(offsets or ())
