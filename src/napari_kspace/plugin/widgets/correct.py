"""The Correct widget."""

import threading
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image
from qtpy.QtWidgets import QFileDialog

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.result import Result
from napari_kspace.engine.runner import Progress
from napari_kspace.pipeline.correction import correct_as_planned
from napari_kspace.pipeline.diagnosis import DOUBTFUL, diagnose
from napari_kspace.pipeline.examination import is_misread
from napari_kspace.pipeline.findings import ARTIFACTS, Finding
from napari_kspace.pipeline.plan import Plan
from napari_kspace.pipeline.recipe import read_recipe, write_recipe
from napari_kspace.plugin.drawing import Canvas
from napari_kspace.plugin.layers import RESULT_KEY, add_layer, result_layer
from napari_kspace.plugin.sources import attached_scan, scan_loader, with_image
from napari_kspace.plugin.widgets.before_after_switch import BeforeAfterSwitch
from napari_kspace.plugin.widgets.checklist import Checklist
from napari_kspace.plugin.widgets.controls import row, timer
from napari_kspace.plugin.widgets.names import in_widget_words
from napari_kspace.plugin.widgets.pickers import NO_LAYER
from napari_kspace.plugin.widgets.saving import ask_target
from napari_kspace.plugin.widgets.source import SourceWidget
from napari_kspace.plugin.widgets.tuning import Tuning
from napari_kspace.plugin.widgets.welcome import Welcome

_RECIPES, _WITH_DRAWINGS = "Recipe (*.json)", "Recipe with its drawings (*.json)"


class CorrectWidget(SourceWidget):
    """Examines the chosen layer, lists what it finds, and corrects that with one button."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self._is_examined = self._is_examining = self._is_correcting = False
        self._has_outcomes = False
        self._watched: Image | None = None
        self._corrects_next = False
        """Whether Correct was pressed during the search, and waits for its end."""
        self._checklist = Checklist(self._on_tune_pressed, self._on_reset_pressed)
        self._tuning = Tuning(self._checklist.show_tuning)
        self._before: list[tuple[Plan, Image]] = []
        """The layers that were made to tune on, each with the earlier steps that made it."""
        self._correct = self._button(
            "apply",
            "Correct",
            "Correct what is ticked, in the right order, into a new layer.",
            self._correct_ticked,
        )
        self._replay = self._button(
            "run_recipe",
            "Run recipe…",
            "Repeat the steps of a saved recipe on this layer.",
            self._run_recipe,
        )
        self._keep = self._button(
            "save_recipe",
            "Save recipe…",
            "Save the steps that made the layer which is selected in the layer list.",
            self._save_recipe,
        )
        self._switch = BeforeAfterSwitch(napari_viewer)
        self._soon = timer(self, self._guarded(self._examine))
        self._soon.timeout.connect(self._offer_earlier_result)
        self._welcome = Welcome(napari_viewer, self._jobs)
        footer = self._switch, self._correct, row(self._replay, self._keep)
        self._lay_out(
            self._source, self._welcome, self._checklist, main=self._correct, footer=footer
        )
        self._picker.changed.connect(self._forget_findings)
        self._phase_axis.changed.connect(self._forget_findings)
        self._jobs.busy_changed.connect(self._on_busy_changed)
        self._checklist.edited.connect(self._drop_outcomes)
        self._switch.lost.connect(self._drop_outcomes)
        self._switch.refused.connect(self._jobs.say)
        self._forget_findings()

    def _on_front_changed(self) -> None:
        self._soon.start(0)

    def _offer_earlier_result(self) -> None:
        """Give the switch a result that was read from a file, or made in another widget."""
        source = self._picker.value
        if source is None or self._has_outcomes or (scan := attached_scan(source)) is None:
            return
        for layer in reversed(self._picker.layers):
            result = layer.metadata.get(RESULT_KEY)
            if layer != source and isinstance(result, Result) and result.source is scan:
                self._switch.offer(source, layer)
                return

    def _go_to(self, name: str) -> Any:
        """Hand the chosen layer to the tool."""
        widget, layer = super()._go_to(name), self._picker.value
        if layer is not None and widget is not self and isinstance(widget, SourceWidget):
            widget.choose(layer, self.canvas().read_first)
        return widget

    def _drop_outcomes(self) -> None:
        """Take away what was said of other steps, or of a layer that is gone."""
        if self._has_outcomes:
            self._has_outcomes = False
            self._checklist.show_report(None)
            self._jobs.say("")
        self._update_buttons()

    def _update_buttons(self) -> None:
        is_free = self._picker.value is not None and not self._is_correcting
        self._replay.enabled, self._keep.enabled = is_free, self._picker.value is not None
        self._correct.enabled = is_free and bool(self._checklist.ticked or not self._is_examined)

    def _forget_findings(self) -> None:
        if self._watched is not None:
            self._watched.events.data.disconnect(self._forget_findings)
        if (layer := self._picker.value) is not None:
            layer.events.data.connect(self._forget_findings)
        self._watched, self._is_examined, self._has_outcomes = layer, False, False
        self._welcome.visible = layer is None
        self._switch.withdraw()
        self._before.clear()
        self._tuning.clear()
        self._checklist.show_findings(None)
        if not self._is_correcting:
            self._jobs.stop()
            self._jobs.say(NO_LAYER if self._picker.value is None else "")
        self._soon.start(0)

    def _on_busy_changed(self) -> None:
        self._is_correcting &= self._jobs.busy
        if self._is_examining:  # The search has ended, or has given way to another job.
            self._is_examining = False
            self._checklist.show_findings(None)
        self._update_buttons()

    def _examine(self) -> None:
        # A closed dock must not spend seconds on each layer that is opened.
        is_wanted = self._is_in_front and self._picker.value is not None
        if self._is_examined or self._jobs.busy or not is_wanted:
            return
        canvas = self.canvas()
        load = scan_loader(canvas.source, canvas.read_first)
        found: deque[Finding] = deque()

        def work(progress: Progress, cancel: threading.Event) -> tuple[Finding, ...]:
            return diagnose(load(), progress=progress, cancel=cancel, on_finding=found.append)

        def show_new() -> None:
            while found:
                self._checklist.show_early(found.popleft())

        self._jobs.start(work, self._show_findings, watch=show_new)
        self._is_examining, self._corrects_next = True, False
        self._jobs.say("Looking for artifacts…")

    def _show_findings(self, findings: tuple[Finding, ...]) -> str:
        self._is_examined = True
        scan = attached_scan(self._picker.required())
        is_doubtful, is_raw = (is_misread(scan), scan.has_phase) if scan else (False, False)
        self._checklist.show_findings(findings, is_complete=not is_doubtful, is_raw=is_raw)
        self._update_buttons()
        doubt = f"{DOUBTFUL} Inspect does both." if is_doubtful else ""
        if not findings:
            return doubt or "Found nothing to correct."
        if self._corrects_next and self._checklist.ticked:
            self._start(self._plan(), self._add_result)
            return "Working…"
        titles = ", ".join(ARTIFACTS[finding.artifact].title for finding in findings)
        advice = "Press Correct." if self._checklist.ticked else "No method here corrects that."
        return f"Found: {titles}. {advice} {doubt}".rstrip()

    def _correct_ticked(self) -> None:
        if self._is_examining:
            self._corrects_next = True
            self._jobs.say("Still looking for artifacts. All that are found will be corrected.")
        elif self._is_examined and not self._checklist.ticked:
            raise KspaceError("Nothing is ticked. Tick what to correct.")
        else:
            self._start(self._plan(), self._add_result)

    def _run_recipe(self) -> None:
        name, _ = QFileDialog.getOpenFileName(self.native, "Run a recipe", "", _RECIPES)
        if name:
            recipe = read_recipe(name)
            self._start(Plan(recipe=recipe), partial(self._add_result, warning=recipe.warning))

    def _plan(self) -> Plan:
        ticked = self._checklist.ticked if self._is_examined else None
        return Plan(artifacts=ticked, tuned=dict(self._tuning.steps))

    def _start(self, plan: Plan, finish: Callable[[Canvas, Result], str]) -> None:
        canvas = self.canvas()
        load = scan_loader(canvas.source, canvas.read_first)

        def work(progress: Progress, cancel: threading.Event) -> Result:
            result = correct_as_planned(load(), plan, progress, cancel, None)
            with_image(result.scan)
            return result

        def check_and_finish(result: Result) -> str:
            canvas.check_same_size()
            return finish(canvas, result)

        self._drop_outcomes()
        self._switch.rest()
        self._is_correcting = True
        self._jobs.start(work, check_and_finish)

    def _add_result(self, canvas: Canvas, result: Result, warning: str = "") -> str:
        report, is_current = result.report, canvas.source == self._picker.value
        lines = ["No layer was added."]
        if report["changed"]:
            layer = add_layer(self._viewer, result_layer(result, canvas.source))
            lines = [f"Added {layer.name} in {report['seconds']:.1f}\N{NO-BREAK SPACE}s."]
            if is_current:
                self._switch.offer(canvas.source, layer)
        if is_current:
            self._checklist.show_report(report)
            self._has_outcomes = True
        else:
            self._soon.start(0)  # The layer that was chosen meanwhile is not examined yet.
        if not (is_current and report["changed"] and report["outcomes"]):  # No card tells it.
            lines += map(in_widget_words, report["notes"])
        return "\n".join(filter(None, [warning, *lines]))

    def _save_recipe(self) -> None:
        layer = self._viewer.layers.selection.active
        scan = attached_scan(layer) if isinstance(layer, Image) else None
        if scan is None or not scan.history:
            self._jobs.say("Select a corrected layer in the layer list, then press this again.")
            return
        kinds = f"{_RECIPES};;{_WITH_DRAWINGS}"
        if target := ask_target(self, "Save the recipe", "recipe", ".json", kinds):
            saved = f"Saved the steps of {layer.name} as {target.path.name}."
            drawings = target.kind == _WITH_DRAWINGS
            left_out = write_recipe(target.path, scan, target.may_replace, drawings)
            self._jobs.say(f"{saved} {left_out}".strip())

    def _on_reset_pressed(self, artifact: str) -> None:
        self._tuning.drop(artifact)

    def _on_tune_pressed(self, artifact: str) -> None:
        if not self._is_correcting:
            self._guarded(partial(self._tune, artifact))()

    def _tune(self, artifact: str) -> None:
        """Open the artifact's widget on the scan that its step would get."""
        canvas, whole = self.canvas(), self._plan()
        earlier = list(ARTIFACTS)[: list(ARTIFACTS).index(artifact)]
        ticked = tuple(name for name in whole.artifacts or () if name in earlier)
        tuned = {name: step for name, step in whole.tuned.items() if name in ticked}
        plan = Plan(artifacts=ticked if self._is_examined else None, tuned=tuned)
        made = [x for steps, x in self._before if steps == plan and x in self._viewer.layers]
        if made or plan.artifacts == ():
            layer = made[0] if made else canvas.source
            self._jobs.say(self._open_tuner(artifact, replace(canvas, source=layer)))
        else:
            finish = partial(self._tune_on_result, artifact, plan)
            self._start(replace(plan, stop_before=artifact), finish)

    def _tune_on_result(self, artifact: str, plan: Plan, canvas: Canvas, result: Result) -> str:
        if canvas.source != self._picker.value:
            return "Another layer was chosen. Press Tune… again."
        layer = canvas.source
        if result.report["changed"]:
            layer = add_layer(self._viewer, result_layer(result, layer, label="so far"))
        if plan.artifacts is not None:
            self._before.append((plan, layer))
        return self._open_tuner(artifact, replace(canvas, source=layer))

    def _open_tuner(self, artifact: str, canvas: Canvas) -> str:
        name = self._tuning.open(artifact, canvas)
        return f"{name} is open on {canvas.source.name}. Correct will use what you choose there."
