"""A pair of eyes, and how well their two pictures agree (after Martin-Brualla et al. 2018, LookinGood)."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from neuralpets_core.camera import Camera
from neuralpets_core.errors import PetError

from .renderer import Frame

USUAL_SEPARATION = 1 / 30  # of the distance: two eyes at two metres
_SAME_SURFACE = 0.006  # of the depth
_SOLID = 0.9


def eye(camera: Camera, shift: float, convergence: float) -> Camera:
    """The camera moved to its right, and skewed so that what is at `convergence` stays in place."""
    if camera.orthographic:
        raise PetError("An orthographic camera has no depth to show in stereo. Make it perspective.")
    moved = camera.world_from_camera.copy()
    moved[:3, 3] += shift * moved[:3, 0]
    centre = camera.centre[0] + camera.focal[0] * shift / convergence, camera.centre[1]
    return replace(camera, world_from_camera=moved, centre=centre)


@dataclass(frozen=True, eq=False)
class EyeImage:
    """What one eye sees at its covered pixels."""

    camera: Camera
    x: Tensor
    y: Tensor
    colour: Tensor  # (M, 3) straight, in about the display's units
    alpha: Tensor
    depth: Tensor

    @classmethod
    def of(cls, frame: Frame, camera: Camera) -> "EyeImage":
        y, x = np.nonzero(frame.rgba[..., 3])
        rgba = torch.from_numpy(frame.rgba[y, x])
        colour = (rgba[:, :3] / rgba[:, 3:]).clamp(0, 1) ** (1 / 2.2)
        return cls(
            camera,
            torch.from_numpy(x),
            torch.from_numpy(y),
            colour,
            rgba[:, 3],
            torch.from_numpy(frame.depth[y, x]),
        )


def disagreement(first: EyeImage, second: EyeImage) -> Tensor:
    """(N, 3): colour differences of the solid points that both see. The cameras are as `eye` makes them."""
    camera, other = first.camera, second.camera
    shift = float(
        (other.world_from_camera - camera.world_from_camera)[:3, 3] @ camera.world_from_camera[:3, 0]
    )
    rows = first.x.new_full((camera.height, camera.width + 2), -1)
    solid = (second.alpha > _SOLID).nonzero()[:, 0]
    rows[second.y[solid], second.x[solid] + 1] = solid
    there = (first.x + 1 + other.centre[0] - camera.centre[0] - camera.focal[0] * shift / first.depth).clamp(
        0, camera.width
    )
    before, after = (rows[first.y, there.long() + step] for step in (0, 1))
    both = ((first.alpha > _SOLID) & (before >= 0) & (after >= 0)).nonzero()[:, 0]
    both = both[(second.depth[before[both]] / first.depth[both] - 1).abs() < _SAME_SURFACE]
    seen = torch.lerp(second.colour[before[both]], second.colour[after[both]], there[both, None].frac())
    return first.colour[both] - seen
