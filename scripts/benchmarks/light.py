"""Score pets in a shot's light, beside what Cycles scores against itself. Runs under the bpy module.

python scripts/benchmarks/light.py SHOT.blend WORK_FOLDER X.pet... [--middle]

Cycles renders the first frame twice, with half the samples and two seeds, and keeps both in WORK_FOLDER.
Their mean is the reference. Two whole renders would differ by 3 dB less than the halves do.
"""

import argparse
import json
import math
import os
from pathlib import Path

import bpy
import numpy as np
from shots import write_sheet

from neuralpets.api import Renderer, Shot, load_pet
from neuralpets.io.images import display_straight
from neuralpets.training.metrics import compare
from neuralpets_addon.scene.cycles import load_exr, render_still, save_render, use_exr
from neuralpets_addon.scene.model import open_model
from neuralpets_addon.scene.overrides import set_known


def render_halves(shot: Path, work: Path, middle: bool) -> list[np.ndarray]:
    open_model(shot)
    scene, paths = bpy.context.scene, [work.absolute() / f"half{seed}.exr" for seed in (1, 2)]
    scene.frame_set(scene.frame_start)
    use_exr(scene)
    set_known(scene.cycles, samples=scene.cycles.samples // 2, use_adaptive_sampling=False)
    set_known(scene.render, use_border=middle, border_min_x=0.25, border_min_y=0.25)
    set_known(scene.render, use_persistent_data=True, border_max_x=0.75, border_max_y=0.75)
    for scene.cycles.seed, path in enumerate(paths, 1):
        if not path.exists():
            render_still()
            save_render(scene, path)
    return [load_exr(path) for path in paths]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scene", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("pets", type=Path, nargs="+")
    parser.add_argument("--middle", action="store_true", help="only the middle quarter of the frame")
    arguments = parser.parse_args()
    first, second = render_halves(arguments.scene, arguments.work, arguments.middle)
    images = [first, second, (first + second) / 2]
    for path in arguments.pets:
        renderer = Renderer(load_pet(path))
        with Shot.of(renderer.pet, arguments.scene) as shot:
            frame = shot.read(shot.frames[0])
        images.append(renderer.render(renderer.pose(frame.pose), frame.camera, lighting=frame.lighting).rgba)
    top, left = (side // 4 * arguments.middle for side in first.shape[:2])
    window = np.s_[top : first.shape[0] - top, left : first.shape[1] - left]
    first, second, reference, *pets = (display_straight(image[window]) for image in images)
    results = {"cycles": round(compare([(first, second)]).psnr_animal + 10 * math.log10(2), 2)}
    results |= {
        p.name: compare([(reference, pet)]).psnr_animal for p, pet in zip(arguments.pets, pets, strict=True)
    }
    write_sheet(arguments.work / "sheet.png", [reference, *pets])
    print(json.dumps(results), flush=True)


if __name__ == "__main__":
    main()
    os._exit(0)  # the bpy module can hang while it shuts down
