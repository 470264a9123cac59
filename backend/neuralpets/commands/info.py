"""`neuralpets info`."""

import argparse
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from neuralpets_core.progress import Report

from . import Subparsers, add_command, print_result


def add_parser(subparsers: Subparsers) -> None:
    parser = add_command(subparsers, "info", "check a stored file and say what it holds", run)
    parser.add_argument("file", type=Path, metavar="FILE", help="a pet, checkpoint, dataset or controller")


def _lines(facts: Mapping[str, Any], indent: str = "") -> Iterator[str]:
    for name, value in facts.items():
        if isinstance(value, Mapping):
            yield f"{indent}{name}:"
            yield from _lines(value, indent + "  ")
        else:
            yield f"{indent}{name}: {value}"


def run(arguments: argparse.Namespace, report: Report) -> None:
    from ..pipeline.describe import describe

    facts = describe(arguments.file)
    print_result(arguments, facts, "\n".join(_lines(facts)))
