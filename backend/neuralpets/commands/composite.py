"""`neuralpets composite`."""

import argparse
from pathlib import Path

from neuralpets_core.errors import PetError
from neuralpets_core.progress import Report

from . import Subparsers, add_command, add_device_option, positive_int, print_result
from .render import LIGHTING_HELP, frame_range


def add_parser(subparsers: Subparsers) -> None:
    parser = add_command(
        subparsers, "composite", "render a whole scene with pets in the animals' places", run
    )
    add = parser.add_argument
    add("pets", type=Path, nargs="+", metavar="X.pet")
    add("--scene", type=Path, required=True, metavar="SHOT.blend", help="rendered with its own settings")
    add("--armature", action="append", metavar="NAME", help="once for each pet, if several armatures fit")
    add("--frames", type=frame_range, metavar="A-B", help="default: the scene's range")
    add("-o", "--output", metavar="PATH", help="such as out/ or out/shot_###; default: the scene's")
    add("--exr", action="store_true", help="write linear OpenEXR, whatever the scene's format")
    add("--shadow", choices=("fur", "body"), default="fur", help="what casts it; body is quicker and thinner")
    add(
        "--lighting",
        choices=("scene", "captured"),
        action="append",
        help=f"{LIGHTING_HELP}; once, or for each pet",
    )
    add("--resume", action="store_true", help="keep the frames that are there already")
    add("--skip", type=positive_int, default=0, metavar="N", help="take the first N frames as done")
    add("--blender", type=Path, metavar="PATH", help="use this Blender, not the bpy module")
    add("--allow-scripts", action="store_true", help="run the scripts and Python drivers that the file holds")
    add_device_option(parser)


def run(arguments: argparse.Namespace, report: Report) -> None:
    from ..pipeline.composite import composite

    armatures = arguments.armature or [None] * len(arguments.pets)
    if len(armatures) != len(arguments.pets):
        raise PetError("Give --armature once for each pet, in their order, or not at all.")
    options = ("frames", "exr", "shadow", "resume", "skip", "allow_scripts", "blender", "device")
    chosen = {name: getattr(arguments, name) for name in options}
    pets = list(zip(arguments.pets, armatures, strict=True))
    choices = arguments.lighting or ["scene"]
    lighting = choices[0] if len(choices) == 1 else choices
    paths = composite(arguments.scene, pets, arguments.output, lighting=lighting, report=report, **chosen)
    print_result(arguments, {"frames": paths}, "\n".join(map(str, paths)))
