"""Learn the body model that ships with the backend, from the project's own animals and motion."""

import argparse
from pathlib import Path

import numpy as np
from PIL import Image

from neuralpets.body.model import DEFAULT_BODY, BodyModel, save_body
from neuralpets.body.shape_space import learn_body
from neuralpets.body.species import FAMILIES
from neuralpets.commands.console import progress_display
from neuralpets.motion.procedural import generate_clips
from neuralpets_core.geometry.raster import clay_render


def family_sheet(body: BodyModel) -> Image.Image:
    """The first and the last species of each family, as the shape space has them."""
    columns = []
    for first, *_, last in FAMILIES.values():
        shapes = body.families[first].mean, body.families[last].mean
        columns.append(
            np.vstack([clay_render(body.vertices.shaped(s), body.triangles, 1.15, 560, 400) for s in shapes])
        )
    return Image.fromarray(np.hstack(columns)).reduce(2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=DEFAULT_BODY)
    parser.add_argument("--sheet", type=Path, help="draw the families into this picture")
    arguments = parser.parse_args()
    with progress_display("auto") as report:
        body = learn_body(generate_clips(5), report=report)
    save_body(body, arguments.output)
    if arguments.sheet:
        family_sheet(body).quantize(64).save(arguments.sheet, optimize=True)


if __name__ == "__main__":
    main()
