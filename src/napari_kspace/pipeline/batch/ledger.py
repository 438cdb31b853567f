"""What a folder of results remembers: for each input, what was made of it and how.

A record is written before its output is moved into place, and names the output by its content.
So whenever a run is killed, the next can tell a finished output from an unfinished one, and our
own file from one that somebody has changed.
"""

import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path

from napari_kspace.core.errors import KspaceError
from napari_kspace.io.staging import locked
from napari_kspace.io.text import write_text

_FORMAT_VERSION = 1


@dataclass(frozen=True, kw_only=True)
class Record:
    """One finished input."""

    input: str
    stem: str
    """The outputs' name, without an extension."""
    input_digest: str
    settings_digest: str
    outputs: dict[str, str]
    """The digest of each output, by name."""
    earlier_outputs: dict[str, list[str]] = field(default_factory=dict)
    """Those of the outputs that were ours before."""
    ran: list[str]
    outcomes: list[list[str]] = field(default_factory=list)
    """What became of each artifact: the outcome, and a sentence."""
    notes: list[str]
    seconds: float
    pictures: list[str]
    """Before and after, as base64 PNG."""

    def owned(self) -> dict[str, list[str]]:
        """Return, by name, the digests of every output that was made of this input."""
        now = self.outputs.items()
        again = {name: sorted({d, *self.earlier_outputs.get(name, ())}) for name, d in now}
        return self.earlier_outputs | again


@dataclass(frozen=True)
class Ledger:
    """The records of one output folder."""

    folder: Path

    @property
    def _records(self) -> Path:
        return self.folder / ".napari-kspace"

    @contextmanager
    def opened(self) -> Iterator[None]:
        """Claim the folder for one run, and clear away what a killed one left."""
        self._records.mkdir(parents=True, exist_ok=True)
        with locked(self._records / "lock") as is_free:
            if not is_free:
                raise KspaceError(f"Another run is writing to {self.folder}. Wait, or stop it.")
            self._clear_unfinished()
            try:
                yield
            finally:
                self._clear_unfinished()

    @contextmanager
    def staging(self) -> Iterator[Path]:
        """Give a hidden folder from which a move into the output folder is atomic."""
        with tempfile.TemporaryDirectory("", "work-", self._records, True) as folder:
            yield Path(folder)

    def stems(self) -> dict[str, str]:
        """Return the name that each earlier input was given."""
        records = map(_load, sorted(self._records.glob("*.json")))
        return {record.input: record.stem for record in records if record is not None}

    def get(self, source: Path) -> Record | None:
        return _load(self._file_of(str(source)))

    def put(self, record: Record) -> None:
        text = json.dumps({"version": _FORMAT_VERSION, **asdict(record)})
        write_text(self._file_of(record.input), text, overwrite=True)

    def _file_of(self, source: str) -> Path:
        return self._records / f"{hashlib.sha256(os.fsencode(source)).hexdigest()[:32]}.json"

    def _clear_unfinished(self) -> None:
        for entry in self._records.iterdir():
            if entry.is_dir():
                shutil.rmtree(entry, ignore_errors=True)


def digest(paths: Iterable[Path]) -> str:
    """Hash the content of files and folders. Times would miss a copy that keeps them."""
    total = hashlib.sha256()
    for path in paths:
        files = sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]
        for member in files:
            with member.open("rb") as file:
                total.update(os.fsencode(member.relative_to(path)))
                total.update(hashlib.file_digest(file, "sha256").digest())
    return total.hexdigest()


def _load(file: Path) -> Record | None:
    """Return None for a missing or damaged record, whose input is then redone."""
    try:
        entries = json.loads(file.read_bytes())
        if entries.pop("version") > _FORMAT_VERSION:
            raise KspaceError(
                f"{file.parents[1]} was filled by a newer release. Upgrade napari-kspace, or "
                "choose another folder."
            )
        return Record(**entries)
    except (OSError, ValueError, TypeError, KeyError, AttributeError):
        return None
