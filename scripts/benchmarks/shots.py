"""What the benchmarks of pets share: a shot's frames as pictures, from the pet and from Cycles."""

import math
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image

from neuralpets.api import Renderer, Shot
from neuralpets.blender.shot import ShotFrame
from neuralpets.io.images import as_picture, over, write_picture


def read_picture(path: Path) -> np.ndarray:
    """Straight display RGBA, from 0 to 1."""
    return np.asarray(Image.open(path).convert("RGBA")) / 255


def cycles_pictures(shot: Shot, folder: Path, count: int, samples: int | None = None) -> list[np.ndarray]:
    """The shot's first frames. Those that are in `folder` already are not rendered again."""
    paths = {number: folder / f"{number:04d}.png" for number in shot.frames[:count]}
    for number, path in paths.items():
        if not path.exists():
            seconds = shot.render_cycles(number, path, samples)
            print(f"Cycles took {seconds:.1f} s for {path}", file=sys.stderr, flush=True)
    return [read_picture(path) for path in paths.values()]


def pet_pictures(
    renderer: Renderer, shot: Shot, folder: Path, count: int, detail: str = "full"
) -> list[np.ndarray]:
    pictures = []
    for number in shot.frames[:count]:
        frame, path = shot.read(number), folder / f"{number:04d}.png"
        drawn = renderer.render(
            renderer.pose(frame.pose), frame.camera, lighting=frame.lighting, detail=detail
        )
        shot.save_png(number, drawn.rgba, path)
        pictures.append(read_picture(path))
    return pictures


def write_sheet(path: Path, *rows: Sequence[np.ndarray]) -> None:
    write_picture(path, as_picture(np.vstack([np.hstack([over(each, 0.5) for each in row]) for row in rows])))


def widened(frame: ShotFrame, width: int, height: int) -> ShotFrame:
    """The same view at another height, with more or less room at the sides."""
    camera = frame.camera.resized(math.ceil(frame.camera.width * height / frame.camera.height), height)
    centre = (camera.centre[0] + (width - camera.width) / 2, camera.centre[1])
    return replace(frame, camera=replace(camera, width=width, centre=centre))
