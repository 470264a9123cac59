"""Draws a pet: `pose` once for each pose, then `render` for each camera."""

import copy
import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from neuralpets_core.animal import Pose, world_from_rest
from neuralpets_core.camera import Camera
from neuralpets_core.errors import PetError
from neuralpets_core.limits import MAX_FRAME_SIZE

from ..dynamics.posing import HairDeformer
from ..kernels import channels, march, warp
from ..kernels.device import Kernels, load_kernels
from ..kernels.layout import TILE
from ..kernels.shade import shade
from .pet import Pet
from .shaders import FastShader, Pixels

_MAX_RAYS_PER_SIDE = 4
_SECOND_EYE_THREAD = ThreadPoolExecutor(1, thread_name_prefix="neuralpets-eye")


@dataclass(frozen=True, eq=False)
class PosedPet:
    """A pet in one pose, ready for any number of views."""

    points: Tensor  # (C + P, 6, 4) corners, then probes, as `warp.warp_points` gives them
    occlusion: Tensor  # (P, 4)
    scale: float  # of the animal, relative to its size at capture
    tints: Tensor | None = None  # of the moving hair's corners


@dataclass(frozen=True, eq=False)
class Frame:
    rgba: np.ndarray  # (H, W, 4) float32, scene-linear, premultiplied, top row first
    depth: np.ndarray  # (H, W) float32, along the camera's z; 0 where alpha is 0
    box: tuple[int, int, int, int]  # left, top, right, bottom: all outside is empty


def _no_timing(stage: str) -> None:
    pass


class Renderer:
    """`on_stage`, if set, is called with the name of each stage as it ends."""

    def __init__(self, pet: Pet, device: str | Kernels = "auto") -> None:
        self.kernels = load_kernels(device) if isinstance(device, str) else device
        self.pet = pet
        self.binding, self.volume = pet.binding.to(self.kernels.device), pet.volume.to(self.kernels.device)
        self.shader = copy.deepcopy(pet.shader).to(self.kernels.device)
        self.hair = HairDeformer(pet.dynamics, self.kernels.device) if pet.dynamics else None
        self.on_stage: Callable[[str], None] = _no_timing
        self._key_light = self._upload(pet.key_light)
        self._vertex_ids = pet.binding.vertex_ids.cpu().numpy().astype(np.intp)

    def _upload(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(np.ascontiguousarray(array, np.float32)).to(self.kernels.device)

    def pose(self, pose: Pose, hair_state: Tensor | None = None) -> PosedPet:
        """`hair_state` overrides the state that is simulated from the pose's history."""
        skeleton, binding, tints = self.pet.skeleton, self.binding, None
        if pose.rig_from_bone.shape != skeleton.rig_from_bone.shape:
            raise PetError(
                f"This pet has {len(skeleton.names)} bones, and the pose {len(pose.rig_from_bone)}."
            )
        if self.hair:
            state = self.hair.state(pose) if hair_state is None else hair_state
            binding, tints = self.hair.bent(binding, state), self.hair.tints(state)
            self.on_stage("hair")
        volume_ratio = np.linalg.det(pose.world_from_rig[:3, :3]) / np.linalg.det(
            skeleton.rest_from_rig[:3, :3]
        )
        scale = max(abs(float(volume_ratio)) ** (1 / 3), 1e-9)
        anchors = warp.orient_anchors(
            self.kernels, self.binding, self._vertices(pose), math.copysign(1, volume_ratio)
        )
        points = warp.warp_points(self.kernels, binding, anchors, scale)
        self.on_stage("warp")
        probes, areas = points[self.binding.corner_count :], self.binding.disc_areas * scale**2
        occlusion = warp.occlude(self.kernels, probes, areas, self._key_light)
        self.on_stage("light")
        return PosedPet(points, occlusion, scale, tints)

    def _vertices(self, pose: Pose) -> Tensor:
        if pose.vertices is not None:
            count = sum(part.vertex_count for part in self.pet.skin_parts)
            if pose.vertices.shape != (count, 3):
                raise PetError(f"This pet's skin has {count} vertices, and the pose's {len(pose.vertices)}.")
            return self._upload(pose.vertices.take(self._vertex_ids, axis=0))
        columns = world_from_rest(self.pet.skeleton, pose).transpose(0, 2, 1)
        return warp.skin_vertices(
            self.kernels, self.binding, self._upload(np.roll(columns, 1, 1) * (1, 1, 1, 0))
        )

    def lay_out(self, posed: PosedPet, camera: Camera) -> tuple[march.TileBins, Tensor]:
        """The bricks in their tiles, and the corners' features, for one camera."""
        kernels, volume = self.kernels, self.volume
        view = march.pack_view(camera, self.pet.key_light, volume.voxel * posed.scale, kernels.device)
        features = march.evaluate_corners(
            kernels, view, self.binding, posed.points, posed.occlusion, volume.coefficients
        )
        if self.hair and posed.tints is not None:
            features[:, channels.CORNER_COLOUR].index_add_(
                0, self.hair.dynamics.corners, posed.tints.detach()
            )
        projected = march.place_bricks(kernels, view, volume, posed.points, posed.scale)
        return march.sort_into_tiles(kernels, view, *projected), features

    @torch.no_grad()
    def render(self, posed: PosedPet, camera: Camera, antialias: bool = True) -> Frame:
        """With `antialias`, an animal that is small in the frame is supersampled."""
        if not (0 < camera.width <= MAX_FRAME_SIZE and 0 < camera.height <= MAX_FRAME_SIZE):
            raise PetError(
                f"Cannot render {camera.width} x {camera.height}: a side is 1 to {MAX_FRAME_SIZE} pixels."
            )
        rays = self._rays_per_side(posed, camera) if antialias else 1
        bins, features = self.lay_out(posed, camera.resized(camera.width * rays, camera.height * rays))
        self.on_stage("sort")
        gathered = march.march(self.kernels, bins, self.volume, features)
        self.on_stage("march")
        rgba = np.zeros((camera.height, camera.width, 4), np.float32)
        frame = Frame(rgba, np.zeros(rgba.shape[:2], np.float32), _bounding_box(bins, camera, rays))
        if len(gathered):
            self._shade_into(frame, bins, gathered, rays)
        self.on_stage("shade")
        return frame

    def render_all(self, posed: PosedPet, cameras: Sequence[Camera], antialias: bool = True) -> list[Frame]:
        """On a processor two eyes are drawn at once, so that one's serial stages overlap the other's work."""
        if len(cameras) != 2 or self.kernels.device.type != "cpu":
            return [self.render(posed, camera, antialias) for camera in cameras]
        untimed = copy.copy(self)
        untimed.on_stage = _no_timing
        second = _SECOND_EYE_THREAD.submit(untimed.render, posed, cameras[1], antialias)
        return [self.render(posed, cameras[0], antialias), second.result()]

    def _rays_per_side(self, posed: PosedPet, camera: Camera) -> int:
        """Enough for the shader to see fur at about the size that it was trained on."""
        probes = posed.points[self.binding.corner_count :: 16, 0, :3].cpu().numpy()
        depth = 1.0 if camera.orthographic else float(np.median(camera.project(probes)[1]))
        minification = depth / min(camera.focal) / (self.pet.pixel_size * posed.scale)
        return int(
            min(
                max(1, minification + 0.4),
                _MAX_RAYS_PER_SIDE,
                MAX_FRAME_SIZE // max(camera.width, camera.height),
            )
        )

    def _shade_into(self, frame: Frame, bins: march.TileBins, gathered: Tensor, rays: int) -> None:
        left, top, right, bottom = frame.box
        direct = rays == 1 and not gathered.is_cuda
        origin = (0, 0) if direct else (left * rays, top * rays)
        if direct:
            rgba, depth = torch.from_numpy(frame.rgba), torch.from_numpy(frame.depth)
        else:
            size = (bottom - top) * rays, (right - left) * rays
            rgba, depth = gathered.new_zeros(*size, 4), gathered.new_zeros(size)
        if isinstance(self.shader, FastShader):
            weights = self.shader.kernel_weights()
            shade(self.kernels, bins, gathered, weights, self.pet.brightness, origin, rgba, depth)
        elif len((pixels := Pixels.covered(bins, gathered)).rays):
            rows = gathered[pixels.rays]
            shaded, index = self.shader(rows, pixels), (pixels.y - origin[1], pixels.x - origin[0])
            colour = torch.nn.functional.pad(shaded.colour * self.pet.brightness, (0, 1), value=1)
            rgba[index], depth[index] = (
                colour * shaded.alpha[:, None],
                rows[:, channels.DEPTH] / rows[:, channels.ALPHA],
            )
        if not direct:
            weighted = _downsample((depth * rgba[..., 3])[..., None], rays)[..., 0]
            rgba = _downsample(rgba, rays)
            frame.rgba[top:bottom, left:right] = rgba.cpu().numpy()
            frame.depth[top:bottom, left:right] = (weighted / rgba[..., 3].clamp(min=1e-20)).cpu().numpy()


def _bounding_box(bins: march.TileBins, camera: Camera, rays: int) -> tuple[int, int, int, int]:
    if not len(bins.tiles):
        return 0, 0, 0, 0
    down, across = np.divmod(bins.tiles.cpu().numpy(), bins.view.tiles_across)
    left, top = (int(p.min()) * TILE // rays for p in (across, down))
    right, bottom = (-(-(int(p.max()) + 1) * TILE // rays) for p in (across, down))
    return left, top, min(right, camera.width), min(bottom, camera.height)


def _downsample(image: Tensor, rays: int) -> Tensor:
    return torch.nn.functional.avg_pool2d(image.permute(2, 0, 1)[None], rays)[0].permute(1, 2, 0)
