"""`neuralpets photo`."""

import argparse
from pathlib import Path

from neuralpets_core.formats.files import atomic_write, require_output
from neuralpets_core.progress import Report

from . import Subparsers, add_command, print_result


def add_parser(subparsers: Subparsers) -> None:
    parser = add_command(subparsers, "photo", "save a photo as `fit` sees it: upright, and in sRGB", run)
    parser.add_argument("photo", type=Path, metavar="PHOTO", help="in any format that `fit` reads")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT.jpg")


def run(arguments: argparse.Namespace, report: Report) -> None:
    from PIL import Image

    from ..photos.image_files import read_image, srgb_pixels

    image, output = read_image(arguments.photo), arguments.output
    require_output(output, ".jpg", ".jpeg", source=arguments.photo)
    with atomic_write(output) as scratch:
        Image.fromarray(srgb_pixels(image, image.pixels.size, report)).save(scratch, quality=95)
    print_result(arguments, {"output": output}, f"Wrote {output}.")
