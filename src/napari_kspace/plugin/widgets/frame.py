"""The frame that every correction widget shares."""

import threading
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, TypeVar

from magicgui.widgets import Widget
from napari.components import ViewerModel
from napari.layers import Image, Labels
from psygnal import Signal

from napari_kspace.core.provenance import Step
from napari_kspace.core.result import Result
from napari_kspace.engine.method import Family
from napari_kspace.engine.preview import Preview
from napari_kspace.engine.runner import Progress, run
from napari_kspace.physics.arrays import Array, Shape
from napari_kspace.plugin.drawing import Canvas, Role
from napari_kspace.plugin.layers import ROLE_KEY, Cut, LayerData, result_layer
from napari_kspace.plugin.previews import Crossing, PreviewJob, cut_of, preview_job
from napari_kspace.plugin.sources import scan_loader, with_image
from napari_kspace.plugin.widgets.before_after_switch import BeforeAfterSwitch
from napari_kspace.plugin.widgets.controls import Field, Group, row, set_quietly, timer, toggle
from napari_kspace.plugin.widgets.diagnostics import Adders, Diagnostics, Styles, extras_as_layers
from napari_kspace.plugin.widgets.method_form import MethodForm
from napari_kspace.plugin.widgets.names import in_widget_words
from napari_kspace.plugin.widgets.number_slider import NumberSlider
from napari_kspace.plugin.widgets.option_form import ArrayFile, tooltip_of
from napari_kspace.plugin.widgets.pickers import NO_LAYER
from napari_kspace.plugin.widgets.preview_layer import PreviewLayer
from napari_kspace.plugin.widgets.source import SourceWidget

_PREVIEW_DELAY_MS = 2
"""Lets the changes of one event share a preview, and adds to the time that it takes to show."""
_QUICK_PREVIEW_SECONDS = 0.7
"""During a drag, a preview this quick is left to finish. A slower one gives way to the next."""

_Outcome = TypeVar("_Outcome")


class CorrectionWidget(SourceWidget):
    """Layer, method, options, preview, apply, progress and outcome, for one family.

    A subclass names its family. It may call `add_tool`, and override `drawn_option`, `on_result`
    and `diagnostic_layers`.
    """

    family: Family
    drawings: ClassVar[Mapping[str, Role]] = {}
    """The array options that come from a Shapes or Labels layer. The others come from files."""
    prominent: ClassVar[Collection[str]] = ()
    """The options that are not folded away, although they are declared as advanced."""
    groups: ClassVar[Mapping[str, Sequence[str]]] = {}
    """Headings, each with the options that are folded under it."""
    extra_styles: ClassVar[Styles] = {}
    """The extras that can be added as layers, each with its style for `extra_layer`."""

    edited = Signal()
    """The method, an option or a drawing has changed."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        options = {o.name: o for method in self.family.methods for o in method.declared_options}
        self._drawn = {
            name: self._drawing_picker(role, name, tooltip_of(options[name]))
            for name, role in self.drawings.items()
        }
        fields = {name: Field(picker, picker.role.title) for name, picker in self._drawn.items()}
        self._methods = MethodForm(self.family, fields, self.prominent, self.groups)
        self._form = self._methods.form
        self._outputs = Group()
        self._added: Image | None = None
        self._tools_by_option: dict[Widget, str] = {}
        self._preview = toggle(
            "preview",
            "Preview slice",
            "Correct the slice on show, and again whenever it or an option changes.",
            self._on_preview_pressed,
        )
        self._apply = self._button(
            "apply", "Apply to all", "Correct every slice, into a new layer.", self._start_apply
        )
        self._diagnostics = Diagnostics(
            self._button("add_diagnostic", "Add layer", "Add it as a layer.", self._add_diagnostic)
        )
        self._preview_layer = PreviewLayer(napari_viewer)
        self._previewed: tuple[object, bool, Step] | None = None
        self._switch = BeforeAfterSwitch(napari_viewer)
        self._delay = timer(self, self._guarded(self._refresh_preview))
        self._lay_out(
            self._source,
            self._methods,
            self._outputs,
            self._diagnostics,
            main=self._apply,
            footer=[self._switch, row(self._preview, self._apply)],
        )
        self._connect()
        self._on_layer_changed()

    def step(self, *, drawn: bool = True) -> Step:
        """Return the method and its options as they stand. Raises KspaceError for a bad one."""
        canvas, values = self.canvas(), self._form.values()
        for name in filter(self._methods.takes, self._drawn):
            values[name] = self.drawn_option(name, canvas) if drawn else None
        return Step(self.family.function, self._methods.choice.value, values)

    def show_step(self, step: Step) -> None:
        """Choose a step's method and options. Drawings stay as they are chosen."""
        self._methods.choice.value = step.method
        self._form.reset(step.options)

    def drawn_option(self, name: str, canvas: Canvas) -> Array | None:
        """Return an option's value from the layer that is chosen for it."""
        return canvas.mask(self._drawn[name].value)

    def on_result(self, result: Result, canvas: Canvas, plane: Shape | None) -> str:
        """Show more of a result, or of the preview of one plane. Returns text for the outcome."""
        return ""

    def diagnostic_layers(self, result: Result, canvas: Canvas) -> Adders:
        return extras_as_layers(result, canvas, self.extra_styles)

    def add_tool(self, tool: Widget, option: str = "") -> None:
        """Add controls under the options. With an option, only for the methods that take it."""
        self._form.tools.append(tool)
        if option:
            self._tools_by_option[tool] = option
            tool.visible = self._methods.takes(option)

    def add_output(self, output: Widget) -> None:
        """Add what shows a result, under all that is chosen before the run."""
        self._outputs.append(output)

    def start_tool(
        self,
        work: Callable[[Progress, threading.Event], _Outcome],
        finish: Callable[[_Outcome], str],
    ) -> None:
        """Run a tool's job in place of a preview. Any other run is left to finish."""
        self._end_preview()
        if not self._jobs.busy:
            self._jobs.start(work, finish)

    def draw_boxes(self, option: str, hint: str) -> None:
        """Let the user drag rectangles, which the preview follows."""
        canvas, picker = self.canvas(), self._drawn[option]
        picker.value = canvas.shapes(picker.role)
        canvas.start_drawing(picker.value, "add_rectangle")
        self._jobs.say(hint)

    def _connect(self) -> None:
        self._picker.changed.connect(self._on_layer_changed)
        self._phase_axis.changed.connect(self._schedule_preview)
        self._methods.choice.changed.connect(self._offer_tools)
        for signal in (self._form.edited, *(picker.edited for picker in self._drawn.values())):
            signal.connect(self.edited)
        self.edited.connect(self._schedule_preview)
        self._form.edited.connect(self._drop_outcome)
        for file in self._controls_of(ArrayFile):
            file.refused.connect(self._jobs.fail)
        self._jobs.busy_changed.connect(self._update_buttons)
        self._jobs.cancelled.connect(self._end_preview)
        self._jobs.failed.connect(self._on_failure)
        self._switch.refused.connect(self._jobs.say)
        self._viewer.dims.events.point.connect(self._schedule_preview)
        self._viewer.layers.events.removed.connect(self._on_layer_removed)

    def _controls_of(self, kind: type) -> list[Any]:
        return [f.control for f in self._form.fields.values() if isinstance(f.control, kind)]

    def _offer_tools(self) -> None:
        for tool, option in self._tools_by_option.items():
            tool.visible = self._methods.takes(option)
        self._show_chosen({})

    def _update_buttons(self) -> None:
        applying = self._jobs.busy and not self._preview.value
        for control in (self._preview, self._apply):
            control.enabled = self._picker.value is not None and not applying

    def _on_closed(self) -> None:
        self._end_preview()

    def _on_failure(self) -> None:
        self._previewed = None
        if self._preview.value:
            self._preview_layer.hide()
        else:
            self._preview_layer.remove()

    def _on_layer_changed(self) -> None:
        self._end_preview()
        self._update_buttons()
        self._switch.withdraw()
        self._diagnostics.list_layers({})
        self._show_chosen({})
        # What was loaded for one scan would silently spoil the next.
        for file in self._controls_of(ArrayFile):
            file.value = None
        if not self._jobs.busy:
            self._jobs.say(NO_LAYER if self._picker.value is None else "")

    def _on_layer_removed(self) -> None:
        if self._preview_layer.was_deleted:
            self._end_preview()
        if self._added is not None and self._added not in self._viewer.layers:
            self._added = None
            self._drop_outcome()

    def _drop_outcome(self) -> None:
        """Take away what was said of other settings, or of a layer that is gone."""
        if not (self._jobs.busy or self._preview.value or self._picker.value is None):
            self._jobs.say("")

    def _on_preview_pressed(self) -> None:
        if self._preview.value and self._preview.enabled:
            self._guarded(self._refresh_preview)()
        elif self._preview.value:
            set_quietly(self._preview, False)
        else:
            self._jobs.stop()
            self._jobs.say("")
            self._end_preview()

    def _schedule_preview(self) -> None:
        if self._preview.value and not self._delay.isActive():
            self._delay.start(_PREVIEW_DELAY_MS)

    def _stop_previewing(self) -> None:
        self._delay.stop()
        self._previewed = None
        if self._preview.value:
            set_quietly(self._preview, False)
            self._jobs.stop()
            self._jobs.say("")

    def _end_preview(self) -> None:
        self._stop_previewing()
        self._preview_layer.remove()

    def _refresh_preview(self) -> None:
        if self._previewed and self._jobs.busy and self._jobs.seconds < _QUICK_PREVIEW_SECONDS:
            self._schedule_preview()
            return
        canvas, step = self.canvas(), self.step()
        at = Crossing.of(canvas)
        request = self._preview_layer.sliders(at), canvas.read_first, step
        if request != self._previewed:
            self._previewed = request
            finish = partial(self._show_preview, canvas, at)
            self._jobs.start(self._preview_job(step, canvas, at), finish, quietly=True)

    def _preview_job(self, step: Step, canvas: Canvas, at: Crossing) -> PreviewJob:
        return preview_job(self.family, step, canvas, at)

    def _show_preview(self, canvas: Canvas, at: Crossing, made: Preview) -> str:
        canvas.check_same_size()
        result, cut = made.result, cut_of(made, canvas, at)
        layer = self._preview_layer.show(self._layer_of(result, canvas, cut))
        if made.across == "slice":
            self._switch.offer(canvas.source, layer)
        else:
            self._switch.withdraw()
        self._show_chosen(result.report["options"])
        if adders := extras_as_layers(result, canvas, self.extra_styles, cut):
            self._diagnostics.list_layers(adders)
        outcome = f"Previewed in {result.report['seconds']:.2f}\N{NO-BREAK SPACE}s."
        self._preview_layer.turn_to(cut if made.across == "read" else None)
        if self._previewed:
            self._previewed = self._preview_layer.sliders(at), *self._previewed[1:]
        if made.across == "read":
            outcome += (
                " A 3D scan is previewed across its readout, so the view is turned: the slider "
                f"now runs along the readout, and is at {at.column}."
            )
        return self._with_notes(outcome, result, canvas, at.plane)

    def _start_apply(self) -> None:
        self._stop_previewing()
        canvas, family, step = self.canvas(), self.family, self.step()
        load = scan_loader(canvas.source, canvas.read_first)

        def work(progress: Progress, cancel: threading.Event) -> Result:
            result = run(
                family, load(), step.method, step.options, progress=progress, cancel=cancel
            )
            with_image(result.scan)
            return result

        self._jobs.start(work, partial(self._show_result, canvas))

    def _show_result(self, canvas: Canvas, result: Result) -> str:
        canvas.check_same_size()
        self._switch.withdraw()
        if result.report["changed"]:
            self._added = added = self._preview_layer.become(self._layer_of(result, canvas, None))
            if canvas.source == self._picker.value:
                self._switch.offer(canvas.source, added)
            outcome = f"Added {added.name} in {result.report['seconds']:.2f}\N{NO-BREAK SPACE}s."
        else:
            self._preview_layer.remove()
            outcome = "No layer was added."
        # A 3D result keeps no maps, so those of its preview stay on offer.
        adders = self.diagnostic_layers(result, canvas)
        if adders and canvas.source == self._picker.value:
            self._diagnostics.list_layers(adders)
        return self._with_notes(outcome, result, canvas, None)

    def _with_notes(self, outcome: str, result: Result, canvas: Canvas, plane: Shape | None) -> str:
        notes = map(in_widget_words, result.report["notes"])
        more = self.on_result(result, canvas, plane)
        return " ".join(filter(None, [outcome, more, *notes, self._unused_labels()]))

    def _layer_of(self, result: Result, canvas: Canvas, cut: Cut | None) -> LayerData:
        return result_layer(result, canvas.source, cut)

    def _show_chosen(self, options: Mapping[str, Any]) -> None:
        for slider in self._controls_of(NumberSlider):
            value = options.get(slider.name)
            while isinstance(value, list) and value:
                value = value[0]
            slider.show_chosen(value if isinstance(value, int | float) else None)

    def _unused_labels(self) -> str:
        """Point out a Labels layer of the user's own that could have served."""
        picker = self._drawn.get("support")
        if picker is None or picker.value is not None or not self._methods.takes("support"):
            return ""
        own = [x for x in picker.layers if isinstance(x, Labels) and ROLE_KEY not in x.metadata]
        if not own:
            return ""
        return f"{own[-1].name} was not used. To use it, choose it as {picker.role.title}."

    def _add_diagnostic(self) -> None:
        self._jobs.say(f"Added {self._diagnostics.add_chosen().name}.")
