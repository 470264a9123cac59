"""Reads all that a frame of a pet depends on, in a child Blender."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import bpy

from neuralpets_core.animal import Pose
from neuralpets_core.blur import Shutter
from neuralpets_core.lighting import Lighting
from neuralpets_core.progress import Progress, Report
from neuralpets_core.protocol.blender_calls import FrameState
from neuralpets_core.protocol.lighting_updates import LightingUpdate, lighting_update

from .blur import read_aperture, shutter_openness, shutter_times
from .camera import read_camera
from .history import History, read_with_past
from .lighting import LightingReader
from .pose import PoseReader


@dataclass(eq=False)
class ShotAnimal:
    rig: bpy.types.Object
    poses: PoseReader
    history: History | None
    lighting: LightingReader | None  # None for a pet that keeps the light that it was made in
    _sent: Lighting | None = None

    def read_pose(self) -> Pose:
        return read_with_past(self.poses, self.history, self.rig)

    def has_motion_blur(self) -> bool:
        skins = self.poses.skin_objects()
        return not skins or any(skin.cycles.use_motion_blur for skin in skins)

    def update_for(self, lighting: Lighting | None) -> LightingUpdate | None:
        sent, self._sent = self._sent, lighting
        return lighting_update(sent, lighting)


def warn_of_rolling_shutter(scene: bpy.types.Scene, report: Report) -> None:
    if scene.render.use_motion_blur and scene.cycles.rolling_shutter_type != "NONE":
        report(Progress("Reading the shot", warning="The pet's motion blur has no rolling shutter."))


def read_states(scene: bpy.types.Scene, animals: Sequence[ShotAnimal], frame: int) -> list[FrameState]:
    """One for each animal. The scene is left at the frame."""
    scene.frame_set(frame)
    camera, poses = read_camera(scene), [animal.read_pose() for animal in animals]
    aperture = read_aperture(scene)
    lightings = [animal.lighting.read() if animal.lighting else None for animal in animals]
    shutters = _read_shutters(scene, animals, poses)
    return [
        FrameState(camera, pose, animal.update_for(lighting), aperture, shutter)
        for animal, pose, lighting, shutter in zip(animals, poses, lightings, shutters, strict=True)
    ]


def _read_shutters(
    scene: bpy.types.Scene, animals: Sequence[ShotAnimal], still: Sequence[Pose]
) -> Sequence[Shutter | None]:
    times, frame, camera = shutter_times(scene), scene.frame_current, scene.camera
    if not times:
        return [None] * len(animals)
    cameras, poses = [], []
    for time in times:
        scene.frame_set(math.floor(time), subframe=time % 1)
        if scene.camera != camera:  # a marker cuts to another camera while the shutter is open
            scene.camera = camera
        cameras.append(read_camera(scene))
        poses.append(
            [
                each.read_pose() if each.has_motion_blur() else pose
                for each, pose in zip(animals, still, strict=True)
            ]
        )
    scene.frame_set(frame)
    return [Shutter(tuple(cameras), own, shutter_openness(scene)) for own in zip(*poses, strict=True)]
