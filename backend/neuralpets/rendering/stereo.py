"""Stereo cameras, and the consistency of their two images (after Martin-Brualla et al. 2018, LookinGood)."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from neuralpets_core.camera import Camera
from neuralpets_core.errors import PetError

from .renderer import Frame

USUAL_SEPARATION = 1 / 30  # relative to the distance: two eyes at two metres
_DEPTH_TOLERANCE = 0.006  # relative
_OPAQUE_ALPHA = 0.9


def eye(camera: Camera, shift: float, convergence: float) -> Camera:
    """The camera moved to its right, with a lens shift that gives zero parallax at `convergence`."""
    if camera.orthographic:
        raise PetError("An orthographic camera has no depth to show in stereo. Make it perspective.")
    world_from_eye = camera.world_from_camera.copy()
    world_from_eye[:3, 3] += shift * world_from_eye[:3, 0]
    centre = camera.centre[0] + camera.focal[0] * shift / convergence, camera.centre[1]
    return replace(camera, world_from_camera=world_from_eye, centre=centre)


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
    """(N, 3): colour differences of the opaque points that both eyes see. The cameras come from `eye`."""
    camera, other = first.camera, second.camera
    shift = float(
        (other.world_from_camera - camera.world_from_camera)[:3, 3] @ camera.world_from_camera[:3, 0]
    )
    rows = first.x.new_full((camera.height, camera.width + 2), -1)
    opaque = (second.alpha > _OPAQUE_ALPHA).nonzero()[:, 0]
    rows[second.y[opaque], second.x[opaque] + 1] = opaque
    reprojected_x = (
        first.x + 1 + other.centre[0] - camera.centre[0] - camera.focal[0] * shift / first.depth
    ).clamp(0, camera.width)
    before, after = (rows[first.y, reprojected_x.long() + step] for step in (0, 1))
    shared = ((first.alpha > _OPAQUE_ALPHA) & (before >= 0) & (after >= 0)).nonzero()[:, 0]
    shared = shared[(second.depth[before[shared]] / first.depth[shared] - 1).abs() < _DEPTH_TOLERANCE]
    reprojected = torch.lerp(
        second.colour[before[shared]], second.colour[after[shared]], reprojected_x[shared, None].frac()
    )
    return first.colour[shared] - reprojected
