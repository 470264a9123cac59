"""Sub-commands, and the options that several of them share.

A module's `add_parser(subparsers)` calls `add_command`. Heavy imports stay inside `run`, so that
`--help` is quick.
"""

import argparse
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from neuralpets_core.progress import Report

Subparsers: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"


def add_command(
    subparsers: Subparsers, name: str, summary: str, run: Callable[[argparse.Namespace, Report], None]
) -> argparse.ArgumentParser:
    parser = subparsers.add_parser(name, help=summary, description=summary[0].upper() + summary[1:] + ".")
    parser.set_defaults(run=run)
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    parser.add_argument(
        "--progress", choices=("auto", "json", "none"), default="auto", help="how stderr shows progress"
    )
    return parser


def add_blender_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--blender", type=Path, metavar="PATH", help="use this Blender, not the bpy module")
    parser.add_argument("--armature", metavar="NAME", help="the animal's armature, if the file has several")
    parser.add_argument(
        "--allow-scripts", action="store_true", help="run the scripts and Python drivers that the file holds"
    )


def add_device_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--device",
        choices=("auto", "cpu", "cuda"),
        default="auto",
        help="where to compute; cpu holds for Cycles too",
    )


def positive_int(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above zero")
    return int(text)


def print_result(arguments: argparse.Namespace, figures: Mapping[str, Any], text: str) -> None:
    print(json.dumps(figures, default=str) if arguments.json else text, flush=True)
