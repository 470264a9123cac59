"""`neuralpets render`, and the scene options that `bench` shares."""

import argparse
import re
from pathlib import Path

from neuralpets_core.progress import Report

from . import Subparsers, add_blender_options, add_command, add_device_option, print_result

_LAST_FRAME = 1_048_574  # Blender's
LIGHTING_HELP = "the scene's own light, or the one that the pet was made in"


def frame_range(text: str) -> range:
    match = re.fullmatch(r" *(-?\d{1,7}) *(?:(?:-|\.\.) *(-?\d{1,7}) *)?", text)
    frames = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
    if not frames or max(-frames[0], frames[-1]) > _LAST_FRAME:
        raise argparse.ArgumentTypeError(f"{text!r} is not a frame such as 12 or a range such as 1-48")
    return frames


def add_scene_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("pet", type=Path, metavar="X.pet")
    parser.add_argument(
        "--scene", type=Path, required=True, metavar="SHOT.blend", help="gives camera and poses"
    )
    parser.add_argument("--frames", type=frame_range, metavar="A-B", help="default: the scene's range")
    parser.add_argument("--detail", choices=("full", "playback"), default="full", help="playback is quicker")
    add_lighting_option(parser)
    add_blender_options(parser)
    add_device_option(parser)


def add_lighting_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--lighting", choices=("scene", "captured"), default="scene", help=LIGHTING_HELP)


def add_parser(subparsers: Subparsers) -> None:
    parser = add_command(subparsers, "render", "render a pet in the frames of a scene", run)
    add_scene_options(parser)
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="DIR", help="gets 0001.png, ...")
    parser.add_argument("--format", choices=("png", "exr"), default="png", help="exr is linear and has depth")
    parser.add_argument("--stereo", action="store_true", help="both eyes, side by side")
    parser.add_argument("--resume", action="store_true", help="keep the frames that are there already")


def run(arguments: argparse.Namespace, report: Report) -> None:
    from ..pipeline.frames import render

    paths = render(
        arguments.pet,
        arguments.scene,
        arguments.output,
        frames=arguments.frames,
        file_format=arguments.format,
        resume=arguments.resume,
        stereo=arguments.stereo,
        detail=arguments.detail,
        lighting=arguments.lighting,
        armature=arguments.armature,
        allow_scripts=arguments.allow_scripts,
        blender=arguments.blender,
        device=arguments.device,
        report=report,
    )
    print_result(
        arguments, {"frames": paths}, f"{arguments.output}: {len(paths)} frame{'s' * (len(paths) != 1)}"
    )
