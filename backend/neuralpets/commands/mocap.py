"""`neuralpets mocap`."""

import argparse
from dataclasses import fields
from pathlib import Path

from neuralpets_core.progress import Report

from . import Subparsers, add_command, print_result
from .fit import add_names_option


def _frames(text: str) -> range:
    first, _, last = text.partition("-")
    if not (first.isdecimal() and last.isdecimal() and int(first) < int(last)):
        raise argparse.ArgumentTypeError(f"{text!r} is not a range such as 0-199")
    return range(int(first), int(last) + 1)


def add_parser(subparsers: Subparsers) -> None:
    parser = add_command(subparsers, "mocap", "solve skeletal motion from tracks in several cameras", run)
    add = parser.add_argument
    add(
        "--tracks",
        type=Path,
        nargs="+",
        required=True,
        metavar="FILE",
        help="DeepLabCut or SLEAP, one a camera",
    )
    add("--calibration", type=Path, required=True, metavar="FILE", help="Anipose TOML, or OpenCV-style JSON")
    add("-o", "--output", type=Path, required=True, metavar="OUT.bvh")
    add("--fps", type=float, help="of the videos; default: 60")
    add("--family", default="any", metavar="NAME", help="dog, cat, horse, cattle or hippo; default: any")
    add_names_option(parser)
    add("--individual", metavar="NAME", help="the animal, if the files track several")
    add("--frames", type=_frames, metavar="A-B", help="default: all")
    add("--min-confidence", type=float, default=0.5, metavar="P", help="weaker detections are gaps")
    add("--lens", choices=("pinhole", "fisheye"), help="default: as the calibration says, or as fits best")
    add("--markers", type=Path, metavar="X.c3d", help="optical markers, in the calibration's axes")
    add("--silhouettes", type=Path, nargs="+", default=(), metavar="FOLDER", help="masks, a folder a camera")
    add("--prior", type=Path, metavar="X.prior", help="from `motion prior`; default: the built-in one")
    add("--smoothing", type=float, default=1.0, metavar="FACTOR", help="above 1 is smoother")
    add("--performance", type=Path, help=argparse.SUPPRESS)  # the add-on's panel bakes from this file


def run(arguments: argparse.Namespace, report: Report) -> None:
    from ..mocap.run import MocapSettings, capture_motion
    from ..motion.performance import read_performance

    settings = MocapSettings(
        **{field.name: getattr(arguments, field.name) for field in fields(MocapSettings)}
    )
    figures = capture_motion(
        arguments.tracks, arguments.calibration, arguments.output, settings, report
    ).figures
    if arguments.performance:
        read_performance(arguments.output, "y").save(arguments.performance)
    text = (
        "Wrote {output}: {frames} frames, a median of {reprojection_px} px from the tracks.\nReport: {plot}"
    )
    print_result(arguments, figures, text.format(**figures))
