"""Train a volume pet with each part of the method changed in turn, and score each on an unseen shot.

python scripts/benchmarks/volume_training.py DATASET SHOT.blend CYCLES_FOLDER WORK_FOLDER [--only NAME...]

CYCLES_FOLDER holds Cycles' 0001.png and so on of the shot. WORK_FOLDER gets the pets and their frames.
"""

import argparse
import json
import time
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from shots import cycles_pictures, pet_pictures

from neuralpets import api
from neuralpets.layouts.writing import dfa_voxels
from neuralpets.training.metrics import compare
from neuralpets.volume.hull import hull_skin

VARIANTS: dict[str, dict[str, Any]] = {
    "defaults": {},
    "another-seed": {"seed": 1},
    "no-alpha-loss": {"alpha_loss": 0},
    "no-coarse-alpha-loss": {"coarse_alpha_loss": 0},
    "no-regulariser": {"combing": 0, "smoothness": 0},
    "structural-loss": {"perceptual_loss": 1},
    "patchgan": {"adversarial_loss": 0.01},
    "light-shader": {"shader": "light"},
    "unet-shader": {"shader": "unet"},
    "no-mesh": {},
}


def without_mesh(dataset: api.Dataset) -> api.Dataset:
    """The same views, with only what the DFA layout knows of the animal."""
    points, bones, weights = dfa_voxels(dataset)
    skin = hull_skin(points, np.maximum(bones[:, :-1] - 1, 0), weights[:, :-1])
    poses = tuple(replace(pose, vertices=None) for pose in dataset.poses)
    return replace(dataset, skin=skin, poses=poses, skin_is_hull=True)


def score(path: Path, scene: Path, cycles: Path) -> dict[str, Any]:
    renderer = api.Renderer(api.load_pet(path))
    with api.Shot.of(renderer.pet, scene) as shot:
        frames = [shot.read(number) for number in shot.frames]
        references = cycles_pictures(shot, cycles, len(frames))
        pairs = list(
            zip(references, pet_pictures(renderer, shot, path.with_suffix(""), len(frames)), strict=True)
        )
    return asdict(compare(pairs)) | {
        "frame_ms": api.time_frames(renderer, frames, rounds=2).frame_ms,
        "megabytes": round(path.stat().st_size / 1e6, 1),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name in ("dataset", "scene", "cycles", "work"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--only", nargs="+", choices=VARIANTS, default=list(VARIANTS))
    parser.add_argument("--views", type=int, default=160, help="train on the dataset's first so many")
    parser.add_argument("--steps", type=int, default=480)
    arguments = parser.parse_args()

    dataset = api.read_dataset(arguments.dataset)
    training = [view for view in dataset.views if not view.held_out][: arguments.views]
    dataset = replace(dataset, views=(*training, *[view for view in dataset.views if view.held_out][:1]))
    for name in arguments.only:
        settings = api.TrainingSettings(steps=arguments.steps, representation="volume", **VARIANTS[name])
        training_data, path = (
            without_mesh(dataset) if name == "no-mesh" else dataset,
            arguments.work / f"{name}.pet",
        )
        started = time.process_time()
        api.train(training_data, path, settings, checkpoint_seconds=np.inf)
        results = {"variant": name, "training_cpu_seconds": round(time.process_time() - started)}
        print(json.dumps(results | score(path, arguments.scene, arguments.cycles)), flush=True)


if __name__ == "__main__":
    main()
