"""Measure whether a pet flickers, beside Cycles.

python scripts/benchmarks/quality.py X.pet SHOT.blend WORK_FOLDER

Cycles' frames are kept in WORK_FOLDER and rendered once. It also gets a sheet of each variant to look at,
and one of close-ups.
"""

import argparse
import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from shots import cycles_pictures, pet_pictures, write_sheet

from neuralpets.api import Renderer, Shot, load_pet
from neuralpets.io.images import as_picture, display_straight, over, write_picture
from neuralpets.strands.pet import StrandPet


def render_frames(renderer: Renderer, scene: Path, folder: Path, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Cycles' and the pet's first frames, as straight display RGBA."""
    with Shot.of(renderer.pet, scene) as shot:
        cycles, pet = (
            cycles_pictures(shot, folder / "cycles", count),
            pet_pictures(renderer, shot, folder / "pet", count),
        )
    write_sheet(folder / "sheet.png", cycles, pet)
    return np.stack(cycles), np.stack(pet)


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
            rendered = display_straight(
                renderer.render(renderer.pose(frame.pose), near, lighting=frame.lighting).rgba
            )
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
    for name in ("orbit", "walk", "lamp"):
        cycles, pet = render_frames(renderer, work / f"{name}.blend", work / name, 3)
        results[f"{name}_flicker"] = {"cycles": flicker(cycles), "pet": flicker(pet)}
    close_ups(renderer, arguments.scene, work / "close-ups.png")
    print(json.dumps(results, indent=1))


if __name__ == "__main__":
    main()
