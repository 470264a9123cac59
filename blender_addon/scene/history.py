"""The earlier transforms of the bones that drive a pet's hair, read without changing the scene's frame."""

import math

import bpy
import numpy as np

from neuralpets_core.animal import Pose, Skeleton
from neuralpets_core.dynamics.history import WINDOW, Carriers, steps_needed, with_past

from ..motion.isolated_scene import private_scene
from .access import pose_of, present
from .pose import PoseReader

# A custom property of the armature, so that a Blender without the add-on can read it.
STRENGTH = "neuralpets_swing"
_MAX_CACHED_STEPS = 20_000


class History:
    is_reading = False  # frame-change handlers run meanwhile, for a scene that is not the user's

    def __init__(self, carriers: Carriers, skeleton: Skeleton) -> None:
        self._carriers, self._names = carriers, [skeleton.names[bone] for bone in carriers.bones]
        self._cache: dict[int, np.ndarray] = {}
        self._live: tuple[float, np.ndarray] | None = None

    def forget(self) -> None:
        self._cache, self._live = {}, None

    @property
    def is_live(self) -> bool:
        return self._live is not None

    def _frames_per_step(self) -> float:
        render = bpy.context.scene.render
        return render.fps / render.fps_base / self._carriers.rate

    def _current_step(self) -> float:
        return (
            self._live[0]
            if self._live
            else round(bpy.context.scene.frame_current_final / self._frames_per_step(), 6)
        )

    def _world_from_bones(self, evaluated: bpy.types.Object) -> np.ndarray:
        bones = pose_of(evaluated).bones
        return np.array([evaluated.matrix_world @ bones[name].matrix for name in self._names])

    def fill(self, rig: bpy.types.Object) -> bool:
        """Cache the steps that the current frame needs. True if any were missing. Not for draw handlers."""
        if len(self._cache) > _MAX_CACHED_STEPS:
            self._cache.clear()
        needed, start = steps_needed(self._current_step()), bpy.context.scene.frame_start
        if self._live or all(step in self._cache for step in needed):
            return False
        History.is_reading = True
        try:
            with private_scene(rig) as scene:
                # Read ahead, so that playback seldom needs another private scene.
                for step in (s for s in range(needed.start, needed.stop + 8) if s not in self._cache):
                    # Before the first frame, the animal stands still.
                    frame = max(step * self._frames_per_step(), start)
                    scene.frame_set(math.floor(frame), subframe=frame % 1)
                    self._cache[step] = self._world_from_bones(
                        rig.evaluated_get(present(scene.view_layers[0].depsgraph))
                    )
        finally:
            History.is_reading = False
        return True

    def follow(self, evaluated: bpy.types.Object, seconds: float) -> None:
        """Record the armature in live play, which has no timeline, `seconds` after the last call."""
        bones = self._world_from_bones(evaluated)
        if self._live is None:
            self._cache, self._live = dict.fromkeys(steps_needed(0), bones), (0.0, bones)
        before, last = self._live
        now = before + seconds * self._carriers.rate
        for step in range(math.floor(before) + 1, math.floor(now) + 2) if now > before else ():
            self._cache[step] = last + (bones - last) * min(
                (step - before) / (now - before), 1 + 1 / (now - before)
            )
        self._cache = {step: matrices for step, matrices in self._cache.items() if step > now - 3 * WINDOW}
        self._live = now, bones

    def attach(self, pose: Pose, rig: bpy.types.Object) -> Pose:
        """The pose with its history, or unchanged if that is not cached yet."""
        now = self._current_step()
        if not all(step in self._cache for step in steps_needed(now)):
            return pose
        return with_past(pose, now, self._cache.__getitem__, float(rig.get(STRENGTH, 1.0)))


def read_with_past(reader: PoseReader, history: History | None, rig: bpy.types.Object) -> Pose:
    if history is None:
        return reader.read()
    history.fill(rig)
    return history.attach(reader.read(), rig)
