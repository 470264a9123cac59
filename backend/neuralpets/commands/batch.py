"""`neuralpets batch`."""

import argparse
from pathlib import Path

from neuralpets_core.errors import PetError
from neuralpets_core.progress import Report

from . import Subparsers, add_command, print_result
from .capture import add_capture_options
from .train import add_training_options


def add_parser(subparsers: Subparsers) -> None:
    parser = add_command(subparsers, "batch", "convert a folder of animals, or a list of jobs", run)
    parser.add_argument("source", type=Path, metavar="FOLDER_OR_JOBS.toml", help="or a single model")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="DIR", help="gets the pets and their summary"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="work on this Dask cluster, not here")
    add_capture_options(parser)
    add_training_options(parser)
    parser.set_defaults(preset=None)  # so that a job list can choose


def run(arguments: argparse.Namespace, report: Report) -> None:
    from ..batch.jobs import OPTIONS
    from ..batch.run import batch
    from ..batch.summary import PAGE, headline

    if arguments.extend:
        raise PetError("A batch cannot take --extend. Add views to one animal with `convert`.")
    given = {name: value for name in OPTIONS if (value := getattr(arguments, name)) is not None}
    summary = batch(
        arguments.source,
        arguments.output,
        # A switch that is off was not given, unless it has a --no- form.
        {name: value for name, value in given.items() if value is not False or name == "varied_lights"},
        scheduler=arguments.scheduler,
        blender=arguments.blender,
        device=arguments.device,
        report=report,
    )
    page = arguments.output / PAGE
    print_result(arguments, summary, f"{headline(summary)}\nSummary: {page}")
    if summary["failed"]:
        raise PetError(f"{summary['failed']} of {len(summary['animals'])} animals failed. {page} says why.")
