"""`neuralpets animate`."""

import argparse
import math
from dataclasses import asdict
from pathlib import Path

from neuralpets_core.formats.files import require_output
from neuralpets_core.motion.commands import USAGE, parse_orders
from neuralpets_core.motion.loops import LOOPS
from neuralpets_core.motion.settings import MotionSettings
from neuralpets_core.motion.species import SPECIES
from neuralpets_core.progress import Report
from neuralpets_core.protocol import blender_calls as calls

from ..blender.process import ChildBlender
from . import Subparsers, add_blender_options, add_command, print_result
from .motion import add_map_option


def _metres(text: str) -> float:
    if not (math.isfinite(value := float(text)) and 0.01 <= value <= 20):
        raise argparse.ArgumentTypeError(f"{text!r} is not a height from 0.01 to 20 metres")
    return value


def _share(text: str) -> float:
    if not 0 <= (value := float(text)) <= 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number from 0 to 1")
    return value


def add_parser(subparsers: Subparsers) -> None:
    parser = add_command(subparsers, "animate", "tell a quadruped what to do, and bake it as an action", run)
    parser.epilog = "Commands: " + "; ".join(USAGE.values()) + "."
    parser.add_argument("model", type=Path, metavar="MODEL", help="a .blend, .glb, .gltf or .fbx file")
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument("--do", action="append", metavar="COMMANDS", help='such as "go to 3 4; sit 2"')
    what.add_argument("--take", type=Path, metavar="X.bvh", help="recorded motion of any quadruped")
    what.add_argument("--loop", choices=LOOPS, help="one seamless cycle on the spot")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="OUT.blend", help="default: MODEL-animated.blend, in this folder"
    )
    parser.add_argument("--controller", type=Path, metavar="X.motion", help="default: the built-in one")
    parser.add_argument("--name", default="Pet Motion", help="of the new action")
    parser.add_argument(
        "--real-height", type=_metres, metavar="METRES", help="of the animal's hips, which sets its tempo"
    )
    parser.add_argument(
        "--ignore", action="append", default=[], metavar="OBJECT", help="neither ground nor obstacle"
    )
    parser.add_argument("--ignore-scene", action="store_true", help="move on a level, empty floor")
    parser.add_argument(
        "--species", choices=SPECIES, help="whose gaits to use; default: by the rig's proportions"
    )
    parser.add_argument(
        "--energy", type=_share, default=MotionSettings.energy, help="from 0, tired, to 1, lively"
    )
    parser.add_argument(
        "--crouch", type=_share, default=MotionSettings.crouch, help="from 0, upright, to 1, stalking"
    )
    parser.add_argument("--no-face", action="store_true", help="leave the ears, jaw and eyelids still")
    parser.add_argument("--seed", type=int, default=0, help="for roaming, glances and wags")
    add_map_option(parser)
    add_blender_options(parser)


def run(arguments: argparse.Namespace, report: Report) -> None:
    commands = "\n".join(arguments.do or ())
    if arguments.do:
        parse_orders(commands)  # report a typing mistake before Blender starts
    output = arguments.output or Path(f"{arguments.model.stem}-animated.blend")
    require_output(output, ".blend", source=arguments.model)
    settings = MotionSettings(
        controller=arguments.controller and str(arguments.controller),
        action=arguments.name,
        use_scene=not arguments.ignore_scene,
        ignore=arguments.ignore,
        real_height=arguments.real_height,
        seed=abs(arguments.seed),
        rig_map=dict(arguments.map),
        species=arguments.species,
        energy=arguments.energy,
        crouch=arguments.crouch,
        face=not arguments.no_face,
    )
    with ChildBlender(arguments.blender, report) as blender:
        performance = arguments.take and blender.scratch / "take.npz"
        if performance:
            from ..motion.performance import read_performance

            read_performance(arguments.take).save(performance)
        baked = blender.call(
            calls.animate_file,
            model=arguments.model,
            commands=commands,
            output=output,
            settings=settings,
            armature=arguments.armature,
            allow_scripts=arguments.allow_scripts,
            performance=performance,
            loop=arguments.loop,
        )
    frames = f"frames {baked.frame_start}-{baked.frame_end}"
    notes = f" Species: {baked.species}." if baked.species else ""
    notes += f" Move it at {baked.loop_speed:.4g} units a second." if baked.loop_speed else ""
    print_result(
        arguments,
        {"output": str(output)} | asdict(baked),
        f'Wrote {output}: the action "{baked.action}", {frames}.{notes}',
    )
