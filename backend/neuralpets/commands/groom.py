"""`neuralpets groom`."""

import argparse
from dataclasses import asdict
from pathlib import Path

from neuralpets_core.groom.style import PRESETS
from neuralpets_core.progress import Report

from . import Subparsers, add_blender_options, add_command, positive_int, print_result


def add_parser(subparsers: Subparsers) -> None:
    parser = add_command(subparsers, "groom", "grow fur on a bald model", run)
    add = parser.add_argument
    add("model", type=Path, metavar="MODEL", help="a .blend, .glb, .gltf or .fbx")
    add("-o", "--output", type=Path, required=True, metavar="OUT.blend", help="where to save it with its fur")
    add("--preset", choices=PRESETS, help="the kind of coat (default: the file's own groom, or natural)")
    add("--curl", type=float, metavar="R", help="curl radius as a fraction of fur length, 0 to 1; try 0.2")
    add("--wet", type=float, metavar="W", help="wetness, 0 to 1")
    add("--length", type=float, metavar="L", help="fur length as a fraction of the body's length; try 0.04")
    add("--strands", type=positive_int, metavar="N", help="how many strands (default: 80,000)")
    add("--object", action="append", default=[], metavar="NAME", help="groom this mesh; may be repeated")
    add("--bald", action="append", default=[], metavar="MATERIAL", help="no fur here; may be repeated")
    add("--no-smooth", action="store_true", help="leave a low-poly mesh faceted")
    add_blender_options(parser)


def run(arguments: argparse.Namespace, report: Report) -> None:
    from ..pipeline.groom import groom

    coats = groom(
        arguments.model,
        arguments.output,
        preset=arguments.preset,
        curl=arguments.curl,
        wet=arguments.wet,
        length=arguments.length,
        strands=arguments.strands,
        objects=arguments.object,
        bald=arguments.bald,
        smooth=not arguments.no_smooth,
        armature=arguments.armature,
        allow_scripts=arguments.allow_scripts,
        blender=arguments.blender,
        report=report,
    )
    grown = ", ".join(f'{coat.strands:,} strands on "{coat.object}"' for coat in coats)
    figures = {"output": arguments.output, "coats": [asdict(coat) for coat in coats]}
    print_result(arguments, figures, f"Saved {arguments.output} with {grown}.")
