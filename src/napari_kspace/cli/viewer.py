"""The commands that open napari: the bare command, and ``demo``."""

import argparse
import itertools
import os
import subprocess
import sys
from pathlib import Path

from napari_kspace.cli.files import READ_OPTIONS
from napari_kspace.cli.flags import Parser, given
from napari_kspace.cli.progress import progress_bar
from napari_kspace.core.errors import KspaceError
from napari_kspace.io.paths import user_path
from napari_kspace.io.reading import read
from napari_kspace.io.writing import write
from napari_kspace.methods.ringing import unring
from napari_kspace.simulation.samples import sample

_QT_PROBE = "from qtpy.QtWidgets import QApplication; QApplication([])"


def add_demo(parser: Parser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=user_path,
        help="write the comparison to this file and open no window",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace the output if it exists")


def view(arguments: argparse.Namespace) -> int:
    scans = [read(path, **given(arguments, READ_OPTIONS)) for path in arguments.inputs]
    if obstacle := _window_obstacle():
        raise KspaceError(
            f"napari cannot open: {obstacle}. For a picture, run "
            "'napari-kspace convert FILE -o picture.png'."
        )
    from napari_kspace.plugin.launch import show_scans

    show_scans(scans)
    return 0


def demo(arguments: argparse.Namespace) -> int:
    with progress_bar("Removing the ringing of a phantom") as progress:
        result = unring(sample("shepp-logan"), "tv", progress=progress)
    if arguments.output is None:
        obstacle = _window_obstacle()
        if obstacle is None:
            from napari_kspace.plugin.launch import show_comparison

            show_comparison(result, "Shepp-Logan")
            return 0
        print(f"napari cannot open: {obstacle}.")
    target = write(arguments.output or _unused_name(), result, overwrite=arguments.overwrite)
    print(f"Wrote the comparison to {target.absolute()}")
    return 0


def _unused_name() -> Path:
    numbers = itertools.chain([""], (f"-{number}" for number in itertools.count(2)))
    return next(p for n in numbers if not (p := Path(f"napari-kspace-demo{n}.png")).exists())


def _window_obstacle() -> str | None:
    """Say why no window can open, if that is so."""
    has_screen = sys.platform in ("win32", "darwin") or any(
        os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY")
    )
    if not has_screen or os.environ.get("QT_QPA_PLATFORM") in ("offscreen", "minimal"):
        return "there is no display"
    # In another process, because Qt aborts the one in which it fails to start.
    probe = subprocess.run(
        [sys.executable, "-P", "-c", _QT_PROBE], capture_output=True, check=False
    )
    if b"QtBindingsNotFoundError" in probe.stderr:
        return "Qt is not installed (pip install PyQt6)"
    if probe.returncode:
        return (
            "Qt cannot reach the display, or lacks system libraries (scripts/setup.sh lists them)"
        )
    return None
