"""Draws a pet: `pose` once for each pose, then `render` for each camera."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor

from neuralpets_core.animal import Pose
from neuralpets_core.camera import Camera
from neuralpets_core.errors import PetError
from neuralpets_core.formats.dataset_folder import DEFAULT_FILTER_WIDTH
from neuralpets_core.lighting import Lighting
from neuralpets_core.limits import MAX_FRAME_SIZE

from ..kernels.device import Kernels, load_kernels
from .detail import Detail, detail_named
from .pet import Pet


@dataclass(frozen=True, eq=False)
class PosedPet:
    """A pet in one pose, ready for any number of views."""

    scale: float  # of the animal, relative to its size at capture


@dataclass(frozen=True, eq=False)
class Frame:
    rgba: np.ndarray  # (H, W, 4) float32, scene-linear, premultiplied, top row first
    depth: np.ndarray  # (H, W) float32, along the camera's z; 0 where alpha is 0
    box: tuple[int, int, int, int]  # left, top, right, bottom: all outside is empty

    @classmethod
    def empty(cls, camera: Camera) -> "Frame":
        shape = camera.height, camera.width
        return cls(np.zeros((*shape, 4), np.float32), np.zeros(shape, np.float32), (0, 0, 0, 0))


def no_timing(stage: str) -> None:
    pass


class Renderer:
    """`Renderer(pet)` gives the renderer for that kind of pet. Use it from one thread at a time.

    `on_stage`, if set, is called with the name of each stage as it ends. `filter_width` is that of
    Cycles' pixel filter, which a strand pet follows.
    """

    @staticmethod
    def __new__(cls: type["Renderer"], pet: Pet | None = None, *arguments: Any, **options: Any) -> Any:
        if cls is Renderer:
            from ..strands.renderer import StrandRenderer
            from ..volume.renderer import VolumeRenderer

            cls = StrandRenderer if pet and pet.follows_light else VolumeRenderer
        return object.__new__(cls)

    def __init__(self, pet: Pet, device: str | Kernels = "auto") -> None:
        self.kernels = load_kernels(device) if isinstance(device, str) else device
        self.pet = pet
        self.filter_width = DEFAULT_FILTER_WIDTH
        self.on_stage: Callable[[str], None] = no_timing

    def pose(self, pose: Pose, hair_state: Tensor | None = None) -> PosedPet:
        """`hair_state` overrides the state that is simulated from the pose's history."""
        raise NotImplementedError

    def render(
        self,
        posed: PosedPet,
        camera: Camera,
        antialias: bool = True,
        *,
        lighting: Lighting | None = None,
        detail: str | None = None,
    ) -> Frame:
        """Without `lighting`, the pet has the light that it was made in.

        `detail` is "full" or "playback". Turning `antialias` off chooses the second, which is quicker.
        """
        if not (0 < camera.width <= MAX_FRAME_SIZE and 0 < camera.height <= MAX_FRAME_SIZE):
            raise PetError(
                f"Cannot render {camera.width} x {camera.height}: a side is 1 to {MAX_FRAME_SIZE} pixels."
            )
        return self._draw(posed, camera, lighting, detail_named(detail or ("playback", "full")[antialias]))

    def render_all(
        self,
        posed: PosedPet,
        cameras: Sequence[Camera],
        antialias: bool = True,
        *,
        lighting: Lighting | None = None,
        detail: str | None = None,
    ) -> list[Frame]:
        return [self.render(posed, camera, antialias, lighting=lighting, detail=detail) for camera in cameras]

    def depth_precision(self, posed: PosedPet) -> float:
        """How far a frame's depth may be from the surface that is seen, in the world's units."""
        raise NotImplementedError

    def _draw(self, posed: PosedPet, camera: Camera, lighting: Lighting | None, detail: Detail) -> Frame:
        raise NotImplementedError

    def _signed_scale(self, pose: Pose) -> float:
        """Checks that the pose fits the pet. The scale is negative if the pose mirrors the animal."""
        skeleton, count = self.pet.skeleton, sum(part.vertex_count for part in self.pet.skin_parts)
        if pose.rig_from_bone.shape != skeleton.rig_from_bone.shape:
            raise PetError(
                f"This pet has {len(skeleton.names)} bones, and the pose {len(pose.rig_from_bone)}."
            )
        if pose.vertices is not None and pose.vertices.shape != (count, 3):
            raise PetError(f"This pet's skin has {count} vertices, and the pose's {len(pose.vertices)}.")
        ratio = np.linalg.det(pose.world_from_rig[:3, :3]) / np.linalg.det(skeleton.rest_from_rig[:3, :3])
        return float(np.copysign(max(np.cbrt(abs(ratio)), 1e-9), ratio))
