"""Lists all that a user's program can name, one item on each line.

At a release, add its output to tests/released/surface.txt: python -m tests.support.surface
"""

import contextlib
import dataclasses
import inspect
import io
import re
from pathlib import Path

import yaml

import napari_kspace as nk
from napari_kspace.cli.main import main
from napari_kspace.methods import FAMILIES


def surface():
    return {*_python(), *_options(), *_commands(), *_plugin()}


def _python():
    scan = nk.phantom(size=16, coils=2)
    folded = nk.simulate(scan, acceleration=2, calibration_lines=8).scan
    operator = nk.prepare_sense(folded, "plain")
    for name in nk.__all__:
        yield f"nk.{name}"
        if inspect.isfunction(value := getattr(nk, name)):
            yield from _arguments(name, value)
    yield from _arguments("Scan.from_array", nk.Scan.from_array)
    yield from _arguments("Finding", nk.Finding)
    on_grid = (family.function for family in FAMILIES if family.off_grid != "samples")
    results = {function: getattr(nk, function)(scan) for function in on_grid}
    for value in (scan, scan.geometry, results["unring"], operator, nk.Finding("", "", "")):
        names = (name for name in dir(value) if not name.startswith("_"))
        if value is scan.geometry:
            names = (field.name for field in dataclasses.fields(value))
        yield from (f"{type(value).__name__}.{name}" for name in names)
    for function, result in (results | {"correct": nk.correct(scan)}).items():
        yield from (f"{function} reports {key}" for key in result.report)


def _arguments(name, function):
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        default = "" if argument.default is argument.empty else f"={argument.default!r}"
        yield f"{name}({argument.name}{default})"
        if argument.kind is argument.POSITIONAL_OR_KEYWORD:
            yield f"{name}({argument.name}) in place {place}"


def _options():
    for family in FAMILIES:
        for method in family.methods:
            name = f"{family.function} {method.name}"
            yield name
            for option in method.declared_options:
                yield f"{name} {option.name}={option.default!r}"
                yield from (f"{name} {option.name} may be {choice}" for choice in option.choices)


def _help(*words):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([*words, "--help"])
    return text.getvalue()


def _commands():
    listing = _help().split("commands:\n")[1].split("\n\n")[0]
    for command in ("", *re.findall(r"^  ([a-z-]+) ", listing, re.MULTILINE)):
        for line in re.findall(r"^  (-\S.*?)(?:  |$)", _help(*command.split()), re.MULTILINE):
            for flag in re.findall(r"(?<!\S)--?[a-z][a-z-]*", line):
                yield " ".join(["napari-kspace", *command.split(), flag])


def _plugin():
    manifest = Path(nk.__file__).with_name("napari.yaml").read_text("utf-8")
    parts = yaml.safe_load(manifest)["contributions"]
    yield from (f"command {entry['id']}" for entry in parts["commands"])
    yield from (f"widget {entry['display_name']}" for entry in parts["widgets"])
    yield from (f"sample {entry['key']}" for entry in parts["sample_data"])
    for reader in parts["readers"]:
        yield from (f"reads {pattern}" for pattern in reader["filename_patterns"])
    for writer in parts["writers"]:
        yield from (f"writes {extension}" for extension in writer["filename_extensions"])


if __name__ == "__main__":
    print("\n".join(sorted(surface())))
