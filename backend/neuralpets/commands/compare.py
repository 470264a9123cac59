"""`neuralpets compare`."""

import argparse
from pathlib import Path

from neuralpets_core.progress import Report

from . import Subparsers, add_blender_options, add_command, add_device_option, positive_int, print_result
from .render import add_lighting_option


def add_parser(subparsers: Subparsers) -> None:
    parser = add_command(subparsers, "compare", "score a pet against Cycles in a scene's current frame", run)
    add = parser.add_argument
    add("pet", type=Path, metavar="X.pet")
    add("--scene", type=Path, required=True, metavar="SHOT.blend", help="gives the animal, camera and light")
    add("-o", "--output", type=Path, required=True, metavar="DIR", help="gets cycles.png and pet.png")
    add("--samples", type=positive_int, metavar="N", help="for Cycles; default: the scene's")
    add("--view", type=Path, metavar="FILE", help="a viewport's camera and pose, as the add-on writes them")
    add_lighting_option(parser)
    add_blender_options(parser)
    add_device_option(parser)


def run(arguments: argparse.Namespace, report: Report) -> None:
    from ..pipeline.comparison import compare_view

    options = ("view", "samples", "lighting", "armature", "allow_scripts", "blender", "device")
    chosen = {name: getattr(arguments, name) for name in options}
    figures = compare_view(arguments.pet, arguments.scene, arguments.output, report=report, **chosen)
    text = (
        "PSNR {psnr} dB, on the animal {psnr_animal} dB, SSIM {ssim}\n"
        "{cycles_picture}: {cycles_seconds} s\n{pet_picture}: {pet_seconds} s"
    )
    print_result(arguments, figures, text.format(**figures))
