"""The findings of a diagnosis as cards, with what became of each."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from psygnal import Signal

from napari_kspace.core.provenance import Step
from napari_kspace.pipeline.findings import ARTIFACTS, Finding
from napari_kspace.plugin.widgets.cards import Card, FindingCard
from napari_kspace.plugin.widgets.controls import Folded, Group, Note, fold_switch
from napari_kspace.plugin.widgets.names import in_widget_words
from napari_kspace.plugin.widgets.style import set_tone

_ALL_KINDS = f"All {len(ARTIFACTS)} kinds were looked for."
_MAGNITUDE = "This image has no phase, and so hides some that its raw data would show."


class Checklist(Group):
    """A card for each artifact. Those that were not found are folded away."""

    edited = Signal()
    """A tick or a tuning has changed."""

    def __init__(self, tune: Callable[[str], object], untune: Callable[[str], object]) -> None:
        self._cards = {name: FindingCard(name, tune, untune) for name in ARTIFACTS}
        self._found: set[str] = set()
        verdict = Note("", "No artifacts found", "status")
        self._scope = Note("")
        self._clean = Card(verdict, self._scope)
        for part in (verdict, self._clean):
            set_tone(part, "good")
        self._every = fold_switch(
            "show_all", "Show what was not found", "List every artifact, to correct it anyway."
        )
        self._notes = Note("", kind="quiet")
        self._report = Folded("", "Report of the run", "Show each step's notes.", self._notes)
        super().__init__(self._clean, *self._cards.values(), self._every, self._report)
        for card in self._cards.values():
            card.box.changed.connect(self._fold)
            card.box.changed.connect(self.edited, max_args=0)
        self._every.changed.connect(self._fold)
        self.show_findings(None)

    @property
    def ticked(self) -> tuple[str, ...]:
        return tuple(name for name, card in self._cards.items() if card.box.value)

    def show_findings(
        self, findings: Iterable[Finding] | None, *, is_complete: bool = False, is_raw: bool = True
    ) -> None:
        """Tick what can be corrected. None stands for a scan that is not examined yet.

        Only if everything was looked for are the others said to be absent.
        """
        found = {finding.artifact: finding for finding in findings or ()}
        self._found = set(found)
        for name, card in self._cards.items():
            absence = ARTIFACTS[name].absent if is_complete else ""
            card.show_finding(found.get(name), absence, is_final=findings is not None)
        self._scope.say(_ALL_KINDS if is_raw else _MAGNITUDE)
        self._clean.visible = is_complete and not found
        self._every.visible, self._report.visible = findings is not None, False
        present = [card for name, card in self._cards.items() if name in found]
        absent = [card for name, card in self._cards.items() if name not in found]
        for place, part in enumerate((*present, self._report, self._every, *absent), 1):
            self.native.layout().insertWidget(place, part.native)
        self._fold()

    def show_early(self, finding: Finding) -> None:
        """Add a finding while the search goes on. It cannot be unticked or tuned until the end."""
        self._found.add(finding.artifact)
        self._cards[finding.artifact].show_finding(finding, is_final=False)
        self._fold()

    def show_report(self, report: Mapping[str, Any] | None) -> None:
        """Show what a run made of each artifact. None takes that away again."""
        outcomes, skipped = (report[key] if report else () for key in ("outcomes", "skipped"))
        for name, card in self._cards.items():
            own = [outcome for outcome in outcomes if outcome["artifact"] == name]
            reasons = [s["reason"] for s in skipped if s["artifact"] == name and card.box.value]
            card.show_outcomes(own, reasons)
            self._found |= {name} if own else set()
        self._notes.say("\n".join(map(in_widget_words, report["notes"])) if report else "")
        self._report.visible = report is not None
        self._fold()

    def show_tuning(self, name: str, step: Step | None) -> None:
        self._cards[name].show_tuning(step)
        self.edited.emit()

    def _fold(self) -> None:
        for name, card in self._cards.items():
            card.visible = self._every.value or card.box.value or name in self._found
