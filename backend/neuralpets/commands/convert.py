"""`neuralpets convert`."""

import argparse
from pathlib import Path

from neuralpets_core.progress import Report

from ..pipeline.presets import needs_volume
from . import Subparsers, add_command, print_result
from .capture import add_capture_options, capture_settings
from .train import add_pet_options, add_training_options, closing_report, training_settings


def add_parser(subparsers: Subparsers) -> None:
    parser = add_command(
        subparsers, "convert", "turn a rigged animal into a pet: capture, train, evaluate", run
    )
    parser.add_argument("model", type=Path, metavar="MODEL", help="a .blend, .glb, .gltf or .fbx file")
    parser.add_argument("--dataset", type=Path, metavar="DIR", help="where the views go; default: X.dataset")
    parser.add_argument("--resume", action="store_true", help="accepted for symmetry: convert always resumes")
    add_pet_options(parser)
    add_capture_options(parser)
    add_training_options(parser)


def run(arguments: argparse.Namespace, report: Report) -> None:
    from ..pipeline.convert import continued_dataset, convert

    training = training_settings(arguments)
    dataset = continued_dataset(arguments.output, arguments.dataset, arguments.extend)
    converted = convert(
        arguments.model,
        arguments.output,
        arguments.preset,
        capture_settings=capture_settings(arguments, needs_volume(training, dataset, arguments.refine)),
        training_settings=training,
        dataset=arguments.dataset,
        refine=arguments.refine,
        preview=arguments.preview,
        blender=arguments.blender,
        device=arguments.device,
        report=report,
    )
    figures, text = closing_report(converted.trained, converted.seconds)
    text += f"\nDataset: {converted.dataset}" if converted.dataset else ""
    print_result(arguments, figures | {"dataset": converted.dataset}, text)
