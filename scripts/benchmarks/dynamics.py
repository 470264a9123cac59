"""Measure a pet's hair dynamics on the takes that its dataset holds out.

    GOMP_SPINCOUNT=2000 python scripts/benchmarks/dynamics.py X.pet DATASET [--ablations] [--filmstrip X.png]

Chamfer errors are mean distances to the nearest point, both ways, in percent of the hair's length;
`squared` is the mean of their squares.
"""

import argparse
import copy
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from scipy.spatial import KDTree

from neuralpets.api import Camera, Dataset, Pose, load_pet, read_dataset, time_frames
from neuralpets.blender.shot import ShotFrame
from neuralpets.dynamics.networks import STATE_SIZE, HairModel, Transfer
from neuralpets.dynamics.playback import HairPlayback
from neuralpets.dynamics.point_clouds import CLOUD_POINTS, RestHair, TakeClouds
from neuralpets.dynamics.tracking import encoded
from neuralpets.dynamics.training import DynamicsTraining, nearest_tracked
from neuralpets.dynamics.transfer import TransferSettings
from neuralpets.io.images import as_picture, display_straight, over, read_exr
from neuralpets.kernels import march
from neuralpets.rendering.shaders import Pixels
from neuralpets.volume.build import HAIR_FEATURE
from neuralpets.volume.pet import VolumePet
from neuralpets.volume.renderer import VolumeRenderer
from neuralpets_core.dynamics.history import with_past
from neuralpets_core.formats.sequences import SequenceFolder

_MOVING = slice(6, 40, 2)  # frames of a take that are scored: most of the rest is standing still


def _pose(take: TakeClouds, frame: int) -> Pose:
    pose = Pose(take.frames.world_from_rig[frame], take.frames.rig_from_bone[frame])
    return with_past(pose, frame, lambda step: take.past.take(step, 0, mode="clip"))


def played_states(model: HairModel, take: TakeClouds, denoise: bool = True) -> torch.Tensor:
    playback, poses = HairPlayback(model, denoise), (_pose(take, frame) for frame in range(len(take.past)))
    return torch.stack([playback.state(np.asarray(pose.past), 0) for pose in poses])


def chamfer(
    training: DynamicsTraining, model: HairModel, take: TakeClouds, states: torch.Tensor | None
) -> dict[str, float]:
    """The groom's cloud, carried by the tracked points, against the take's. None leaves it on the skin."""
    rest = training.resting.cloud
    (tracked, weights), gaps = nearest_tracked(training.resting, rest[:, :3]), []
    for frame in range(len(take.past))[_MOVING]:
        predicted, target = rest[:, :3], take.clouds[frame, :, :3].numpy()
        if states is not None:
            displacements = model.decoder.displacements(states[frame]).detach().numpy()[:, :3]
            predicted = predicted + rest[:, 6:7] * np.einsum("nk,nkc->nc", weights, displacements[tracked])
        gaps += [KDTree(predicted).query(target)[0], KDTree(target).query(predicted[: len(target)])[0]]
    distances = 100 * np.concatenate(gaps)
    return {
        "chamfer": round(float(distances.mean()), 2),
        "squared": round(float(np.square(distances).mean()), 1),
    }


def _mask(renderer: VolumeRenderer, pose: Pose, camera: Camera, state: torch.Tensor | None) -> np.ndarray:
    layout, features = renderer.lay_out(renderer.pose(pose, state), camera)
    gathered = march.march(renderer.kernels, layout, renderer.volume, features)
    pixels, mask = Pixels.covered(layout, gathered), np.zeros((camera.height, camera.width))
    mask[pixels.y, pixels.x] = gathered[pixels.rays, HAIR_FEATURE]
    return mask


def image_scores(
    pet: VolumePet, dataset: Dataset, take: TakeClouds, states: torch.Tensor | None, strip: list[np.ndarray]
) -> dict[str, float]:
    """On the hair means where Cycles' mask or the pet's is at least half. `strip` gets the pet's pictures."""
    assert pet.dynamics
    renderer, squares, intersection, union = VolumeRenderer(pet, "cpu"), [], 0, 0
    for view in (view for view in dataset.views if view.image.stem in take.take.views):
        pose, camera = dataset.poses[view.pose], view.camera
        state = None if states is None else states[take.take.views[view.image.stem]]
        drawn = display_straight(renderer.render(renderer.pose(pose, state), camera).rgba)
        reference = display_straight(read_exr(view.image, camera.width, camera.height))
        target = (
            read_exr(SequenceFolder(dataset.folder).mask(view.image), camera.width, camera.height)[..., 0]
            > 0.5
        )
        predicted = _mask(renderer, pose, camera, state) > 0.5
        intersection, union = intersection + (predicted & target).sum(), union + (predicted | target).sum()
        squares.append(np.square(over(drawn, 0.5) - over(reference, 0.5))[predicted | target])
        strip.append(over(drawn, 0.45))
    return {
        "psnr_hair": round(-10 * float(np.log10(np.concatenate(squares).mean())), 2),
        "mask_iou": round(intersection / union, 3),
    }


def long_run_errors(
    training: DynamicsTraining, model: HairModel, take: TakeClouds, denoise: bool
) -> dict[str, float]:
    """One unbroken run of 3,000 frames, which playback never makes: the take again and again, then stillness.

    Figures are mean distances of the tracked points, in percent of the hair's length.
    """
    motions, count = take.motions.numpy(), len(take.past)
    loops = -(-3000 // count)
    states = torch.stack(
        HairPlayback(model, denoise).run(np.vstack([*[motions] * loops, *[motions[:1]] * 96]))
    )
    points = 100 * model.decoder(states).detach()[..., :3]

    def mean_distance(first: torch.Tensor, second: torch.Tensor) -> float:
        return round(float((first - second).norm(dim=-1).mean()), 4)

    return {
        "drift": mean_distance(points[count : 2 * count], points[(loops - 1) * count : loops * count]),
        "speed_at_rest": mean_distance(points[-1], points[-2]),
        "rest_from_groom": mean_distance(points[-1], 100 * torch.from_numpy(training.resting.tracked[:, :3])),
    }


def frame_times(pet: VolumePet, dataset: Dataset, take: TakeClouds) -> dict[str, float]:
    """Playing the take once, at 512 x 512, so that no state is cached from before."""
    camera = next(view for view in dataset.views if view.held_out).camera.resized(512, 512)
    frames, times = [ShotFrame(camera, _pose(take, frame)) for frame in range(48)], dict[str, list[float]]()
    for _ in range(2):
        for name, each in (("without", replace(pet, dynamics=None)), ("with", pet)):
            renderer = VolumeRenderer(each, "cpu")
            if renderer.hair:
                renderer.hair.playback.cache_size = 80  # or the untimed first pass would leave the answers
            times.setdefault(name, []).append(time_frames(renderer, frames, rounds=1).frame_ms)
    without, with_ = min(times["without"]), min(times["with"])
    return {"without_ms": without, "with_ms": with_, "added_percent": round(100 * (with_ / without - 1), 1)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pet", type=Path)
    parser.add_argument("dataset", type=Path)
    parser.add_argument("--ablations", action="store_true", help="train the transfer module again for each")
    parser.add_argument(
        "--filmstrip", type=Path, help="the held-out views: Cycles, the pet, the pet without dynamics"
    )
    arguments = parser.parse_args()
    pet, dataset = load_pet(arguments.pet), read_dataset(arguments.dataset)
    assert isinstance(pet, VolumePet) and pet.dynamics, "the pet has no dynamics"
    training, model = (
        DynamicsTraining.of(pet, dataset, VolumeRenderer(pet, "cpu").kernels),
        pet.dynamics.model,
    )
    take = next(each for each in training.takes if each.take.held_out)
    strips: dict[str, list[np.ndarray]] = {}

    def show(name: str, used: HairModel, states: torch.Tensor | None, **more: object) -> None:
        figures = chamfer(training, used, take, states) | image_scores(
            pet, dataset, take, states, strips.setdefault(name, [])
        )
        print(json.dumps({name: figures | more}), flush=True)

    samples = torch.from_numpy(
        RestHair.of(SequenceFolder(dataset.folder).read_hair(), 5 * CLOUD_POINTS).cloud
    )
    still = replace(take, clouds=samples[-CLOUD_POINTS:].expand(len(take.past), -1, -1))
    print(json.dumps({"two samplings of the same hair": chamfer(training, model, still, None)}))
    show("fixed to the skin", model, None)
    show("tracked from the true clouds", model, encoded(model, take, training.resting)[:, :STATE_SIZE])
    show("dynamics", model, played_states(model, take), **long_run_errors(training, model, take, True))
    show(
        "without the denoiser",
        model,
        played_states(model, take, False),
        **long_run_errors(training, model, take, False),
    )
    for part in ("cosine", "cycle", "gravity") * arguments.ablations:
        torch.manual_seed(0)
        other = copy.deepcopy(model)
        other.transfer = Transfer(len(training.carriers.bones))
        training.learn_transfer(other, replace(TransferSettings(), **{part: False}))
        show(
            f"without {part}",
            other,
            played_states(other, take),
            **long_run_errors(training, other, take, True),
        )
    print(json.dumps(frame_times(pet, dataset, take)))
    if arguments.filmstrip:
        views = [view for view in dataset.views if view.image.stem in take.take.views]
        cycles = [
            over(display_straight(read_exr(v.image, v.camera.width, v.camera.height)), 0.45) for v in views
        ]
        rows = cycles, strips["dynamics"], strips["fixed to the skin"]
        as_picture(np.vstack([np.hstack(row) for row in rows])).save(arguments.filmstrip)


if __name__ == "__main__":
    main()
