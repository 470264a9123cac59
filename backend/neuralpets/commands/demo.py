"""`neuralpets demo`."""

import argparse
from pathlib import Path

from neuralpets_core.progress import Report

from ..pipeline.presets import needs_volume
from . import Subparsers, add_command, positive_int, print_result
from .capture import add_capture_options, capture_settings
from .train import add_training_options, closing_report, training_settings


def add_parser(subparsers: Subparsers) -> None:
    parser = add_command(subparsers, "demo", "build a furry fox, convert it, and film it beside Cycles", run)
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("demo"), metavar="DIR", help="default: demo"
    )
    parser.add_argument(
        "--frames", type=positive_int, default=12, metavar="N", help="frames of the animation"
    )
    parser.add_argument(
        "--mane", dest="dynamics", action="store_true", help="grow a mane, and learn how it swings"
    )
    add_capture_options(parser)
    add_training_options(parser)
    parser.set_defaults(preset="draft")


def run(arguments: argparse.Namespace, report: Report) -> None:
    from ..pipeline.demo import demo

    training = training_settings(arguments)
    made = demo(
        arguments.output,
        capture_settings(arguments, needs_volume(training)),
        training,
        preset=arguments.preset,
        frames=arguments.frames,
        blender=arguments.blender,
        device=arguments.device,
        report=report,
    )
    figures, text = closing_report(made.trained, made.seconds)
    text += f"\nThe fox, to open in Blender: {made.model}\nIn motion, beside Cycles: {made.animation}"
    print_result(arguments, figures | {"model": made.model, "animation": made.animation}, text)
