"""The past of the bones that carry a pet's hair, read without a change to the scene's frame."""

import math
from typing import Any

import bpy
import numpy as np

from neuralpets_core.animal import Pose, Skeleton
from neuralpets_core.dynamics.history import WINDOW, Carriers, steps_needed, with_past

from ..motion.isolated_scene import private_scene
from .pose import PoseReader

STRENGTH = (
    "neuralpets_swing"  # a plain property of the armature, so that a Blender without the add-on reads it
)
_MAX_STEPS = 20_000


class History:
    is_reading = False  # frame-change handlers run meanwhile, for a scene that is not the user's

    def __init__(self, carriers: Carriers, skeleton: Skeleton) -> None:
        self._carriers, self._names = carriers, [skeleton.names[bone] for bone in carriers.bones]
        self._known: dict[int, np.ndarray] = {}
        self._live: tuple[float, np.ndarray] | None = None

    def forget(self) -> None:
        self._known, self._live = {}, None

    @property
    def is_live(self) -> bool:
        return self._live is not None

    def _frames_a_step(self) -> float:
        render = bpy.context.scene.render
        return render.fps / render.fps_base / self._carriers.rate

    def _now(self) -> float:
        return (
            self._live[0]
            if self._live
            else round(bpy.context.scene.frame_current_final / self._frames_a_step(), 6)
        )

    def _bones(self, evaluated: Any) -> np.ndarray:
        return np.array([evaluated.matrix_world @ evaluated.pose.bones[name].matrix for name in self._names])

    def fill(self, rig: Any) -> bool:
        """Read what the scene's frame still needs. True if there was any. Not while drawing."""
        if len(self._known) > _MAX_STEPS:
            self._known.clear()
        needed, start = steps_needed(self._now()), bpy.context.scene.frame_start
        if self._live or all(step in self._known for step in needed):
            return False
        History.is_reading = True
        try:
            with private_scene(rig) as scene:
                # A little ahead too, so that playback seldom has to come back here.
                for step in (s for s in range(needed.start, needed.stop + 8) if s not in self._known):
                    frame = max(
                        step * self._frames_a_step(), start
                    )  # before the shot, the animal stands still
                    scene.frame_set(math.floor(frame), subframe=frame % 1)
                    self._known[step] = self._bones(rig.evaluated_get(scene.view_layers[0].depsgraph))
        finally:
            History.is_reading = False
        return True

    def follow(self, evaluated: Any, seconds: float) -> None:
        """Live play has no timeline: the armature is now as given, `seconds` after the last call."""
        bones = self._bones(evaluated)
        if self._live is None:
            self._known, self._live = dict.fromkeys(steps_needed(0), bones), (0.0, bones)
        before, last = self._live
        now = before + seconds * self._carriers.rate
        for step in range(math.floor(before) + 1, math.floor(now) + 2) if now > before else ():
            self._known[step] = last + (bones - last) * min(
                (step - before) / (now - before), 1 + 1 / (now - before)
            )
        self._known = {step: each for step, each in self._known.items() if step > now - 3 * WINDOW}
        self._live = now, bones

    def attach(self, pose: Pose, rig: Any) -> Pose:
        """The pose with its past, or as it is if that is not known yet."""
        now = self._now()
        if not all(step in self._known for step in steps_needed(now)):
            return pose
        return with_past(pose, now, self._known.__getitem__, float(rig.get(STRENGTH, 1.0)))


def read_with_past(reader: PoseReader, history: History | None, rig: Any) -> Pose:
    if history is None:
        return reader.read()
    history.fill(rig)
    return history.attach(reader.read(), rig)
