"""`neuralpets train`, and the training options and the report that `convert` shares."""

import argparse
from dataclasses import asdict, fields, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from neuralpets_core.progress import Report

from ..layouts.opening import DFA_VIEWS, open_dataset
from ..pipeline.presets import base_preset
from ..training.settings import TRAINING_PRESETS, TrainingSettings
from . import Subparsers, add_command, add_device_option, positive_int, print_result
from .capture import time_span
from .console import duration

if TYPE_CHECKING:
    from ..training.run import Trained

_SHARED_WITH_CAPTURE = ("seed", "seconds")


def add_pet_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="X.pet", help="the pet to write")
    parser.add_argument(
        "--refine", type=Path, metavar="OLD.pet", help="start from this pet of the same animal"
    )
    parser.add_argument(
        "--preview", type=Path, metavar="P.pet", help="write the unfinished pet here now and then"
    )


def add_training_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("training")
    for setting in fields(TrainingSettings):
        if setting.name not in _SHARED_WITH_CAPTURE:
            kind, option = type(setting.default), "--" + setting.name.replace("_", "-")
            placeholder = {int: "N", float: "WEIGHT", str: "NAME"}[kind]
            group.add_argument(option, type=kind, metavar=placeholder, help=setting.metadata["help"])
    add_device_option(parser)


def training_settings(arguments: argparse.Namespace) -> TrainingSettings:
    overrides = {setting.name: getattr(arguments, setting.name) for setting in fields(TrainingSettings)}
    return replace(
        TRAINING_PRESETS[base_preset(arguments.preset)],
        **{k: v for k, v in overrides.items() if v is not None},
    )


def closing_report(trained: "Trained", seconds: float) -> tuple[dict[str, Any], str]:
    size = trained.pet.stat().st_size
    result = (asdict(trained.evaluation.scores) if trained.evaluation else {}) | {
        "pet": trained.pet,
        "picture": trained.picture,
        "bytes": size,
        "steps": trained.steps,
        "seconds": round(seconds, 1),
    }
    lines = [f"{trained.pet}: {size / 1e6:.1f} MB, made in {duration(seconds)}"]
    if trained.evaluation:
        lines += [trained.evaluation.summary(), f"Cycles beside the pet: {trained.picture}"]
    return result, "\n".join(lines)


def add_parser(subparsers: Subparsers) -> None:
    add_options(add_command(subparsers, "train", "train a pet on a dataset", run))


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("dataset", type=Path, metavar="DATASET", help="a folder made by `capture`, or in the DFA layout")
    add(
        "--dfa-views",
        type=positive_int,
        default=DFA_VIEWS,
        metavar="N",
        help="the most images to take from a DFA dataset",
    )
    add("--preset", choices=tuple(TRAINING_PRESETS), default="standard", help="quality against time")
    add("--resume", action="store_true", help="continue from the checkpoint beside the output")
    add("--checkpoint-every", type=time_span, default=30.0, metavar="TIME", help="default: 30s")
    add("--seed", type=int, metavar="N", help="the random seed")
    add("--time", type=time_span, dest="seconds", metavar="TIME", help="a time budget, such as 90s, 5m or 1h")
    add("--gpus", type=positive_int, default=1, metavar="N", help="train on N of this machine's GPUs at once")
    add_pet_options(parser)
    add_training_options(parser)


def run(arguments: argparse.Namespace, report: Report) -> None:
    from ..training.local_group import local_group
    from ..training.process_group import torchrun_group
    from ..training.run import train, train_worker

    settings, dataset = training_settings(arguments), open_dataset(arguments.dataset, arguments.dfa_views)
    device = arguments.device
    work = partial(train_worker, dataset, arguments.output, settings, device)
    with local_group(arguments.gpus, device, work) if arguments.gpus > 1 else torchrun_group(device) as group:
        if not group.is_main:
            return work(group)
        trained = train(
            dataset,
            arguments.output,
            settings,
            resume=arguments.resume,
            refine=arguments.refine,
            preview=arguments.preview,
            checkpoint_seconds=arguments.checkpoint_every,
            device=device,
            team=group,
            report=report,
        )
    return print_result(arguments, *closing_report(trained, trained.seconds))
