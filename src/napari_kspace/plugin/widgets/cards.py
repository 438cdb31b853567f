"""A finding as a card: its status, the headline of its evidence, and the rest folded away."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from qtpy.QtCore import Qt

from napari_kspace.core.provenance import Step
from napari_kspace.methods.outcome import NOT_CORRECTED, OUTCOMES, REDUCED, REMOVED
from napari_kspace.pipeline.findings import ARTIFACTS, Finding
from napari_kspace.pipeline.recipe import family_of
from napari_kspace.plugin.widgets.controls import Group, Note, button, check_box, fold_switch, row
from napari_kspace.plugin.widgets.names import in_widget_words, step_in_words
from napari_kspace.plugin.widgets.style import Tone, set_kind, set_tone

Status = tuple[str, Tone]

_FOUND: Status = ("Found", "warning")
_STUCK: Status = ("Not correctable", "bad")
_REPORTED: Status = ("Only reported", "warning")
_OUTCOMES: dict[str, Status] = {
    REMOVED: ("Removed", "good"),
    REDUCED: ("Reduced", "good"),
    NOT_CORRECTED: ("Not corrected", "bad"),
}
_PARTLY: Status = ("Partly left", "warning")
_UNCHANGED: Status = ("Unchanged", "neutral")
_SENTENCE_END = re.compile(r"(?<=[.!?])\s+")
_PLACE = re.compile(r"(In \d+ of \d+ [^.]*\.) At ([^:]*): ")
"""How the evidence of a stack begins."""


class Card(Group):
    """A frame with a coloured edge."""

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        set_kind(self, "card")
        self.margins = (8, 4, 5, 5)
        self.native.layout().setSpacing(1)


class FindingCard(Card):
    """One artifact."""

    def __init__(
        self, name: str, tune: Callable[[str], object], untune: Callable[[str], object]
    ) -> None:
        self._artifact = artifact = ARTIFACTS[name]
        self._found: Status = ("", "neutral")
        self._more_evidence = ""
        summary = artifact.family.summary if artifact.family else "It can only be reported."
        self.box = check_box(name, artifact.title, f"{summary} Ticked when it is found.")
        self.tuner = button(
            f"tune_{name}",
            "Tune…",
            "<p>Open its own widget with these settings, on the result of the ticked steps above. "
            "Correct then uses the method and the options that you choose there.</p>",
            partial(tune, name),
        )
        self._reset = button(f"reset_{name}", "Reset", "Drop the tuning.", partial(untune, name))
        self._status = Note(f"status_{name}", kind="status")
        self._status.native.setAlignment(
            Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
        )
        self._evidence, self._tuning = Note(f"evidence_{name}"), Note(f"tuning_{name}")
        self._outcome, self._details = (
            Note(f"{k}_{name}", kind="quiet") for k in ("outcome", "details")
        )
        self._switch = fold_switch("", "", "Show or hide the details.")
        folded = Group(self._outcome, self._details)
        head, headline = row(self.box, self._status, self.tuner), row(self._evidence, self._switch)
        self._tuned = row(self._tuning, self._reset)
        super().__init__(head, headline, self._tuned, folded)
        for line, stretched in ((head, 1), (headline, 0), (self._tuned, 0)):
            line.native.layout().setStretch(stretched, 1)
        self.tuner.visible = artifact.family is not None
        self._tuned.visible = folded.visible = False
        self._switch.changed.connect(folded.native.setVisible, max_args=1)

    def show_finding(self, finding: Finding | None, absence: str = "", *, is_final: bool) -> None:
        """Tick it if it was found and can be corrected. It can be changed once that `is_final`."""
        evidence = in_widget_words(finding.evidence if finding else absence)
        headline, self._more_evidence = _headline_and_rest(evidence)
        self._evidence.say(headline)
        self._switch.visible, self._switch.value = bool(headline), False
        self.box.value = bool(finding and finding.function)
        self.box.enabled = is_final and self._artifact.family is not None
        self.tuner.enabled = is_final or finding is None
        absent: Status = ("Not found" if absence else "", "neutral")
        unticked = _REPORTED if self._artifact.family else _STUCK
        self._found = absent if finding is None else _FOUND if finding.function else unticked
        self.show_outcomes((), ())

    def show_outcomes(self, outcomes: Sequence[Mapping[str, Any]], notes: Sequence[str]) -> None:
        """Take its entries of a report's ``outcomes``. With none and no notes, it is as found."""
        kinds = [kind for kind in OUTCOMES if any(o["outcome"] == kind for o in outcomes)]
        text, tone = _OUTCOMES[kinds[-1]] if kinds else _UNCHANGED if notes else self._found
        if len(kinds) > 1 and NOT_CORRECTED in kinds:
            text, tone = _PARTLY
        self._status.say(text)
        set_tone(self._status, tone)
        set_tone(self, tone)
        told = (outcome["text"].partition(": ")[2] for outcome in outcomes)
        self._outcome.say(" ".join(part[:1].upper() + part[1:] for part in told))
        step = self._artifact.step
        default = f"Default method: {_title(step)}." if step else "No method here corrects it."
        lines = (self._more_evidence, *map(in_widget_words, notes), "" if notes else default)
        self._details.say("\n".join(filter(None, lines)))
        self._switch.visible = bool(self._evidence.value or outcomes or notes)

    def show_tuning(self, step: Step | None) -> None:
        """Say how its step differs from the default, and tick it if it does."""
        self._tuning.say("" if step is None else f"Tuned: {step_in_words(step)}.")
        self._tuned.visible = step is not None
        self.box.value |= step is not None


def _headline_and_rest(evidence: str) -> tuple[str, str]:
    """Lead with what was seen, and leave where it was seen to the details."""
    where = ""
    if place := _PLACE.match(evidence):
        evidence, where = evidence[place.end() :], f"{place[1]} The figures are of {place[2]}."
    headline, *rest = _SENTENCE_END.split(evidence, 1)
    return headline, " ".join([*rest, where]).strip()


def _title(step: Step) -> str:
    return family_of(step.function).method(step.method).title
