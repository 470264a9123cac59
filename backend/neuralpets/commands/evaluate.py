"""`neuralpets eval`."""

import argparse
from dataclasses import asdict
from pathlib import Path

from neuralpets_core.progress import Report

from . import Subparsers, add_command, add_device_option, print_result


def add_parser(subparsers: Subparsers) -> None:
    parser = add_command(subparsers, "eval", "score a pet on a dataset's held-out views", run)
    parser.add_argument("pet", type=Path, metavar="X.pet")
    parser.add_argument("dataset", type=Path, metavar="DATASET")
    parser.add_argument("-o", "--output", type=Path, metavar="SHEET.png", help="draw Cycles beside the pet")
    add_device_option(parser)


def run(arguments: argparse.Namespace, report: Report) -> None:
    from ..pipeline.evaluate import evaluate

    result = evaluate(
        arguments.pet, arguments.dataset, picture=arguments.output, device=arguments.device, report=report
    )
    print_result(
        arguments,
        asdict(result.scores) | {"views": result.views, "held_out": result.held_out},
        result.summary(),
    )
