"""Runs methods one after another, and gives one result for them all."""

import threading
import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from napari_kspace.core.lazy import Stack
from napari_kspace.core.provenance import Step
from napari_kspace.core.repeats import can_be_averaged, with_mean_in_each
from napari_kspace.core.result import Result
from napari_kspace.core.scan import Scan
from napari_kspace.engine.method import Family
from napari_kspace.engine.runner import Progress, run
from napari_kspace.methods.modelled import Known
from napari_kspace.methods.repair.answer import NOTHING_FOUND
from napari_kspace.pipeline.findings import ARTIFACTS
from napari_kspace.pipeline.recipe import family_of

# A step's notes that start like this repeat the outcomes of the whole run, and are dropped.
_OUTCOMES = (NOTHING_FOUND, *(f"{artifact.title}: " for artifact in ARTIFACTS.values()))


class Chain:
    """Holds the scan as corrected so far. Each of its `parts` is an equal share of the progress."""

    def __init__(
        self,
        scan: Scan,
        parts: int,
        progress: Progress | None,
        cancel: threading.Event | None,
        workers: int | None,
    ) -> None:
        self.scan = self._source = scan
        self._parts, self._part, self._reached = parts, 0, 0.0
        self._progress, self._cancel, self._workers = progress, cancel, workers
        self._started = time.perf_counter()
        self._extras: dict[str, Stack] = {}
        self._reports: list[dict[str, Any]] = []
        self._skipped: list[dict[str, str]] = []
        self._notes: list[str] = []
        self.outcomes: list[dict[str, Any]] = []

    def start_from(self, scan: Scan) -> None:
        """Take another reading of the source, before any step is kept."""
        self.scan = self._source = scan

    def attempt(
        self,
        family: Family,
        scan: Scan,
        method: str = "",
        values: Mapping[str, object] | None = None,
    ) -> Result:
        """Run a method as the next part. Its result counts only once it is given to `keep`."""
        result = run(
            family,
            scan,
            method or family.default,
            values or {},
            progress=self._advance,
            cancel=self._cancel,
            workers=self._workers,
        )
        self._part += 1
        return result

    def attempt_step(self, step: Step, scan: Scan, known: Known | None = None) -> Result:
        """Run a step. One that selects terms starts from those that are `known`, if given."""
        family = family_of(step.function)
        if known is not None:
            method = family.method(step.method)
            informed = replace(method, correct=partial(method.correct, known=known), plan=None)  # type: ignore[call-arg]
            family = replace(family, methods=(informed,))
        return self.attempt(family, scan, step.method, step.options)

    def keep(self, result: Result, artifact: str = "") -> None:
        report = result.report
        notes = " ".join(n for n in report["notes"] if not (artifact and n.startswith(_OUTCOMES)))
        function = report["function"]
        if not report["changed"]:
            self.skip(function, notes or " ".join(report["notes"]), artifact, quietly=not notes)
            return
        self.scan = result.scan
        self._reports.append(report)
        count = sum(earlier["function"] == function for earlier in self._reports)
        prefix = function if count == 1 else f"{function}_{count}"
        self._extras |= {f"{prefix}_{name}": array for name, array in result.extras.items()}
        self.note(f"Ran {function} ({report['method']}). {notes}".strip())

    def average_repeats(self) -> None:
        """Average what the reader had to keep apart."""
        if can_be_averaged(self.scan):
            self.scan = with_mean_in_each(self.scan)
            self.note("Aligned the repeats in phase. Each of them now holds their mean.")

    def skip(
        self, function: str, reason: str, artifact: str = "", *, quietly: bool = False
    ) -> None:
        self._skipped.append({"function": function, "artifact": artifact, "reason": reason})
        if not quietly:
            self.note(f"Skipped {function}: {reason}")

    def note(self, text: str) -> None:
        if text not in self._notes:
            self._notes.append(text)

    def finish(self) -> None:
        self._part = self._parts
        self._advance(0.0)

    def result(self, method: str, **more: object) -> Result:
        self.finish()
        notes = [*(entry["text"] for entry in self.outcomes), *self._notes]
        report = {
            "function": "correct",
            "method": method,
            "options": {},
            "changed": self.scan is not self._source,
            "metrics": {},
            "seconds": time.perf_counter() - self._started,
            "notes": notes or ["Found nothing to correct."],
            "outcomes": self.outcomes,
            "steps": self._reports,
            "skipped": self._skipped,
            **more,
        }
        return Result(scan=self.scan, source=self._source, extras=self._extras, report=report)

    def _advance(self, fraction: float) -> None:
        self._reached = max(self._reached, min((self._part + fraction) / self._parts, 1.0))
        if self._progress is not None:
            self._progress(self._reached)
