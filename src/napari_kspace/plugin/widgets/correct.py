"""The Correct widget."""

import threading
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from napari.components import ViewerModel
from napari.layers import Image
from qtpy.QtWidgets import QFileDialog

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.result import Result
from napari_kspace.engine.runner import Progress
from napari_kspace.pipeline.correction import correct_as_planned
from napari_kspace.pipeline.diagnosis import DOUBTFUL, diagnose
from napari_kspace.pipeline.findings import ARTIFACTS, Finding
from napari_kspace.pipeline.plan import Plan
from napari_kspace.pipeline.recipe import load_recipe, write_recipe
from napari_kspace.plugin.drawing import Canvas
from napari_kspace.plugin.layers import add_layer, result_layer
from napari_kspace.plugin.sources import attached_scan, scan_loader, with_image
from napari_kspace.plugin.widgets.checklist import Checklist
from napari_kspace.plugin.widgets.controls import row, timer
from napari_kspace.plugin.widgets.names import in_widget_words
from napari_kspace.plugin.widgets.pickers import NO_LAYER
from napari_kspace.plugin.widgets.saving import ask_target
from napari_kspace.plugin.widgets.source import SourceWidget
from napari_kspace.plugin.widgets.tuning import Tuning

_RECIPES = "Recipes (*.json)"


class CorrectWidget(SourceWidget):
    """Examines the chosen layer, lists what it finds, and corrects that with one button."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self._is_examined = self._is_examining = self._is_correcting = False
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
        save = self._button(
            "save_recipe",
            "Save recipe…",
            "Save the steps that made the layer which is selected in the layer list.",
            self._save_recipe,
        )
        self._soon = timer(self, self._guarded(self._examine))
        recipes = row(self._replay, save)
        self._lay_out(self._source, self._checklist, self._correct, recipes, self._jobs)
        self._picker.changed.connect(self._forget_findings)
        self._phase_axis.changed.connect(self._forget_findings)
        self._jobs.busy_changed.connect(self._on_busy_changed)
        self._forget_findings()

    def _on_front_changed(self) -> None:
        self._soon.start(0)

    def _forget_findings(self) -> None:
        self._is_examined = False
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
        for control in (self._correct, self._replay):
            control.enabled = self._picker.value is not None and not self._is_correcting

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
        is_doubtful = scan is not None and scan.is_doubtful
        self._checklist.show_findings(findings, is_complete=not is_doubtful)
        doubt = f"{DOUBTFUL} Inspect does both." if is_doubtful else ""
        if not findings:
            return doubt or "Found nothing to correct."
        if self._corrects_next:
            self._start(self._plan(), self._add_result)
            return "Working…"
        titles = ", ".join(ARTIFACTS[finding.artifact].title for finding in findings)
        can_help = any(finding.function for finding in findings)
        advice = "Press Correct." if can_help else "No method here corrects that."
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
            self._start(Plan(recipe=load_recipe(name)), self._add_result)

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

        self._is_correcting = True
        self._jobs.start(work, check_and_finish)

    def _add_result(self, canvas: Canvas, result: Result) -> str:
        report = result.report
        if canvas.source == self._picker.value:
            self._checklist.show_outcomes(report["outcomes"])
        else:
            self._soon.start(0)  # The layer that was chosen meanwhile is not examined yet.
        outcome = "No layer was added."
        if report["changed"]:
            name = add_layer(self._viewer, result_layer(result, canvas.source)).name
            outcome = f"Added {name} in {report['seconds']:.2f} s."
        return "\n".join([outcome, *map(in_widget_words, report["notes"])])

    def _save_recipe(self) -> None:
        layer = self._viewer.layers.selection.active
        scan = attached_scan(layer) if isinstance(layer, Image) else None
        if scan is None or not scan.history:
            self._jobs.say("Select a corrected layer in the layer list, then press this again.")
            return
        if answer := ask_target(self, "Save the recipe", "recipe.json", _RECIPES):
            target, overwrite = answer
            left_out = write_recipe(target, scan, overwrite, drawings=False)
            self._jobs.say(f"Saved the steps of {layer.name} as {target.name}. {left_out}".strip())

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
