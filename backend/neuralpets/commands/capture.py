"""`neuralpets capture`, and the capture options that `convert` shares."""

import argparse
import re
from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path

from neuralpets_core.capture.settings import CAPTURE_PRESETS, CaptureSettings
from neuralpets_core.formats.dataset import read_dataset
from neuralpets_core.progress import Report

from ..pipeline.presets import PRESETS, needs_volume, preset_capture
from . import Subparsers, add_blender_options, add_command, add_device_option, positive_int, print_result
from .console import duration


def time_span(text: str) -> float:
    """Seconds, from the likes of 90, 90s, 5m or 1.5h."""
    match = re.fullmatch(r"(\d{1,9}(?:\.\d*)?|\.\d+) *(s|m|min|h|)", text.strip().lower())
    if not match or not float(match[1]):
        raise argparse.ArgumentTypeError(f"{text!r} is not a time such as 90s, 5m or 1.5h")
    return float(match[1]) * {"m": 60, "h": 3600}.get(match[2][:1], 1)


def shard(text: str) -> tuple[int, int]:
    match = re.fullmatch(r" *(\d{1,6}) */ *(\d{1,6}) *", text)
    if not match or not 0 <= int(match[1]) <= int(match[2]) > 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a shard such as 1/4")
    return int(match[1]), int(match[2])


def add_capture_options(parser: argparse.ArgumentParser, presets: Iterable[str] = PRESETS) -> None:
    """Every option that `capture_settings` reads, with --blender, --armature and --allow-scripts."""
    add = parser.add_argument
    add("--preset", choices=tuple(presets), default="standard", help="quality against time")
    add("--views", type=positive_int, metavar="N", help="training views to render")
    add("--held-out-views", type=int, metavar="N", help="further views, kept for scoring")
    add("--size", type=positive_int, metavar="PIXELS", help="width and height of each view")
    add("--samples", type=positive_int, metavar="N", help="Cycles samples of a training view")
    add("--held-out-samples", type=positive_int, metavar="N", help="Cycles samples of a held-out view")
    add("--views-per-pose", type=positive_int, metavar="N", help="views that share a pose")
    add("--actions", nargs="*", action="extend", metavar="NAME", help="take poses from these actions only")
    add("--seed", type=int, metavar="N", help="makes other random choices")
    add("--time", type=time_span, dest="seconds", metavar="TIME", help="a time budget, such as 90s, 5m or 1h")
    add(
        "--varied-lights",
        action=argparse.BooleanOptionalAction,
        help="light every second training view at random; default: on",
    )
    add("--extend", action="store_true", help="add views to a finished dataset of the same animal")
    add("--allow-missing-files", action="store_true", help="go on without missing textures or libraries")
    add_blender_options(parser)
    add = parser.add_argument_group("hair dynamics").add_argument
    add("--dynamics", action="store_true", help="capture long hair in motion, so that the pet's swings")
    add(
        "--hair",
        nargs="+",
        action="extend",
        metavar="OBJECT",
        help="whose hair moves; default: simulated or long hair",
    )
    add("--hair-stiffness", type=float, metavar="RATE", help="swings a second of Hair Curves; default: 1.8")
    add(
        "--hold-out",
        nargs="+",
        action="extend",
        metavar="ACTION",
        help="for scoring only; default: a made-up shake",
    )


def capture_settings(arguments: argparse.Namespace, volume: bool = False) -> CaptureSettings:
    """The preset, with whatever options were given on top. `volume` takes the views of a volume pet."""
    given = {field.name: getattr(arguments, field.name, None) for field in fields(CaptureSettings)}
    return preset_capture(arguments.preset, {k: v for k, v in given.items() if v is not None}, volume)


def add_parser(subparsers: Subparsers) -> None:
    parser = add_command(subparsers, "capture", "render a rigged animal into a training dataset", run)
    parser.add_argument("model", type=Path, metavar="MODEL", help="a .blend, .glb, .gltf or .fbx file")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="DATASET", help="the folder to fill"
    )
    parser.add_argument("--layout", choices=("dfa", "nerf"), help="also write it as those programs read it")
    parser.add_argument(
        "--shard", type=shard, metavar="I/N", help="render one of N shares of the views, as on a render farm"
    )
    add_capture_options(parser, CAPTURE_PRESETS)
    add_device_option(parser)


def run(arguments: argparse.Namespace, report: Report) -> None:
    from ..pipeline.capture import capture, capture_shard

    model, folder = arguments.model, arguments.output
    settings = capture_settings(arguments, bool(arguments.layout) or needs_volume(dataset=folder))
    if arguments.layout:
        from ..layouts.writing import WRITERS, settings_for

        settings = settings_for(arguments.layout, settings, arguments.views_per_pose)
    if not settings.shard:
        dataset = capture(model, folder, settings, blender=arguments.blender, report=report)
    elif capture_shard(model, folder, settings, settings.shard, blender=arguments.blender, report=report):
        dataset = read_dataset(folder)
    else:
        text = "{}: shard {}/{} is done, and others are still to come".format(folder, *settings.shard)
        return print_result(arguments, {"dataset": folder, "finished": False}, text)
    if arguments.layout:
        WRITERS[arguments.layout](dataset, report)
    held_out = sum(view.held_out for view in dataset.views)
    training, seconds = len(dataset.views) - held_out, sum(view.seconds for view in dataset.views)
    figures = {
        "dataset": dataset.folder,
        "finished": dataset.finished,
        "views": training,
        "held_out_views": held_out,
        "poses": len(dataset.poses),
        "strands": len(dataset.strands.points),
        "render_seconds": round(seconds, 1),
    }
    summary = f"{training} training and {held_out} held-out views of {len(dataset.poses)} poses"
    return print_result(arguments, figures, f"{dataset.folder}: {summary}, rendered in {duration(seconds)}")
