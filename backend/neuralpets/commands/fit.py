"""`neuralpets fit`."""

import argparse
from dataclasses import asdict, fields
from pathlib import Path

from neuralpets_core.progress import Report

from . import Subparsers, add_command, positive_int, print_result


def add_names_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--names", type=Path, metavar="FILE", help="lines of KEYPOINT = LANDMARK, to correct the map"
    )


def add_parser(subparsers: Subparsers) -> None:
    parser = add_command(subparsers, "fit", "build a rigged, textured animal from a few photos", run)
    add = parser.add_argument
    add(
        "folder",
        type=Path,
        metavar="PHOTO_FOLDER",
        help="photos of one animal, their landmarks, and any masks",
    )
    add("-o", "--output", type=Path, required=True, metavar="OUT.blend")
    add("--family", metavar="NAME", help="dog, cat, horse, cattle, hippo or any; default: the likeliest")
    add("--photos", nargs="+", default=(), metavar="NAME", help="use only these")
    add("--landmarks", type=Path, metavar="FILE", help="default: found in the folder")
    add_names_option(parser)
    add("--height", type=float, metavar="METRES", help="of the withers; default: the family's usual size")
    add(
        "--symmetry",
        choices=("average", "fill", "none"),
        default="average",
        help="of the texture; fill keeps spots",
    )
    add("--texture-size", type=positive_int, default=1024, metavar="PIXELS")
    add("--no-refine", dest="refine", action="store_false", help="stay within the shape space")
    add("--body", type=Path, metavar="FILE", help="another body model: a .body file, or SMAL's .pkl")
    add("--extend-body", type=Path, metavar="X.body", help="write the body model with this animal added")
    add("--blender", type=Path, metavar="PATH", help="use this Blender, not the bpy module")


def run(arguments: argparse.Namespace, report: Report) -> None:
    from ..photos.fit import FitSettings, fit_photos

    settings = FitSettings(**{field.name: getattr(arguments, field.name) for field in fields(FitSettings)})
    made = fit_photos(arguments.folder, arguments.output, settings, blender=arguments.blender, report=report)
    text = f"Wrote {made.output} ({made.family}): mean IoU {made.iou:.2f} on {len(made.photos)} photos."
    print_result(arguments, asdict(made), f"{text}\nOverlays: {made.photos[0].overlay.parent}")
