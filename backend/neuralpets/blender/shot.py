"""A scene to render a pet in: its cameras, poses and colour management, from a child Blender."""

import math
import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from neuralpets_core.animal import Pose, Skeleton, SkinPart, moved_pose
from neuralpets_core.appearance import FurPart
from neuralpets_core.blur import Aperture, Shutter
from neuralpets_core.camera import Camera
from neuralpets_core.errors import PetError
from neuralpets_core.formats.dataset_arrays import checked_camera, checked_pose
from neuralpets_core.formats.files import require_writable
from neuralpets_core.formats.lighting_arrays import checked_lighting
from neuralpets_core.lighting import Lighting, uses_scene_light
from neuralpets_core.progress import Report, ignore_progress
from neuralpets_core.protocol import blender_calls as calls
from neuralpets_core.protocol.lighting_updates import LightingUpdate, updated_lighting

from .process import ChildBlender

if TYPE_CHECKING:  # a shot alone needs no torch
    from ..dynamics.record import Dynamics
    from ..rendering.pet import Pet


@dataclass(frozen=True, eq=False)
class ShotFrame:
    camera: Camera
    pose: Pose
    lighting: Lighting | None = None  # None stands for the light that the pet was made in
    aperture: Aperture | None = None  # None without depth of field
    shutter: Shutter | None = None  # None without motion blur
    far: float = math.inf  # the camera's far clipping distance
    is_visible: bool = True  # False if a render of this frame shows nothing of the animal
    others: tuple["ShotFrame", ...] = ()  # further instances of the animal, each with its own pose and light


def _placed(source: ShotFrame, occurrence: calls.OccurrenceState, lighting: Lighting | None) -> ShotFrame:
    def place(pose: Pose, matrix: np.ndarray | None) -> Pose:
        return replace(pose if matrix is None else moved_pose(pose, matrix), hidden=occurrence.hidden)

    if shutter := source.shutter:
        path = [None] * len(shutter.poses) if occurrence.path is None else list(occurrence.path)
        shutter = replace(shutter, poses=tuple(map(place, shutter.poses, path)))
    pose = place(source.pose, occurrence.world_from_source)
    return replace(source, pose=pose, lighting=lighting, shutter=shutter)


class FrameReceiver:
    """Checks one animal's frames as they come from the child, and keeps the light that is not sent again."""

    def __init__(self, skeleton: Skeleton, skin_parts: Sequence[SkinPart]) -> None:
        self._skeleton, self._skin_parts = skeleton, tuple(skin_parts)
        self._lighting: Lighting | None = None
        self._checked: Lighting | None = None

    def receive(self, state: calls.FrameState, number: int) -> ShotFrame:
        shutter = state.shutter
        try:
            lightings = [self._next_lighting(each.lighting) for each in state.occurrences]
            if shutter:
                cameras, poses = map(checked_camera, shutter.cameras), map(self._checked_pose, shutter.poses)
                shutter = replace(shutter, cameras=tuple(cameras), poses=tuple(poses))
            camera, pose = checked_camera(state.camera), self._checked_pose(state.pose)
        except ValueError as error:
            raise PetError(
                f"Frame {number} cannot be drawn: {error}. Check its size, and that no scale is zero."
            ) from error
        source = ShotFrame(camera, pose, self._lighting, state.aperture, shutter, state.far)
        frames = [_placed(source, *pair) for pair in zip(state.occurrences, lightings, strict=True)]
        return replace(frames[0], others=tuple(frames[1:])) if frames else replace(source, is_visible=False)

    def _next_lighting(self, update: LightingUpdate | None) -> Lighting | None:
        self._lighting = updated_lighting(self._lighting, update)
        if self._lighting and self._lighting is not self._checked:
            self._checked = checked_lighting(self._lighting)
        return self._lighting

    def _checked_pose(self, pose: Pose) -> Pose:
        return checked_pose(pose, self._skeleton, self._skin_parts)


class Shot:
    """Use it in a `with` block, from one thread at a time. The scene's file is never changed."""

    def __init__(
        self,
        scene_path: str | os.PathLike[str],
        skeleton: Skeleton,
        skin_parts: Sequence[SkinPart],
        blender: Path | None = None,
        armature: str | None = None,
        allow_scripts: bool = False,
        report: Report = ignore_progress,
        dynamics: "Dynamics | None" = None,
        lighting: str = "scene",
        fur_parts: Sequence[FurPart] | None = None,
    ) -> None:
        """With a pet's `dynamics`, poses include the earlier bone motion that hair depends on.

        With `lighting` "captured", the scene's light is not read. With a pet's `fur_parts`, poses say which
        parts are hidden.
        """
        self._receiver, scene_light = FrameReceiver(skeleton, skin_parts), uses_scene_light(lighting)
        with ExitStack() as stack:
            self._child = stack.enter_context(ChildBlender(blender, report))
            info = self._child.call(
                calls.open_shot,
                path=Path(scene_path).absolute(),
                skeleton=skeleton,
                parts=skin_parts,
                armature=armature,
                allow_scripts=allow_scripts,
                carriers=dynamics.carriers if dynamics else None,
                scene_light=scene_light,
                fur_parts=fur_parts,
            )
            self._closing = stack.pop_all()
        self.frames = info.frames
        self.fps = info.fps
        self.armature = info.armature
        self.filter_width = info.filter_width

    @classmethod
    def of(cls, pet: "Pet", scene_path: str | os.PathLike[str], **options: Any) -> Self:
        """The scene with this pet's animal in it. `options` are the constructor's."""
        if uses_scene_light(options.get("lighting", "scene")) and not pet.follows_light:
            options["lighting"] = "captured"
        options |= {"dynamics": pet.dynamics, "fur_parts": pet.fur_parts}
        return cls(scene_path, pet.skeleton, pet.skin_parts, **options)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._closing.close()

    def read(self, frame: int) -> ShotFrame:
        return self._receiver.receive(self._child.call(calls.read_frame, frame=int(frame)), frame)

    def eyes(self) -> tuple[float, float]:
        """The camera's stereoscopy at the frame last read: the eyes' separation, and where they converge."""
        stereo = self._child.call(calls.read_stereo)
        return stereo.interocular_distance, stereo.convergence_distance

    def save_png(self, frame: int, rgba: np.ndarray, path: str | os.PathLike[str]) -> None:
        """Write the PNG that Cycles would for `rgba`: (H, W, 4), linear, premultiplied, top row first."""
        rgba = np.asarray(rgba, np.float32)
        if rgba.ndim != 3 or rgba.shape[2] != 4 or min(rgba.shape) < 4:
            raise PetError(f"Cannot write {path}: Blender needs RGBA of at least 4 x 4, not {rgba.shape}.")
        self._child.call(calls.save_png, frame=int(frame), rgba=rgba, path=Path(path).absolute())

    def render_cycles(self, frame: int, path: str | os.PathLike[str], samples: int | None = None) -> float:
        """Render the scene over a transparent film into a .png or .exr. Returns the seconds Cycles took."""
        path = Path(path).absolute()
        if path.suffix.lower() not in (".png", ".exr"):
            raise PetError(f"Cannot write {path}: give a name that ends in .png or .exr.")
        require_writable(path.parent)
        return self._child.call(calls.render_cycles, frame=int(frame), path=path, samples=samples)
