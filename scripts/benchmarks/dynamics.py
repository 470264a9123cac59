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

from neuralpets.api import Camera, Dataset, Pet, Pose, Renderer, load_pet, read_dataset, time_frames
from neuralpets.blender.shot import ShotFrame
from neuralpets.dynamics.networks import STATE, HairModel, Transfer
from neuralpets.dynamics.playback import Playback
from neuralpets.dynamics.point_clouds import CLOUD, Footage, Resting
from neuralpets.dynamics.tracking import encoded
from neuralpets.dynamics.training import DynamicsTraining, nearest_tracked
from neuralpets.dynamics.transfer import TransferSettings
from neuralpets.io.images import as_picture, display_straight, over, read_exr
from neuralpets.kernels import march
from neuralpets.rendering.shaders import Pixels
from neuralpets.volume.build import HAIR_FEATURE
from neuralpets_core.dynamics.history import with_past
from neuralpets_core.formats.sequences import SequenceFolder

_MOVING = slice(6, 40, 2)  # frames of a take that are scored: most of the rest is standing still


def _pose(take: Footage, frame: int) -> Pose:
    pose = Pose(take.frames.world_from_rig[frame], take.frames.rig_from_bone[frame])
    return with_past(pose, frame, lambda step: take.past.take(step, 0, mode="clip"))


def played(model: HairModel, take: Footage, denoise: bool = True) -> torch.Tensor:
    playback, poses = Playback(model, denoise), (_pose(take, frame) for frame in range(len(take.past)))
    return torch.stack([playback.state(np.asarray(pose.past), 0) for pose in poses])


def chamfer(
    study: DynamicsTraining, model: HairModel, take: Footage, states: torch.Tensor | None
) -> dict[str, float]:
    """The groom's cloud, carried by the tracked points, against the take's. None leaves it on the skin."""
    rest = study.resting.cloud
    (tracked, shares), gaps = nearest_tracked(study.resting, rest[:, :3]), []
    for frame in range(len(take.past))[_MOVING]:
        ours, theirs = rest[:, :3], take.clouds[frame, :, :3].numpy()
        if states is not None:
            swings = model.decoder.swings(states[frame]).detach().numpy()[:, :3]
            ours = ours + rest[:, 6:7] * np.einsum("nk,nkc->nc", shares, swings[tracked])
        gaps += [KDTree(ours).query(theirs)[0], KDTree(theirs).query(ours[: len(theirs)])[0]]
    distances = 100 * np.concatenate(gaps)
    return {
        "chamfer": round(float(distances.mean()), 2),
        "squared": round(float(np.square(distances).mean()), 1),
    }


def _mask(renderer: Renderer, pose: Pose, camera: Camera, state: torch.Tensor | None) -> np.ndarray:
    layout, features = renderer.lay_out(renderer.pose(pose, state), camera)
    gathered = march.march(renderer.kernels, layout, renderer.volume, features)
    pixels, mask = Pixels.covered(layout, gathered), np.zeros((camera.height, camera.width))
    mask[pixels.y, pixels.x] = gathered[pixels.rays, HAIR_FEATURE]
    return mask


def pictures(
    pet: Pet, dataset: Dataset, take: Footage, states: torch.Tensor | None, strip: list[np.ndarray]
) -> dict[str, float]:
    """On the hair means where Cycles' mask or the pet's is at least half. `strip` gets the pet's pictures."""
    assert pet.dynamics
    renderer, squares, both, either = Renderer(pet, "cpu"), [], 0, 0
    for view in (view for view in dataset.views if view.image.stem in take.take.views):
        pose, camera = dataset.poses[view.pose], view.camera
        state = None if states is None else states[take.take.views[view.image.stem]]
        drawn = display_straight(renderer.render(renderer.pose(pose, state), camera).rgba)
        wanted = display_straight(read_exr(view.image, camera.width, camera.height))
        theirs = (
            read_exr(SequenceFolder(dataset.folder).mask(view.image), camera.width, camera.height)[..., 0]
            > 0.5
        )
        ours = _mask(renderer, pose, camera, state) > 0.5
        both, either = both + (ours & theirs).sum(), either + (ours | theirs).sum()
        squares.append(np.square(over(drawn, 0.5) - over(wanted, 0.5))[ours | theirs])
        strip.append(over(drawn, 0.45))
    return {
        "psnr_hair": round(-10 * float(np.log10(np.concatenate(squares).mean())), 2),
        "mask_iou": round(both / either, 3),
    }


def endurance(study: DynamicsTraining, model: HairModel, take: Footage, denoise: bool) -> dict[str, float]:
    """One unbroken run of 3,000 frames, which playback never makes: the take again and again, then stillness.

    Figures are mean distances of the tracked points, in percent of the hair's length.
    """
    motions, count = take.motions.numpy(), len(take.past)
    laps = -(-3000 // count)
    states = torch.stack(Playback(model, denoise).run(np.vstack([*[motions] * laps, *[motions[:1]] * 96])))
    points = 100 * model.decoder(states).detach()[..., :3]

    def apart(first: torch.Tensor, second: torch.Tensor) -> float:
        return round(float((first - second).norm(dim=-1).mean()), 4)

    return {
        "drift": apart(points[count : 2 * count], points[(laps - 1) * count : laps * count]),
        "speed_at_rest": apart(points[-1], points[-2]),
        "rest_from_groom": apart(points[-1], 100 * torch.from_numpy(study.resting.tracked[:, :3])),
    }


def frame_times(pet: Pet, dataset: Dataset, take: Footage) -> dict[str, float]:
    """Playing the take once, at 512 x 512, so that no state is remembered from before."""
    camera = next(view for view in dataset.views if view.held_out).camera.resized(512, 512)
    frames, times = [ShotFrame(camera, _pose(take, frame)) for frame in range(48)], dict[str, list[float]]()
    for _ in range(2):
        for name, each in (("without", replace(pet, dynamics=None)), ("with", pet)):
            renderer = Renderer(each, "cpu")
            if renderer.hair:
                renderer.hair.playback.most_remembered = (
                    80  # or the untimed first pass would leave the answers
                )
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
    assert pet.dynamics, "the pet has no dynamics"
    study, model = DynamicsTraining.of(pet, dataset, Renderer(pet, "cpu").kernels), pet.dynamics.model
    take = next(each for each in study.takes if each.take.held_out)
    strips: dict[str, list[np.ndarray]] = {}

    def show(name: str, used: HairModel, states: torch.Tensor | None, **more: object) -> None:
        figures = chamfer(study, used, take, states) | pictures(
            pet, dataset, take, states, strips.setdefault(name, [])
        )
        print(json.dumps({name: figures | more}), flush=True)

    samples = torch.from_numpy(Resting.of(SequenceFolder(dataset.folder).read_hair(), 5 * CLOUD).cloud)
    still = replace(take, clouds=samples[-CLOUD:].expand(len(take.past), -1, -1))
    print(json.dumps({"two samplings of the same hair": chamfer(study, model, still, None)}))
    show("fixed to the skin", model, None)
    show("tracked from the true clouds", model, encoded(model, take, study.resting)[:, :STATE])
    show("dynamics", model, played(model, take), **endurance(study, model, take, True))
    show("without the denoiser", model, played(model, take, False), **endurance(study, model, take, False))
    for part in ("cosine", "cycle", "gravity") * arguments.ablations:
        torch.manual_seed(0)
        other = copy.deepcopy(model)
        other.transfer = Transfer(len(study.carriers.bones))
        study.learn_transfer(other, replace(TransferSettings(), **{part: False}))
        show(f"without {part}", other, played(other, take), **endurance(study, other, take, True))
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
