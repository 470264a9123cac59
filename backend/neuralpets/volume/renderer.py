"""Draws a volume pet by marching rays through its bricks."""

import copy
import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from neuralpets_core.animal import Pose, Skin, posed_vertices, world_from_rest
from neuralpets_core.camera import Camera
from neuralpets_core.lighting import Lighting
from neuralpets_core.limits import MAX_FRAME_SIZE

from ..dynamics.posing import HairDeformer
from ..kernels import channels, march, warp
from ..kernels.device import Kernels
from ..kernels.layout import TILE
from ..kernels.shade import shade
from ..kernels.transfers import download, upload
from ..rendering.detail import DETAILS, Detail
from ..rendering.renderer import Frame, PosedPet, Renderer, no_timing
from ..rendering.shaders import FastShader, Pixels
from .pet import VolumePet

_MAX_RAYS_PER_SIDE = 4
_SECOND_EYE_THREAD = ThreadPoolExecutor(1, thread_name_prefix="neuralpets-eye")


@dataclass(frozen=True, eq=False)
class PosedVolume(PosedPet):
    pose: Pose
    points: Tensor  # (C + P, 6, 4) corners, then probes, as `warp.warp_points` gives them
    occlusion: Tensor  # (P, 4)
    tints: Tensor | None = None  # of the moving hair's corners


class VolumeRenderer(Renderer):
    pet: VolumePet

    def __init__(self, pet: VolumePet, device: str | Kernels = "auto") -> None:
        super().__init__(pet, device)
        self.binding, self.volume = pet.binding.to(self.kernels.device), pet.volume.to(self.kernels.device)
        self.shader = copy.deepcopy(pet.shader).to(self.kernels.device)
        self.hair = HairDeformer(pet.dynamics, self.kernels.device) if pet.dynamics else None
        self._key_light = self._upload(pet.key_light)
        self._vertex_ids = pet.binding.vertex_ids.cpu().numpy().astype(np.intp)

    def _upload(self, array: np.ndarray) -> Tensor:
        return upload(np.ascontiguousarray(array, np.float32), self.kernels.device)

    def pose(self, pose: Pose, hair_state: Tensor | None = None) -> PosedVolume:
        signed_scale, binding, tints = self._signed_scale(pose), self.binding, None
        if self.hair:
            state = self.hair.state(pose) if hair_state is None else hair_state
            binding, tints = self.hair.bent(binding, state), self.hair.tints(state)
            self.on_stage("hair")
        scale = abs(signed_scale)
        anchors = warp.orient_anchors(
            self.kernels, self.binding, self._vertices(pose), math.copysign(1, signed_scale)
        )
        points = warp.warp_points(self.kernels, binding, anchors, scale)
        self.on_stage("warp")
        probes, areas = points[self.binding.corner_count :], self.binding.disc_areas * scale**2
        occlusion = warp.occlude(self.kernels, probes, areas, self._key_light)
        self.on_stage("light")
        return PosedVolume(scale, pose, points, occlusion, tints)

    def depth_precision(self, posed: PosedPet) -> float:
        return self.volume.voxel * posed.scale

    def _vertices(self, pose: Pose) -> Tensor:
        if pose.vertices is not None:
            return self._upload(pose.vertices.take(self._vertex_ids, axis=0))
        columns = world_from_rest(self.pet.skeleton, pose).transpose(0, 2, 1)
        return warp.skin_vertices(
            self.kernels, self.binding, self._upload(np.roll(columns, 1, 1) * (1, 1, 1, 0))
        )

    def lay_out(self, posed: PosedVolume, camera: Camera) -> tuple[march.TileBins, Tensor]:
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
    def _draw(self, posed: PosedPet, camera: Camera, lighting: Lighting | None, detail: Detail) -> Frame:
        """At full detail, an animal that is small in the frame is supersampled."""
        assert isinstance(posed, PosedVolume)
        rays = self._rays_per_side(posed, camera) if detail is DETAILS["full"] else 1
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

    def render_all(
        self,
        posed: PosedPet,
        cameras: Sequence[Camera],
        antialias: bool = True,
        *,
        lighting: Lighting | None = None,
        detail: str | None = None,
    ) -> list[Frame]:
        """On a processor two eyes are drawn at once, so that one's serial stages overlap the other's work."""
        if len(cameras) != 2 or self.kernels.device.type != "cpu":
            return super().render_all(posed, cameras, antialias, detail=detail)
        untimed = copy.copy(self)
        untimed.on_stage = no_timing
        second = _SECOND_EYE_THREAD.submit(untimed.render, posed, cameras[1], antialias, detail=detail)
        return [self.render(posed, cameras[0], antialias, detail=detail), second.result()]

    def _sample(self, pose: Pose) -> np.ndarray:
        """Points spread over the posed skin. They are posed on the host, so as not to wait for a GPU."""
        binding = self.pet.binding
        chosen = binding.rings.numpy()[binding.roots.numpy()[binding.corner_count :: 16, 0], 0]
        if pose.vertices is not None:
            return pose.vertices[self._vertex_ids[chosen]]
        tables = (
            table.numpy()[chosen] for table in (binding.rest_vertices, binding.bones, binding.bone_weights)
        )
        rest, bones, weights = tables
        return posed_vertices(
            self.pet.skeleton, Skin((), rest, np.zeros((0, 3), np.int32), bones, weights), pose
        )

    def _rays_per_side(self, posed: PosedVolume, camera: Camera) -> int:
        """Enough for the shader to see fur at about the size that it was trained on."""
        depth = 1.0 if camera.orthographic else float(np.median(camera.project(self._sample(posed.pose))[1]))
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
            weighted = _downsample((depth * rgba[..., 3])[..., None], rays)
            rgba = _downsample(rgba, rays)
            on_host = download(torch.cat([rgba, weighted / rgba[..., 3:].clamp(min=1e-20)], dim=2))
            frame.rgba[top:bottom, left:right], frame.depth[top:bottom, left:right] = (
                on_host[..., :4],
                on_host[..., 4],
            )


def _bounding_box(bins: march.TileBins, camera: Camera, rays: int) -> tuple[int, int, int, int]:
    if not len(bins.tiles):
        return 0, 0, 0, 0
    down, across = np.divmod(bins.host_tiles, bins.view.tiles_across)
    left, top = (int(p.min()) * TILE // rays for p in (across, down))
    right, bottom = (-(-(int(p.max()) + 1) * TILE // rays) for p in (across, down))
    return left, top, min(right, camera.width), min(bottom, camera.height)


def _downsample(image: Tensor, rays: int) -> Tensor:
    return torch.nn.functional.avg_pool2d(image.permute(2, 0, 1)[None], rays)[0].permute(1, 2, 0)
