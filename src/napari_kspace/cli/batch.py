"""The ``correct`` command: one file, or a whole study into a folder."""

import argparse
from pathlib import Path
from typing import Any

from napari_kspace.cli import files
from napari_kspace.cli.flags import Parser, given, report_error
from napari_kspace.cli.progress import progress_bar, say
from napari_kspace.core.errors import KspaceError
from napari_kspace.engine.options import build
from napari_kspace.engine.threads import checked_workers
from napari_kspace.io.folders import scans_among
from napari_kspace.io.options import ReadOptions, WriteOptions
from napari_kspace.io.paths import user_path
from napari_kspace.io.reading import read
from napari_kspace.io.writing import content_for, extension_of, writer_of
from napari_kspace.pipeline.batch.report import report_path, summary
from napari_kspace.pipeline.batch.study import Study, run_study
from napari_kspace.pipeline.batch.task import Outcome
from napari_kspace.pipeline.correction import correct_as_planned
from napari_kspace.pipeline.findings import ARTIFACTS
from napari_kspace.pipeline.plan import Plan

# An output that ends like this was meant as a file, not as a batch's folder.
_NOT_WRITTEN = (".h5", ".hdf5", ".dat", ".npz", ".gz", ".hdr", ".jpg", ".jpeg", ".pdf")


def add_correct(parser: Parser) -> None:
    parser.add_argument("--recipe", type=user_path, help="repeat this recipe's steps on each input")
    parser.add_argument(
        "--artifacts",
        metavar="A,B",
        help=f"treat these, and look for no others: {', '.join(ARTIFACTS)}",
    )
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on this dask cluster, which shares the files"
    )
    parser.add_argument(
        "--workers", type=int, help="how many cores to use; on a cluster, for each file"
    )
    files.add_convert(parser, "a folder, for a batch that resumes and writes .kspace.h5 by default")


def correct(arguments: argparse.Namespace) -> int:
    plan = Plan.of(arguments.recipe, arguments.artifacts)
    checked_workers(arguments.workers)
    overrides: dict[str, Any] = {**(plan.recipe.overrides if plan.recipe else {})}
    overrides |= given(arguments, files.READ_OPTIONS)
    build(ReadOptions, overrides, "read")
    if extension_of(arguments.output) is None or arguments.output.is_dir():
        if arguments.output.suffix.lower() in _NOT_WRITTEN and not arguments.output.is_dir():
            writer_of(arguments.output)  # raises, naming the formats
        return _correct_study(arguments, plan, overrides)
    if len(arguments.inputs) > 1 or arguments.scheduler:
        raise KspaceError(f"A batch writes into a folder, not a file like {arguments.output.name}.")
    return files.write_each(
        arguments,
        lambda scan, progress: correct_as_planned(scan, plan, progress, None, arguments.workers),
        lambda path: read(path, **overrides),
    )


def _correct_study(arguments: argparse.Namespace, plan: Plan, overrides: dict[str, Any]) -> int:
    extension = f".{arguments.format or 'kspace.h5'}"
    saving = build(WriteOptions, given(arguments, files.WRITE_OPTIONS), "write")
    content_for(Path(f"output{extension}"), None, saving)

    def tell(outcome: Outcome) -> None:
        if outcome.status == "failed":
            report_error(f"{outcome.source}: {outcome.error}")
        else:
            say(f"{'Done' if outcome.status == 'done' else 'Finished earlier'}: {outcome.source}")

    study = Study(
        inputs=scans_among(arguments.inputs, arguments.output),
        folder=arguments.output,
        extension=extension,
        plan=plan,
        overrides=overrides,
        saving=saving,
    )
    with progress_bar("Correcting") as progress:
        outcomes = run_study(study, tell, progress, arguments.scheduler, arguments.workers)
    print(f"{summary(outcomes)} See {report_path(study.folder)}")
    return int(any(outcome.status == "failed" for outcome in outcomes))
