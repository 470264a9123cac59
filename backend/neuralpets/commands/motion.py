"""`neuralpets motion train` and `neuralpets motion prior`."""

import argparse
from pathlib import Path

from neuralpets_core.formats.files import require_output
from neuralpets_core.motion.figure import Clip
from neuralpets_core.progress import Report

from . import Subparsers, add_blender_options, add_command, positive_int, print_result


def _mapping(text: str) -> tuple[str, tuple[str, str]]:
    part, _, bones = text.partition("=")
    first, comma, last = bones.partition(",")
    if not comma:
        raise argparse.ArgumentTypeError(f"{text!r} is not PART=FIRST,LAST, as in tail=Tail1,Tail4")
    return part.strip(), (first.strip(), last.strip())


def add_map_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--map",
        type=_mapping,
        action="append",
        default=[],
        metavar="PART=FIRST,LAST",
        help="the first and last bone of spine, neck, tail, front_left, front_right, hind_left or hind_right",
    )


def _add_clip_options(parser: argparse.ArgumentParser, suffix: str) -> None:
    parser.add_argument(
        "clips", type=Path, nargs="+", metavar="CLIPS", help="BVH files, folders of them, or animated models"
    )
    parser.add_argument("-o", "--output", type=Path, required=True, metavar=f"X{suffix}")
    parser.add_argument("--iterations", type=positive_int, help="more take longer and fit better")
    parser.add_argument(
        "--up", type=str.lower, choices=("x", "y", "z", "-x", "-y", "-z"), help="of BVH files; default: found"
    )
    parser.add_argument("--unit", choices=("m", "cm", "mm", "in"), help="of the clips; default: found")
    parser.add_argument("--actions", nargs="+", metavar="NAME", help="a model's actions to use; default: all")
    parser.add_argument("--seed", type=int, default=0)
    add_map_option(parser)
    add_blender_options(parser)


def add_parser(subparsers: Subparsers) -> None:
    group = subparsers.add_parser("motion", help="train a motion controller or a pose prior")
    verbs = group.add_subparsers(title="commands", metavar="COMMAND", required=True)
    parser = add_command(verbs, "train", "learn a controller from BVH files or from a rig's actions", run)
    _add_clip_options(parser, ".motion")
    parser.add_argument("--resume", action="store_true", help="go on from where a stopped run got to")
    parser.add_argument("--no-mirror", action="store_true", help="do not add each clip's mirror image")
    _add_clip_options(
        add_command(verbs, "prior", "learn a pose prior for `mocap` from such clips", run_prior), ".prior"
    )


def _clips(arguments: argparse.Namespace, suffix: str, report: Report) -> list[Clip]:
    require_output(arguments.output, suffix)

    from ..motion.sources import SourceSettings, load_clips

    sources = SourceSettings(
        arguments.up,
        arguments.unit,
        dict(arguments.map),
        arguments.actions,
        arguments.armature,
        arguments.blender,
        arguments.allow_scripts,
    )
    return load_clips(arguments.clips, sources, report)


def run(arguments: argparse.Namespace, report: Report) -> None:
    clips = _clips(arguments, ".motion", report)

    from neuralpets_core.motion.model import describe_motion

    from ..motion.training import ControllerSettings, train_controller

    iterations = arguments.iterations or ControllerSettings.iterations
    settings = ControllerSettings(iterations, mirror=not arguments.no_mirror, seed=abs(arguments.seed))
    train_controller(clips, arguments.output, settings, arguments.resume, report)
    facts = {"output": arguments.output, "clips": len(clips)} | describe_motion(arguments.output)
    print_result(arguments, facts, f"Wrote {arguments.output}, which knows: {', '.join(facts['actions'])}.")


def run_prior(arguments: argparse.Namespace, report: Report) -> None:
    clips = _clips(arguments, ".prior", report)

    from ..mocap.prior import save_prior
    from ..mocap.prior_training import STEPS, train_prior

    save_prior(
        train_prior(clips, arguments.iterations or STEPS, abs(arguments.seed), report), arguments.output
    )
    print_result(arguments, {"output": arguments.output, "clips": len(clips)}, f"Wrote {arguments.output}.")
