"""Parses the command line and turns errors into one line and an exit status."""

import argparse
import difflib
import io
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import NamedTuple

from napari_kspace.cli import batch, files, simulation, viewer
from napari_kspace.cli.flags import PROGRAM, Parser, report_error
from napari_kspace.core.errors import KspaceError
from napari_kspace.core.version import VERSION
from napari_kspace.methods import FAMILIES
from napari_kspace.simulation.artifacts import ARTIFACTS


class _Command(NamedTuple):
    summary: str
    add_arguments: Callable[[Parser], None]
    run: Callable[[argparse.Namespace], int]


_COMMANDS = {
    "demo": _Command("Show a phantom and its correction.", viewer.add_demo, viewer.demo),
    "info": _Command("Say what a file holds, and what was guessed.", files.add_info, files.info),
    "convert": _Command("Save a scan in another format.", files.add_convert, files.convert),
    **{
        family.function.replace("_", "-"): _Command(
            family.summary, partial(files.add_correction, family), partial(files.correct, family)
        )
        for family in FAMILIES
        if family is not ARTIFACTS
    },
    "correct": _Command(
        "Find and correct the artifacts of one file or many.", batch.add_correct, batch.correct
    ),
    "simulate": _Command(ARTIFACTS.summary, simulation.add_simulate, simulation.simulate),
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a file name can hold anything
    try:
        return _dispatch(list(sys.argv[1:] if argv is None else argv))
    except BrokenPipeError:
        # The reader has left, as head does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (KspaceError, OSError) as error:
        report_error(str(error))
    except MemoryError:
        report_error("There is not enough memory. Try fewer slices, workers or a smaller grid.")
    except KeyboardInterrupt as stop:
        report_error("Interrupted. No file was left half written.")
        return 128 + (signal.SIGTERM if isinstance(stop, _Terminated) else signal.SIGINT)
    return 1


class _Terminated(KeyboardInterrupt):
    """Tidies up as Ctrl-C does."""


@contextmanager
def _termination_raising() -> Iterator[None]:
    """Turn SIGTERM, which a cluster sends at its time limit, into an exception."""

    def stop(*_: object) -> None:
        raise _Terminated

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _dispatch(words: list[str]) -> int:
    if words and (command := _COMMANDS.get(words[0])):
        parser = Parser(prog=f"{PROGRAM} {words[0]}", description=command.summary)
        command.add_arguments(parser)
        arguments = parser.parse_intermixed_args(words[1:])
        # Qt's event loop would put a signal off, and a window has no file to tidy.
        with nullcontext() if command.run is viewer.demo else _termination_raising():
            return command.run(arguments)
    parser = _viewer_parser()
    near = difflib.get_close_matches(words[0], _COMMANDS, 1) if words else []
    if near and not Path(words[0]).exists() and not Path(words[0]).suffix:
        parser.error(f"{words[0]!r} is neither a file nor a command; try {near[0]!r}")
    return viewer.view(parser.parse_intermixed_args(words))


def _viewer_parser() -> Parser:
    listing = "".join(f"\n  {name:<17}{command.summary}" for name, command in _COMMANDS.items())
    parser = Parser(
        prog=PROGRAM,
        usage=f"{PROGRAM} [FILE ...]\n       {PROGRAM} COMMAND INPUT ... [-o OUTPUT]",
        description=f"Open MRI k-space in napari, or run a command on it.\n\ncommands:{listing}",
        epilog=f"'{PROGRAM} COMMAND --help' lists a command's options.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {VERSION}")
    files.add_inputs(parser, "*", "FILE")
    return parser
