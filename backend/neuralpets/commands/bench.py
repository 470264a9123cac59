"""`neuralpets bench`."""

import argparse
from dataclasses import asdict

from neuralpets_core.progress import Report

from . import Subparsers, add_command, positive_int, print_result
from .render import add_scene_options

_MAX_FRAMES = 48


def add_parser(subparsers: Subparsers) -> None:
    parser = add_command(subparsers, "bench", "time a pet in the frames of a scene", run)
    add_scene_options(parser)
    parser.add_argument("--rounds", type=positive_int, default=10, metavar="N", help="passes over the frames")


def run(arguments: argparse.Namespace, report: Report) -> None:
    from ..blender.shot import Shot
    from ..io.pet_file import load_pet
    from ..pipeline.bench import time_frames
    from ..rendering.renderer import Renderer

    pet = load_pet(arguments.pet)
    renderer = Renderer(pet, arguments.device)
    options = {
        name: getattr(arguments, name) for name in ("lighting", "blender", "armature", "allow_scripts")
    }
    with Shot.of(pet, arguments.scene, report=report, **options) as shot:
        numbers = arguments.frames or shot.frames
        frames = [shot.read(number) for number in numbers[:: -(-len(numbers) // _MAX_FRAMES)]]
    timing, camera, device = (
        time_frames(renderer, frames, arguments.rounds, arguments.detail),
        frames[0].camera,
        renderer.kernels.device.type,
    )
    stages = ", ".join(f"{stage} {ms:.1f}" for stage, ms in timing.stage_ms.items())
    text = f"{timing.frame_ms:.1f} ms a frame at {camera.width} x {camera.height} on {device} ({stages})"
    figures = {"width": camera.width, "height": camera.height, "device": device, "detail": arguments.detail}
    print_result(arguments, asdict(timing) | figures, text)
