"""Time a volume pet's frames beside Cycles and beside the kernels' torch twins, in one run.

python scripts/benchmarks/volume_render.py X.pet SHOT.blend [--cycles-frames N]
"""

import argparse
import json
import tempfile
import time
from dataclasses import asdict
from pathlib import Path
from statistics import mean

import numpy as np
import torch
from shots import widened

from neuralpets.api import Renderer, Shot, load_pet, time_frames
from neuralpets.blender.shot import ShotFrame
from neuralpets.kernels import twins
from neuralpets.kernels.channels import ALPHA
from neuralpets.kernels.march import pack_view
from neuralpets.rendering.shaders import Pixels
from neuralpets.volume.pet import VolumePet

_SIZES = ((512, 512), (724, 724), (1024, 1024), (1920, 1080))


@torch.no_grad()
def twin_alpha(pet: VolumePet, frame: ShotFrame, scale: float) -> np.ndarray:
    """The whole frame without a kernel. Its alpha shows that it drew the same picture."""
    binding, volume, light = pet.binding, pet.volume, torch.tensor(pet.key_light).float()
    assert frame.pose.vertices is not None
    anchors = twins.orient_anchors(binding, torch.from_numpy(frame.pose.vertices)[binding.vertex_ids], 1.0)
    points = twins.warp_points(binding, anchors, scale)
    occlusion = twins.occlude(points[binding.corner_count :], binding.disc_areas * scale**2, light)
    view = pack_view(frame.camera, pet.key_light, volume.voxel * scale, torch.device("cpu"))
    features = twins.evaluate_corners(view, binding, points, occlusion, volume.coefficients)
    projected = twins.place_bricks(view, volume, points, scale)
    gathered = twins.march(view, *projected, volume.voxels.float(), features[volume.corners])
    y, x = gathered[..., ALPHA].nonzero().T
    alpha = torch.zeros(gathered.shape[:2])
    alpha[y, x] = pet.shader(gathered[y, x], Pixels.at(view, x, x, y)).alpha
    return alpha.numpy()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pet", type=Path)
    parser.add_argument("scene", type=Path)
    parser.add_argument(
        "--cycles-frames", type=int, default=8, help="how many of the shot's frames Cycles draws"
    )
    parser.add_argument("--keep", type=Path, help="a folder for Cycles' frames")
    parser.add_argument("--device", default="auto")
    arguments = parser.parse_args()

    pet = load_pet(arguments.pet)
    assert isinstance(pet, VolumePet), "this benchmark is for volume pets"
    renderer = Renderer(pet, arguments.device)
    with (
        Shot.of(pet, arguments.scene) as shot,
        tempfile.TemporaryDirectory() as temporary,
    ):
        frames = [shot.read(number) for number in shot.frames[: arguments.cycles_frames]]
        folder = arguments.keep or Path(temporary)
        cycles = mean(shot.render_cycles(n, folder / f"{n:04d}.png") for n in shot.frames[: len(frames)])
    timing = time_frames(renderer, frames, rounds=20)

    posed, started = renderer.pose(frames[0].pose), time.perf_counter()
    alpha = twin_alpha(pet, frames[0], posed.scale)
    twin = time.perf_counter() - started
    rendered = renderer.render(posed, frames[0].camera, antialias=False).rgba[..., 3]
    sizes = {
        f"{w}x{h}": time_frames(renderer, [widened(f, w, h) for f in frames], rounds=3) for w, h in _SIZES
    }
    results = asdict(timing) | {
        "cycles_seconds": round(cycles, 1),
        "times_faster_than_cycles": round(1e3 * cycles / timing.frame_ms),
        "twin_seconds": round(twin, 1),
        "times_faster_than_twin": round(1e3 * twin / time_frames(renderer, frames[:1]).frame_ms),
        "twin_alpha_difference": float(np.abs(alpha - rendered).mean()),
        "by_size": {
            size: {"frame_ms": t.frame_ms, "ns_per_covered_pixel": round(1e6 * t.frame_ms / t.covered_pixels)}
            for size, t in sizes.items()
        },
    }
    print(json.dumps(results, indent=1))


if __name__ == "__main__":
    main()
