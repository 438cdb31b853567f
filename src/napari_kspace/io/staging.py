"""Locks, and the hidden folder that makes a write atomic."""

import hashlib
import platform
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from napari_kspace.core.errors import KspaceError

_PREFIX = ".napari-kspace-"
_ABANDONED_SECONDS = 86_400


@contextmanager
def locked(path: Path) -> Iterator[bool]:
    """Hold a lock that ends with the process. Gives False if another has it.

    Some network file systems have no locks, and there it is always free.
    """
    import filelock

    lock = filelock.FileLock(path, timeout=0, fallback_to_soft=False)
    try:
        lock.acquire()
        is_free = True
    except OSError as error:
        is_free = not isinstance(error, filelock.Timeout)
    try:
        yield is_free
    finally:
        lock.release()


@contextmanager
def staging_beside(target: Path) -> Iterator[Path]:
    """Give a hidden folder from which a move to `target` is atomic."""
    own = f"{_PREFIX}{hashlib.sha256(platform.node().encode()).hexdigest()[:8]}-"
    try:
        _clear_leftovers(target.parent, own)
        with (
            tempfile.TemporaryDirectory(prefix=own, dir=target.parent) as folder,
            locked(Path(folder, "lock")),
        ):
            if _has_lock(Path(folder)):
                Path(folder, "held").touch()
            (staging := Path(folder, "files")).mkdir()
            yield staging
    except OSError as error:
        raise KspaceError(
            f"{target} cannot be written ({error.strerror or error}). Choose another place."
        ) from error


def _has_lock(folder: Path) -> bool:
    with locked(folder / "lock") as is_free:
        return not is_free


def _clear_leftovers(parent: Path, own: str) -> None:
    """Remove what killed writes left. A lock tells that at once, but only on its own machine."""
    for folder in parent.glob(f"{_PREFIX}*"):
        with suppress(OSError):
            is_old = time.time() - folder.stat().st_mtime > _ABANDONED_SECONDS
            was_held = folder.name.startswith(own) and (folder / "held").exists()
            names = {entry.name for entry in folder.iterdir()}
            is_ours = names <= {"lock", "held", "files"} and not folder.is_symlink()
            if is_ours and (is_old or was_held) and not _has_lock(folder):
                shutil.rmtree(folder)
