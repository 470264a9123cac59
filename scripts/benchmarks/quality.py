"""Measure whether a pet's light stays in the world, and whether it flickers, beside Cycles.

python scripts/benchmarks/quality.py X.pet SHOT.blend WORK_FOLDER [--frames N]

Cycles' frames are kept in WORK_FOLDER and rendered once. It also gets a sheet of each variant to look at,
and one of close-ups.
"""

import argparse
import json
import subprocess
import sys
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
from PIL import Image

from neuralpets.api import Renderer, Shot, load_pet
from neuralpets.io.images import as_picture, display_straight, over, write_picture
from neuralpets.strands.pet import StrandPet
from neuralpets.training.metrics import compare


def render_frames(renderer: Renderer, scene: Path, folder: Path, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Cycles' and the pet's first frames, as straight display RGBA."""
    pictures: dict[str, list[np.ndarray]] = {"cycles": [], "pet": []}
    with Shot.of(renderer.pet, scene) as shot:
        for number in shot.frames[:count]:
            paths, frame = {name: folder / name / f"{number:04d}.png" for name in pictures}, shot.read(number)
            if not paths["cycles"].exists():
                seconds = shot.render_cycles(number, paths["cycles"])
                print(f"Cycles took {seconds:.1f} s for {paths['cycles']}", file=sys.stderr, flush=True)
            shot.save_png(number, renderer.render(renderer.pose(frame.pose), frame.camera).rgba, paths["pet"])
            for name, path in paths.items():
                pictures[name].append(np.asarray(Image.open(path).convert("RGBA")) / 255)
    cycles, pet = map(np.stack, pictures.values())
    write_picture(
        folder / "sheet.png", as_picture(np.vstack([np.hstack([*over(f, 0.5)]) for f in (cycles, pet)]))
    )
    return cycles, pet


def close_ups(renderer: Renderer, scene: Path, path: Path) -> None:
    """Each of the shot's poses three times nearer, where its skin is stretched most. Holes show as green."""
    assert isinstance(renderer.pet, StrandPet), "this benchmark is for strand pets"
    rest, tiles = renderer.pet.skin.vertices, []
    centre, neighbour = renderer.pet.skin.triangles[:, :2].T
    with Shot.of(renderer.pet, scene) as shot:
        for frame in map(shot.read, shot.frames[:8]):
            assert frame.pose.vertices is not None
            posed, camera = frame.pose.vertices, frame.camera
            old, new = (np.linalg.norm(skin[centre] - skin[neighbour], axis=1) for skin in (rest, posed))
            near = camera.resized(3 * camera.width, 3 * camera.height)
            target_pixel = near.project(posed[centre[[(new - old).argmax()]]])[0][0]
            x, y = np.subtract(near.centre, target_pixel) + np.array([camera.width, camera.height]) / 2
            near = replace(near, width=camera.width, height=camera.height, centre=(x, y))
            rendered = display_straight(renderer.render(renderer.pose(frame.pose), near).rgba)
            tiles.append(over(rendered, 0) + (1 - rendered[..., 3:]) * (0.1, 0.45, 0.3))
    half = len(tiles) // 2
    write_picture(path, as_picture(np.vstack([np.hstack(tiles[:half]), np.hstack(tiles[half : 2 * half])])))


def flicker(frames: np.ndarray) -> float:
    """How far a frame is from the mean of its two neighbours, RMS on the animal, in 8-bit levels.

    In slow motion a steady picture changes almost linearly, so what is left over is flicker.
    """
    covered = frames[..., 3].max(axis=0) > 0.02
    return round(
        float(255 * np.sqrt(np.mean(np.square(np.diff(over(frames, 0.5), 2, axis=0)[:, covered] / 2)))), 2
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pet", type=Path)
    parser.add_argument("scene", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("--frames", type=int, default=4)
    parser.add_argument("--walk", default="Walk", help="the action to play in slow motion")
    arguments = parser.parse_args()

    work, renderer = arguments.work, Renderer(load_pet(arguments.pet))
    variants: list[str | Path] = [
        sys.executable,
        Path(__file__).with_name("shot_variants.py"),
        arguments.scene,
        work,
        arguments.walk,
    ]
    subprocess.run(variants, check=True, stdout=subprocess.DEVNULL)
    results: dict[str, object] = {}
    for name, scene in {"unturned": arguments.scene, "turned": work / "turned.blend"}.items():
        results[name] = asdict(
            compare(list(zip(*render_frames(renderer, scene, work / name, arguments.frames), strict=True)))
        )
    for name in ("orbit", "walk"):
        cycles, pet = render_frames(renderer, work / f"{name}.blend", work / name, 3)
        results[f"{name}_flicker"] = {"cycles": flicker(cycles), "pet": flicker(pet)}
    close_ups(renderer, arguments.scene, work / "close-ups.png")
    print(json.dumps(results, indent=1))


if __name__ == "__main__":
    main()
