"""The work on one input, which may run in another process or on another machine."""

import os
import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from napari_kspace.core.errors import CancelledError, KspaceError
from napari_kspace.core.result import Result
from napari_kspace.engine.runner import Progress
from napari_kspace.io.formats import files_of
from napari_kspace.io.options import WriteOptions
from napari_kspace.io.paths import user_path
from napari_kspace.io.reading import read
from napari_kspace.io.trajectory.given import trajectory_file
from napari_kspace.io.writing import write
from napari_kspace.pipeline.batch.ledger import Ledger, Record, digest
from napari_kspace.pipeline.batch.thumbnails import before_and_after
from napari_kspace.pipeline.correction import correct_as_planned
from napari_kspace.pipeline.plan import Plan

Status = Literal["done", "kept", "failed"]


@dataclass(frozen=True)
class Outcome:
    """What became of one input. "kept" means that an earlier run had finished it."""

    source: Path
    status: Status
    error: str = ""


@dataclass(frozen=True, kw_only=True)
class Task:
    """One input, with all that is needed to correct it."""

    source: Path
    stem: str
    extension: str
    ledger: Ledger
    plan: Plan
    overrides: Mapping[str, Any]
    saving: WriteOptions
    settings_digest: str
    protected: frozenset[Path]
    """The inputs that lie in the output folder."""

    def __call__(
        self,
        workers: int | None,
        progress: Progress | None = None,
        cancel: threading.Event | None = None,
    ) -> Outcome:
        """Never raises for a bad file, which must not stop the others."""
        try:
            return Outcome(self.source, self._run(workers, progress, cancel))
        except CancelledError:
            raise
        except KspaceError as error:
            cause = str(error).removeprefix(f"{self.source.name}: ")
        except OSError as error:
            cause = f"{error.filename or 'A file'} cannot be used ({error.strerror or error})."
        except MemoryError:
            cause = "There is not enough memory. Try fewer workers."
        except Exception as error:
            cause = f"A fault in napari-kspace ({error!r}). Please report it."
        return Outcome(self.source, "failed", cause)

    def _run(
        self, workers: int | None, progress: Progress | None, cancel: threading.Event | None
    ) -> Status:
        started, folder = time.perf_counter(), self.ledger.folder
        # Before reading: an input that changes meanwhile is then redone by the next run.
        input_digest = digest(self._inputs())
        earlier = self.ledger.get(self.source)
        if earlier is not None and self._is_finished(earlier, input_digest):
            return "kept"
        owned = earlier.owned() if earlier else {}
        name = self.stem + self.extension
        self._check_free(name, owned)
        scan = read(self.source, **self.overrides)
        result = correct_as_planned(scan, self.plan, progress, cancel, workers)
        with self.ledger.staging() as staging:
            write(staging / name, result, **vars(self.saving))
            # A header comes last: a reader that finds it finds the data too.
            made = sorted(staging.iterdir(), key=lambda path: path.suffix == ".hdr")
            for path in made:
                self._check_free(path.name, owned)
            record = Record(
                input=str(self.source),
                stem=self.stem,
                input_digest=input_digest,
                settings_digest=self.settings_digest,
                outputs={path.name: digest([path]) for path in made},
                earlier_outputs=owned,
                ran=[f"{step['function']} ({step['method']})" for step in result.report["steps"]],
                outcomes=[[entry["outcome"], entry["text"]] for entry in result.report["outcomes"]],
                notes=_notes(result),
                seconds=time.perf_counter() - started,
                pictures=before_and_after(result),
            )
            self.ledger.put(record)
            for path in made:
                if (folder / path.name).is_dir():
                    (folder / path.name).rename(staging / f"{path.name}.replaced")
                path.replace(folder / path.name)
        return "done"

    def _inputs(self) -> list[Path]:
        named = self.overrides.get("sequence")
        sequences = [] if named is None else [user_path(named)]
        trajectory = trajectory_file(self.overrides.get("trajectory"), self.source)
        sequences += files_of(trajectory) if trajectory else []
        # Reading says why a sequence is missing.
        return [*files_of(self.source), *filter(Path.is_file, sequences)]

    def _is_finished(self, record: Record, input_digest: str) -> bool:
        outputs = {self.ledger.folder / name: made for name, made in record.outputs.items()}
        return (
            (record.input_digest, record.settings_digest) == (input_digest, self.settings_digest)
            and all(path.exists() for path in outputs)
            and all(digest([path]) == made for path, made in outputs.items())
        )

    def _check_free(self, name: str, owned: Mapping[str, list[str]]) -> None:
        target = self.ledger.folder / name
        if not os.path.lexists(target):
            return
        if any(path.is_relative_to(target.resolve()) for path in self.protected):
            raise KspaceError(f"{target} is an input, which is never changed. Write elsewhere.")
        if target.exists() and digest([target]) in owned.get(name, ()):
            return
        if target.is_dir() or not self.saving.overwrite:
            way = "Move it away." if target.is_dir() else "Move it away, or give --overwrite."
            raise KspaceError(f"{target} exists, and is not what an earlier run wrote. {way}")


def _notes(result: Result) -> list[str]:
    """List all that the outcomes do not say, once."""
    report = result.report
    evidence = (finding["evidence"] for finding in report["findings"])
    told = {entry["text"] for entry in report["outcomes"]}
    every = dict.fromkeys([*evidence, *report["notes"], *result.source.notes])
    return [note for note in every if note not in told]
