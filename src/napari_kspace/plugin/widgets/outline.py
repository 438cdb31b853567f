"""The Outline widget."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from napari.components import ViewerModel
from napari.layers import Points, Shapes

from napari_kspace.contours.curves import checked_contour, resample, without_loops
from napari_kspace.contours.regions import (
    INFLATION,
    ballooned,
    contours_of,
    label_regions,
    region_of,
    support_of,
)
from napari_kspace.contours.snake import SnakeOptions, snake_steps
from napari_kspace.contours.stacks import carry_over
from napari_kspace.core.errors import KspaceError
from napari_kspace.engine.method import Plane, Tick
from napari_kspace.engine.options import build, declared, option
from napari_kspace.engine.runner import Progress
from napari_kspace.methods.ghosts.options import check_support
from napari_kspace.model.starts.ghosts.search import GhostModel, fit_model
from napari_kspace.physics.arrays import Array, BoolArray, Shape
from napari_kspace.physics.fourier import root_sum_of_squares, to_image
from napari_kspace.plugin.drawing import Canvas, Drawn, Role
from napari_kspace.plugin.sources import plane_loader, scan_loader
from napari_kspace.plugin.widgets import regions
from napari_kspace.plugin.widgets.controls import Field, Note, row, timer
from napari_kspace.plugin.widgets.job import ticker
from napari_kspace.plugin.widgets.option_form import OptionForm
from napari_kspace.plugin.widgets.pickers import NO_LAYER
from napari_kspace.plugin.widgets.source import SourceWidget

OUTLINE = Role("outline", (Shapes,))
PINS = Role("pins", (Points,), "red")
_HINT = "Press Outline slice, or press Draw seed and click roughly around the object."
_LEGEND = "Green is the object, magenta its ghosts, and cyan both. Paint label 1 to add to it."
_FRAMES, _FRAME_MS = 20, 40
"""The snake's steps are replayed in under a second."""
_SEED_SPACING = 3.0
"""Pixels between a seed's vertices. Closer ones follow more detail, and are slower to draw."""
_AUTOMATIC_BLUR = 2.0  # an automatic seed is already within a few pixels of the edge


@dataclass(frozen=True, kw_only=True)
class OutlineOptions(SnakeOptions):
    """The snake's options, and the margin of its region."""

    inflation: float = option(
        INFLATION, "How far the region reaches beyond the snake.", unit="pixels", limits=(-20, 20)
    )
    ballooning: float = option(
        5.0,
        "How much larger than the object's region Ghost edges draws each ghost.",
        unit="pixels",
        limits=(0, 20),
        advanced=True,
    )


@dataclass(frozen=True)
class _Settled:
    histories: list[list[Array]]
    """The steps of one snake for each part of the object."""
    support: BoolArray
    offsets: Sequence[float] = ()


class OutlineWidget(SourceWidget):
    """Settles a snake on the object, and turns it into the regions that ghost removal uses."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self._form = OptionForm(declared(OutlineOptions))
        self._seeds = self._drawing_picker(OUTLINE, "seeds", "The shapes that Settle snake moves.")
        self._pins = self._drawing_picker(PINS, "pins", "Points that the snake must pass through.")
        self._support = self._drawing_picker(
            regions.REGIONS, "support", "The outlined slices that Carry to all starts from."
        )
        actions = (
            ("auto", "Outline slice", "Outline the slice on show, with no seed.", self._auto),
            ("draw_seed", "Draw seed", "Draw a rough polygon, or an ellipse.", self._draw),
            ("pin", "Pin points", "Click on points that the snake must pass through.", self._pin),
            ("settle", "Settle snake", "Move this slice's seeds onto the edge.", self._settle),
            ("carry", "Carry to all", "Outline each other slice from its neighbour.", self._carry),
            (
                "ghost_edges",
                "Ghost edges",
                "Draw the ballooned outline at each ghost.",
                self._ghosts,
            ),
        )
        self._buttons = [
            self._button(name, text, tooltip, partial(self._attempt, action))
            for name, text, tooltip, action in actions
        ]
        self._frames: list[Callable[[], None]] = []
        self._player = timer(self, self._play_frame, repeats=True)
        auto, draw, pin, settle, carry, ghosts = self._buttons
        self._lay_out(
            self._source,
            self._form,
            Note("", "By hand", "heading"),
            Field(self._seeds),
            Field(self._pins),
            row(draw, pin, settle),
            Note("", "From the outline", "heading"),
            Field(self._support, regions.REGIONS.title),
            row(carry, ghosts),
            main=auto,
        )
        self._picker.changed.connect(self._on_layer_changed)
        self._jobs.busy_changed.connect(self._update_buttons)
        self._on_layer_changed()

    def _on_layer_changed(self) -> None:
        self._jobs.stop()
        self._jobs.say(NO_LAYER if self._picker.value is None else _HINT)

    def _update_buttons(self) -> None:
        for control in self._buttons:
            control.enabled = self._picker.value is not None and not self._jobs.busy

    def _attempt(self, action: Callable[[Canvas, OutlineOptions], None]) -> None:
        del self._frames[:-1]
        self._play_frame()
        action(self.canvas(), build(OutlineOptions, self._form.values(), "Snake"))

    def _draw(self, canvas: Canvas, _: OutlineOptions) -> None:
        _show_contours(canvas, canvas.shown_plane, [])
        self._seeds.value = canvas.find(OUTLINE)
        canvas.start_drawing(self._seeds.value, "add_polygon")
        self._jobs.say("Click around the object, double-click to end, then press Settle snake.")

    def _pin(self, canvas: Canvas, _: OutlineOptions) -> None:
        if self._pins.value is None:
            self._pins.value = canvas.points(PINS)
        canvas.start_drawing(self._pins.value, "add")
        self._jobs.say(
            "Click where the outline must pass, then press Outline slice or Settle snake."
        )

    def _ghosts(self, canvas: Canvas, options: OutlineOptions) -> None:
        index = canvas.shown_plane
        support = check_support(regions.painted_support(canvas, self._support.value)[index])
        load = plane_loader(canvas.source, canvas.read_first, index)

        def finish(model: GhostModel) -> str:
            canvas.check_unchanged()
            if not (model.offsets and model.is_credible):
                return "No ghosts of this outline were found."
            regions.show_plane_regions(canvas, index, support, model.offsets, options.ballooning)
            ghost = ballooned(support, options.ballooning)
            regions.show_ghost_outlines(canvas, index, ghost, model.offsets)
            return f"Drew ghosts at {', '.join(f'{at:.0f}' for at in model.offsets)} pixels."

        self._jobs.start(
            lambda *control: fit_model(load(), support, None, ticker(*control)), finish
        )

    def _auto(self, canvas: Canvas, options: OutlineOptions) -> None:
        pins = canvas.shown_points(self._pins.value)

        def outline(plane: Plane, tick: Tick) -> _Settled:
            model = fit_model(plane, None, None, tick)
            seeds = [
                without_loops(resample(part, _SEED_SPACING)) for part in contours_of(model.support)
            ]
            near = replace(options, blur=options.blur or _AUTOMATIC_BLUR)
            return _settled(plane, seeds, pins, near, model.offsets if model.is_credible else ())

        self._run(canvas, outline)

    def _settle(self, canvas: Canvas, options: OutlineOptions) -> None:
        selected = self._viewer.layers.selection.active
        if self._seeds.value is None and isinstance(selected, Shapes) and not selected.metadata:
            self._seeds.value = selected
        shapes = canvas.drawn(self._seeds.value)
        seeds = [checked_contour(s.points) for s in shapes if s.plane in (None, canvas.shown_plane)]
        if not seeds:
            raise KspaceError(f"This slice has no seed. {_HINT}")
        pins = canvas.shown_points(self._pins.value)
        self._run(canvas, lambda plane, _: _settled(plane, seeds, pins, options))

    def _run(self, canvas: Canvas, outline: Callable[[Plane, Tick], _Settled]) -> None:
        index = canvas.shown_plane
        load = plane_loader(canvas.source, canvas.read_first, index)

        def finish(settled: _Settled) -> str:
            canvas.check_unchanged()
            regions.show_plane_regions(canvas, index, settled.support, settled.offsets)
            _show_contours(canvas, index, [steps[0] for steps in settled.histories])
            self._frames = [
                partial(_show_frame, canvas, index, settled.histories, fraction**2)
                for fraction in np.linspace(0, 1, _FRAMES)
            ]
            self._player.start(_FRAME_MS)
            return f"Outlined {settled.support.sum()} pixels. {_LEGEND}"

        self._jobs.start(lambda *control: outline(load(), ticker(*control)), finish)

    def _carry(self, canvas: Canvas, options: OutlineOptions) -> None:
        before = regions.painted_support(canvas, self._support.value)
        missing = ~before.any(axis=(-2, -1))
        if missing.all():
            raise KspaceError(f"Outline one slice first. {_HINT}")
        if not missing.any():
            raise KspaceError("Every slice has its outline. Erase one to have it made again.")
        load = scan_loader(canvas.source, canvas.read_first)

        def work(progress: Progress, cancel: threading.Event) -> BoolArray:
            kspace, tick = load().kspace, ticker(progress, cancel)
            return carry_over(
                before, lambda at: _image(kspace[at]), tick, options, options.inflation
            )

        def finish(supports: BoolArray) -> str:
            canvas.check_unchanged()
            labels = regions.painted_regions(canvas)
            is_new = (support_of(labels) != supports).any(axis=(-2, -1))
            labels[is_new] = label_regions(supports[is_new], ())
            self._support.value = regions.show_regions(canvas, labels)
            return f"Carried the outline to {missing.sum()} more of the {missing.size} slices."

        self._jobs.start(work, finish)

    def _play_frame(self) -> None:
        if self._frames:
            self._frames.pop(0)()
        if not self._frames:
            self._player.stop()


def _image(kspace: Array) -> Array:
    return root_sum_of_squares(to_image(kspace))


def _settled(
    plane: Plane,
    seeds: Sequence[Array],
    pins: Array,
    options: OutlineOptions,
    offsets: Sequence[float] = (),
) -> _Settled:
    image, histories = _image(plane.kspace), []
    failure = KspaceError("No object stands out from this slice's noise. Draw a seed around it.")
    starts = [resample(seed, _SEED_SPACING) for seed in seeds]
    distances = [
        np.linalg.norm(start[:, np.newaxis] - pins, axis=2).min(axis=0) for start in starts
    ]
    for seed, start, distance in zip(seeds, starts, distances, strict=True):
        own = pins[distance == np.min(distances, axis=0)]
        try:
            histories.append([start, *snake_steps(image, seed, options, own)])
        except KspaceError as error:
            failure = error
    if not histories:
        raise failure
    parts = [region_of(steps[-1], image.shape, options.inflation) for steps in histories]
    return _Settled(histories, np.any(parts, axis=0), offsets)


def _show_frame(canvas: Canvas, index: Shape, histories: list[list[Array]], done: float) -> None:
    if canvas.find(OUTLINE) is not None and canvas.source in canvas.viewer.layers:
        _show_contours(
            canvas, index, [steps[round(done * (len(steps) - 1))] for steps in histories]
        )


def _show_contours(canvas: Canvas, index: Shape, contours: Sequence[Array]) -> None:
    """Replace the shapes of one plane."""
    layer = canvas.shapes(OUTLINE, per_plane=True)
    elsewhere = [s for s in canvas.drawn(layer) if s.plane not in (None, index)]
    # An ellipse is read back as points on its outline.
    kept = [s._replace(kind="polygon") if s.kind == "ellipse" else s for s in elsewhere]
    canvas.draw(layer, [*kept, *(Drawn("polygon", without_loops(c), index) for c in contours)])
