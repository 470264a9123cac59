"""How often a frame and a training step make the processor wait for the GPU. It needs no GPU.

python scripts/benchmarks/stalls.py X.pet DATASET
"""

import argparse
import json
from collections.abc import Callable
from pathlib import Path

from simulated_gpu import SimulatedGpu, Stall

from neuralpets.io.pet_file import load_pet
from neuralpets.kernels.cpu import cpu_kernels
from neuralpets.rendering.pet import Pet
from neuralpets.rendering.renderer import Renderer
from neuralpets.training.settings import TrainingSettings
from neuralpets.training.targets import TrainingView, load_targets
from neuralpets.training.trainer import Trainer
from neuralpets.volume.pet import VolumePet
from neuralpets_core.animal import Pose
from neuralpets_core.camera import Camera
from neuralpets_core.formats.dataset import read_dataset
from neuralpets_core.progress import ignore_progress


def steady_stalls(gpu: SimulatedGpu, work: Callable[[], object]) -> list[Stall]:
    """Those of the second call, since the first may also fill caches."""
    work()
    with gpu.recording() as stalls:
        work()
    return stalls


def frame_stalls(pet: Pet, pose: Pose, camera: Camera, antialias: bool) -> list[Stall]:
    """Of posing a pet of any kind, and drawing it once."""
    with SimulatedGpu() as gpu:
        renderer = Renderer(pet, gpu.kernels(cpu_kernels()))
        return steady_stalls(gpu, lambda: renderer.render(renderer.pose(pose), camera, antialias))


def step_stalls(pet: VolumePet, pose: Pose, target: TrainingView) -> list[Stall]:
    with SimulatedGpu() as gpu:
        trainer = Trainer(pet, TrainingSettings(), gpu.kernels(cpu_kernels()), target.view.samples)
        return steady_stalls(gpu, lambda: trainer.step(target, pose, 0.5, 0.5))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pet", type=Path)
    parser.add_argument("dataset", type=Path, help="that it was trained on")
    arguments = parser.parse_args()
    pet, dataset = load_pet(arguments.pet), read_dataset(arguments.dataset)
    target = load_targets(dataset, ignore_progress)[0]
    pose, camera = dataset.poses[target.view.pose], target.view.camera
    found = {
        "playback frame": frame_stalls(pet, pose, camera, antialias=False),
        "anti-aliased frame": frame_stalls(pet, pose, camera, antialias=True),
    }
    if isinstance(pet, VolumePet):
        found["training step"] = step_stalls(pet, pose, target)
    figures = {
        name: {"count": len(stalls), "stalls": list(map(str, stalls))} for name, stalls in found.items()
    }
    print(json.dumps(figures, indent=1))


if __name__ == "__main__":
    main()
