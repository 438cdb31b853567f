"""The commands that work on files: ``info``, ``convert``, and one for each family of methods."""

import argparse
import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from napari_kspace.cli.flags import Parser, add_flags, given, report_error
from napari_kspace.cli.progress import progress_bar
from napari_kspace.core.errors import KspaceError
from napari_kspace.core.result import Result
from napari_kspace.core.scan import Scan
from napari_kspace.engine.method import Family
from napari_kspace.engine.options import Option, build, declared
from napari_kspace.engine.runner import Progress, run
from napari_kspace.io.folders import scans_among
from napari_kspace.io.formats import distinct_scans
from napari_kspace.io.options import ReadOptions, WriteOptions
from napari_kspace.io.paths import output_stem, user_path
from napari_kspace.io.reading import read
from napari_kspace.io.summary import describe, facts
from napari_kspace.io.writing import (
    WRITERS,
    check_sidecars,
    check_target,
    content_for,
    extension_of,
    write,
    writer_of,
)

READ_OPTIONS = declared(ReadOptions)
WRITE_OPTIONS = declared(WriteOptions)

Loader = Callable[[Path], Scan]


def add_inputs(parser: Parser, count: str = "+", name: str = "INPUT") -> None:
    parser.add_argument("inputs", nargs=count, type=user_path, metavar=name, help="a scan to read")
    add_flags(parser, "reading (what is left out is guessed)", READ_OPTIONS)


def add_info(parser: Parser) -> None:
    add_inputs(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object per line")


def add_convert(
    parser: Parser, folder: str = "a folder if --format is given", inputs: str = "+"
) -> None:
    add_inputs(parser, inputs)
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        type=user_path,
        help=f"a file ending in {', '.join(WRITERS)}, or {folder}",
    )
    parser.add_argument(
        "--format",
        choices=[suffix[1:] for suffix in WRITERS],
        help="write one such file for each input into the output folder",
    )
    add_flags(parser, "writing", WRITE_OPTIONS)


def add_correction(family: Family, parser: Parser, inputs: str = "+") -> None:
    summaries = " ".join(f"{method.name}: {method.summary}" for method in family.methods)
    parser.add_argument(
        "--method",
        choices=[method.name for method in family.methods],
        default=family.default,
        help=f"{summaries} Default: {family.default}." if family.methods[1:] else argparse.SUPPRESS,
    )
    parser.add_argument("--workers", type=int, help="how many cores to use; by default, all")
    add_flags(parser, "options of the methods", _options_of(family))
    add_convert(parser, inputs=inputs)


def info(arguments: argparse.Namespace) -> int:
    def show(path: Path) -> None:
        scan = read(path, **given(arguments, READ_OPTIONS))
        if arguments.json:
            print(json.dumps(facts(scan)))
        else:
            print(*(f"{label:<9}{text}" for label, text in describe(scan)), sep="\n", end="\n\n")

    return _for_each(arguments.inputs, show)


def convert(arguments: argparse.Namespace) -> int:
    return write_each(arguments, lambda scan, _: scan)


def correct(family: Family, arguments: argparse.Namespace, load: Loader | None = None) -> int:
    method, values = family.method(arguments.method), given(arguments, _options_of(family))
    method.checked_options(values)  # a mistake shows before any work

    def apply(scan: Scan, progress: Progress) -> Result:
        return run(family, scan, method.name, values, progress=progress, workers=arguments.workers)

    return write_each(arguments, apply, load)


def _options_of(family: Family) -> list[Option]:
    """Merge the methods' options by name. The help says who takes each, and with what default."""
    takers: dict[str, dict[str, Option]] = {}
    for method in family.methods:
        for entry in method.declared_options:
            takers.setdefault(entry.name, {})[method.name] = entry
    return [_merged(by_method, len(family.methods)) for by_method in takers.values()]


def _merged(by_method: dict[str, Option], method_count: int) -> Option:
    users: dict[str, list[str]] = {}
    for name, entry in by_method.items():
        users.setdefault(entry.description, []).append(name)
    first = next(iter(by_method.values()))
    if len(users) == 1 and len(by_method) == method_count:
        return first
    text = " ".join(f"[{', '.join(names)}] {description}" for description, names in users.items())
    choices = tuple(dict.fromkeys(c for entry in by_method.values() for c in entry.choices))
    return replace(first, choices=choices, full_text=text)


def _for_each(paths: list[Path], action: Callable[[Path], None]) -> int:
    """Return the exit status. One bad file does not stop the rest."""
    status = 0
    for path in paths:
        try:
            action(path)
        except KspaceError as error:
            report_error(str(error))
            status = 1
        except MemoryError:
            report_error(f"{path}: There is not enough memory. Try fewer slices or workers.")
            status = 1
    return status


def write_each(
    arguments: argparse.Namespace,
    process: Callable[[Scan, Progress], Scan | Result],
    load: Loader | None = None,
) -> int:
    targets = _targets(arguments.inputs, arguments.output, arguments.format)
    inputs, settings = (
        [*dict.fromkeys([*arguments.inputs, *targets])],
        given(arguments, WRITE_OPTIONS),
    )
    options = build(WriteOptions, settings, "write")

    def write_one(path: Path) -> None:
        target = targets[path]
        check_target(target, inputs, options.overwrite)
        content_for(target, None, options)
        with progress_bar(path.name) as progress:
            scan = load(path) if load else read(path, **given(arguments, READ_OPTIONS))
            check_sidecars(target, scan, inputs, options.overwrite)
            try:
                outcome = process(scan, progress)
                write(target, outcome, **settings)
            except KspaceError as error:
                if len(targets) == 1 or str(error).startswith(f"{path.name}: "):
                    raise
                raise KspaceError(f"{path}: {error}") from error
        notes = (*scan.notes, *(outcome.report["notes"] if isinstance(outcome, Result) else ()))
        content = content_for(target, outcome, options)
        kind = writer_of(target).holds or content.replace("kspace", "k-space")
        print(f"Wrote {target} ({kind})", *notes, sep="\n  ")

    return _for_each(list(targets), write_one)


def _targets(inputs: list[Path], output: Path, extension: str | None) -> dict[Path, Path]:
    if extension is None:
        if len(inputs) > 1 or output.is_dir():
            raise KspaceError("To write into a folder, give --format too, as in --format npy.")
        return {inputs[0]: output}
    if extension_of(output) and not output.is_dir():
        raise KspaceError(f"With --format, the output is a folder, not a file like {output.name}.")
    stems = {path: output_stem(path) for path in distinct_scans(scans_among(inputs, output))}
    owners: dict[str, Path] = {}
    for path, stem in stems.items():
        # Compared without case, as some file systems do.
        if (other := owners.setdefault(stem.casefold(), path)) != path:
            raise KspaceError(
                f"{other} and {path} would both be written as {stem}.{extension}. "
                "Give them separate output folders."
            )
    output.mkdir(parents=True, exist_ok=True)
    return {path: output / f"{stem}.{extension}" for path, stem in stems.items()}
