"""One run of a method: its checked arguments, and the threads that work on it."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from typing import Any, TypeVar

from napari_kspace.core.errors import KspaceError
from napari_kspace.engine.method import Family, Method
from napari_kspace.engine.monitor import Monitor, Progress
from napari_kspace.engine.threads import checked_workers

NO_SIGNAL = "This slice is all zeros, so it holds no signal. Choose another."

_Item = TypeVar("_Item")


@dataclass(frozen=True)
class Job:
    """A method, and the means to run it."""

    family: Family
    method: Method[Any]
    monitor: Monitor
    cores: int

    @classmethod
    def of(
        cls,
        family: Family,
        method_name: str,
        progress: Progress | None,
        cancel: threading.Event | None,
        workers: int | None = None,
    ) -> "Job":
        method = family.method(method_name)
        return cls(family, method, Monitor(progress, cancel), checked_workers(workers))

    def in_threads(
        self, work: Callable[[_Item], None], items: Iterable[_Item], threads: int
    ) -> None:
        with ThreadPoolExecutor(threads, "napari-kspace") as pool:
            try:
                for future in as_completed([pool.submit(work, item) for item in items]):
                    future.result()
            except BaseException:
                # After an error or Ctrl-C, the other planes stop at their next step.
                self.monitor.abandoned.set()
                raise

    def divergence(self) -> KspaceError:
        return KspaceError(
            f"{self.method.name} diverged on this scan. Try other options or methods."
        )
