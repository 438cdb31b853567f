"""Work off the GUI thread, with its progress bar, its Cancel button and its line of outcome."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, TypeVar

from magicgui.widgets import ProgressBar
from psygnal import Signal
from qtpy.QtCore import QCoreApplication

from napari_kspace.core.errors import CancelledError, KspaceError
from napari_kspace.engine.method import Tick
from napari_kspace.engine.runner import Progress
from napari_kspace.plugin.widgets.controls import Group, Note, button, row, timer
from napari_kspace.plugin.widgets.names import in_widget_words
from napari_kspace.plugin.widgets.style import Tone, set_tone

_FIRST_POLL_MS, _SLOWEST_POLL_MS = 2, 20
"""A quick job is noticed at once, and a long one is seldom interrupted for Python's lock."""
_QUIET_SECONDS = 0.15
"""Showing that a job this short is running would only make the dock flicker."""
_CANCELLED = "Cancelled. Nothing was changed."

_Outcome = TypeVar("_Outcome")


def ticker(progress: Progress, cancel: threading.Event) -> Tick:
    """Return the tick of a job that does not go through the runner."""

    def tick(done: float) -> None:
        if cancel.is_set():
            raise CancelledError(_CANCELLED)
        progress(done)

    return tick


@dataclass
class _Job:
    finish: Callable[[Any], str]
    watch: Callable[[], None] | None
    cancel: threading.Event = field(default_factory=threading.Event)
    outcome: Future[Any] = field(default_factory=Future)
    fraction: float = 0.0
    is_shown: bool = False
    started: float = field(default_factory=time.monotonic)

    def run(self, work: Callable[[Progress, threading.Event], Any]) -> None:
        try:
            self.outcome.set_result(work(self._advance, self.cancel))
        except Exception as error:
            self.outcome.set_exception(error)

    def _advance(self, fraction: float) -> None:
        self.fraction = fraction


class JobPanel(Group):
    """Runs one job at a time.

    A timer polls the job, so its thread never touches a widget that may be gone by then.
    """

    busy_changed, cancelled, failed = Signal(), Signal(), Signal()

    def __init__(self) -> None:
        self._job: _Job | None = None
        self._bar = ProgressBar(max=100, tooltip="How much of the run is done.", gui_only=True)
        self._bar.changed.block()
        self._bar.native.setTextVisible(False)
        self._bar.max_height = 8
        self._cancel = button(
            "cancel", "Cancel", "Stop the run. No layer is added.", self._on_cancel
        )
        self._outcome = Note("outcome")
        self._progress = row(self._bar, self._cancel)
        super().__init__(self._outcome, self._progress)
        self._timer = timer(self, self._poll, repeats=True)
        self._switch_to(None)

    @property
    def busy(self) -> bool:
        return self._job is not None

    @property
    def seconds(self) -> float:
        """How long the job has been running."""
        return 0.0 if self._job is None else time.monotonic() - self._job.started

    @property
    def said(self) -> str:
        return str(self._outcome.value)

    def fail(self, message: str) -> None:
        self.stop()
        self.say(in_widget_words(message), "bad")
        self.failed.emit()

    def say(self, text: str, tone: Tone | None = None) -> None:
        set_tone(self._outcome, tone)
        self._outcome.say(text)

    def start(
        self,
        work: Callable[[Progress, threading.Event], _Outcome],
        finish: Callable[[_Outcome], str],
        *,
        quietly: bool = False,
        watch: Callable[[], None] | None = None,
    ) -> None:
        """Replace any running job. `finish` runs on the GUI thread and returns the outcome.

        A job that starts `quietly` shows that it is running only if it lasts. Until it ends,
        `watch` is called on the GUI thread every few milliseconds, to show what it has so far.
        """
        job = _Job(finish, watch)
        self._switch_to(job)
        if not quietly:
            self._show_running(job)
        threading.Thread(target=job.run, args=(work,), name="napari-kspace", daemon=True).start()

    def stop(self) -> None:
        """Drop the running job, if there is one."""
        self._switch_to(None)

    def _switch_to(self, job: _Job | None) -> None:
        # A job must not outlive the panel or the application.
        application: QCoreApplication | None = QCoreApplication.instance()
        endings = [self.native.destroyed, *([application.aboutToQuit] if application else [])]
        if self._job is not None:
            self._job.cancel.set()
            for ending in endings:
                ending.disconnect(self._job.cancel.set)
        self._job = job
        if job is None:
            self._timer.stop()
        else:
            self._timer.start(_FIRST_POLL_MS)
            for ending in endings:
                ending.connect(job.cancel.set)
        self._bar.value = 0
        self._cancel.enabled = self._progress.visible = False
        self.busy_changed.emit()

    def _show_running(self, job: _Job) -> None:
        job.is_shown = self._cancel.enabled = self._progress.visible = True
        self.say("Working…")

    def _on_cancel(self) -> None:
        self.stop()
        self.cancelled.emit()
        self.say(_CANCELLED)

    def _poll(self) -> None:
        if (job := self._job) is None:
            return
        if not job.outcome.done():
            if job.watch is not None:
                job.watch()
            if job.is_shown:
                self._bar.value = round(self._bar.max * min(job.fraction, 1))
            elif self.seconds > _QUIET_SECONDS:
                self._show_running(job)
            self._timer.setInterval(min(_FIRST_POLL_MS + int(20 * self.seconds), _SLOWEST_POLL_MS))
            return
        self.stop()
        try:
            self.say(job.finish(job.outcome.result()))
        except KspaceError as error:
            self.fail(str(error))
        except MemoryError:
            self.fail("There is not enough memory for this. Try fewer slices or a smaller grid.")
        except Exception:
            self.fail("This failed because of a fault in napari-kspace. Please report it.")
            raise


class SavingPanel(JobPanel):
    """Writes a file beside a widget's own job, so that neither ends the other."""

    def __init__(self) -> None:
        super().__init__()
        self._outcome.name = self._cancel.name = self._cancel.text = ""
        self.visible = False

    def say(self, text: str, tone: Tone | None = None) -> None:
        self.visible = bool(text)
        super().say(text, tone)

    def save(self, write: Callable[[], str]) -> None:
        """Run `write`, which returns its outcome. It tells no progress, and cannot be stopped."""
        self.start(lambda *_: write(), str)
        self._bar.max, self._cancel.visible = 0, False
        self.say("Saving…")

    def forget(self) -> None:
        if not self.busy:
            self.say("")
