"""Reads all that a frame of a pet depends on, in a child Blender."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace

import bpy
import numpy as np

from neuralpets_core.animal import Pose, Skeleton, SkinPart
from neuralpets_core.appearance import FurPart
from neuralpets_core.blur import Shutter
from neuralpets_core.dynamics.history import Carriers
from neuralpets_core.lighting import Lighting
from neuralpets_core.progress import Progress, Report
from neuralpets_core.protocol.blender_calls import FrameState, OccurrenceState
from neuralpets_core.protocol.lighting_updates import lighting_update

from .access import camera_of, present
from .blur import read_aperture, shutter_openness, shutter_times
from .camera import read_camera
from .differences import unfollowed_changes
from .evaluation import evaluate_skin_only, fit_topology, follow_render_switches
from .history import History, read_with_past
from .layers import layer_showing
from .lighting import LightingReader
from .lighting.scan import evaluate_set_as_rendered
from .parts import moved_objects, moved_surfaces
from .pose import PoseReader
from .visibility import Occurrence, VisibilityReader

_STAGE = "Reading the shot"


class ShotAnimal:
    """A pet's animal, read in the view layer that shows it."""

    def __init__(
        self,
        rig: bpy.types.Object,
        skeleton: Skeleton,
        parts: Sequence[SkinPart],
        fur_parts: Sequence[FurPart] | None,
        carriers: Carriers | None,
        report: Report,
    ) -> None:
        """`fur_parts` is None for a pet that cannot leave parts out."""
        self.rig, self._report = rig, report
        self.layer = layer_showing(moved_surfaces(rig) or [rig])
        self.names_accessories = True  # False where the scene's own render draws them
        self._history = History(carriers, skeleton) if carriers else None
        self._lighting: LightingReader | None = None
        self._sent: Lighting | None = None
        self._warned: set[str] = set()
        self._moved = moved_objects(rig)
        with self._in_layer():
            evaluate_skin_only(rig)
            self.poses = PoseReader(rig, skeleton, parts, report)
            objects = self.poses.objects_by_part()
            fit_topology({obj: part.vertex_count for part in parts if (obj := objects[part.name])})
            self.visibility = VisibilityReader(rig, self.poses, fur_parts)
            if self.visibility.may_be_instanced:
                evaluate_set_as_rendered()

    def _in_layer(self) -> "bpy.types.ContextTempOverride":
        return bpy.context.temp_override(view_layer=self.layer)

    def use_scene_light(self) -> None:
        with self._in_layer():
            evaluate_set_as_rendered()
            self._lighting = LightingReader(self.rig, self._report)

    def warn(self, warning: str) -> None:
        if warning not in self._warned:
            self._warned.add(warning)
            self._report(Progress(_STAGE, warning=warning))

    def read_pose(self) -> Pose:
        with self._in_layer():
            follow_render_switches(self._moved)
            return read_with_past(self.poses, self._history, self.rig)

    def read_occurrences(self) -> list[Occurrence]:
        with self._in_layer():
            return self.visibility.read(bpy.context.evaluated_depsgraph_get())

    def read_instances(self) -> dict[Hashable, np.ndarray]:
        with self._in_layer():
            found = self.visibility.instances(bpy.context.evaluated_depsgraph_get())
        return {key: matrix for key, matrix, _ in found}

    def has_motion_blur(self) -> bool:
        skins = self.poses.skin_objects()
        return not skins or any(skin.cycles.use_motion_blur for skin in skins)

    def states_of(self, occurrences: Sequence[Occurrence]) -> list[OccurrenceState]:
        """Each one's light is sent as the change from the one before."""
        states = []
        with self._in_layer():
            for warning in unfollowed_changes(self.rig, self.visibility, occurrences, self.names_accessories):
                self.warn(warning)
            for each in occurrences:
                lighting = self._lighting.read_instance(each.world_from_source) if self._lighting else None
                sent, self._sent = self._sent, lighting
                hidden = each.hidden if self.visibility.can_hide and each.hidden.any() else None
                states.append(
                    OccurrenceState(each.world_from_source, hidden, lighting_update(sent, lighting))
                )
        return states


def warn_of_rolling_shutter(scene: bpy.types.Scene, report: Report) -> None:
    if scene.render.use_motion_blur and scene.cycles.rolling_shutter_type != "NONE":
        report(Progress(_STAGE, warning="The pet's motion blur has no rolling shutter."))


def read_states(scene: bpy.types.Scene, animals: Sequence[ShotAnimal], frame: int) -> list[FrameState]:
    """One for each animal. The scene is left at the frame."""
    scene.frame_set(frame)
    camera, aperture = read_camera(scene), read_aperture(scene)
    far = camera_of(present(scene.camera).evaluated_get(bpy.context.evaluated_depsgraph_get())).clip_end
    states, shown = [], []
    for animal in animals:
        pose, occurrences = animal.read_pose(), animal.read_occurrences()
        if not occurrences and animal.visibility.can_hide:
            pose = replace(pose, hidden=np.ones(len(animal.visibility.parts()), bool))
        states.append(FrameState(camera, far, pose, tuple(animal.states_of(occurrences)), aperture, None))
        shown.append(occurrences)
    return _with_shutters(scene, animals, states, shown) if shutter_times(scene) else states


def _with_shutters(
    scene: bpy.types.Scene,
    animals: Sequence[ShotAnimal],
    states: Sequence[FrameState],
    shown: Sequence[Sequence[Occurrence]],
) -> list[FrameState]:
    """As in Cycles, what is visible at the frame is visible for as long as the shutter is open."""
    frame, camera = scene.frame_current, scene.camera
    cameras, poses, instances = [], [], []
    for time in shutter_times(scene):
        scene.frame_set(math.floor(time), subframe=time % 1)
        if scene.camera != camera:  # a marker cuts to another camera while the shutter is open
            scene.camera = camera
        cameras.append(read_camera(scene))
        poses.append(
            [
                each.read_pose() if each.has_motion_blur() else state.pose
                for each, state in zip(animals, states, strict=True)
            ]
        )
        instances.append([each.read_instances() if each.has_motion_blur() else {} for each in animals])
    scene.frame_set(frame)
    blurred = []
    for index, (state, occurrences) in enumerate(zip(states, shown, strict=True)):
        moving = tuple(
            sent
            if each.world_from_source is None
            else replace(
                sent, path=np.array([at[index].get(each.key, each.world_from_source) for at in instances])
            )
            for each, sent in zip(occurrences, state.occurrences, strict=True)
        )
        shutter = Shutter(tuple(cameras), tuple(at[index] for at in poses), shutter_openness(scene))
        blurred.append(replace(state, occurrences=moving, shutter=shutter))
    return blurred
