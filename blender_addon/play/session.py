"""A spell of play: the pack, the rigs that show it, and what is being recorded."""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import bpy
import numpy as np

from neuralpets_core.errors import PetError
from neuralpets_core.motion.retarget import RigPose
from neuralpets_core.play.player import Pack

from .. import versions
from ..live.overlay import overlay
from ..motion.animate import frames_a_second, key_poses, make_animal, require_keyable
from ..scene.history import History
from .live_rig import puppet

_LONGEST_CATCH_UP = 0.25  # seconds: after a stall, time slows down rather than leaps
_MAX_FRAMES = 200_000


class Session:
    """Time moves in whole parts of the scene's frames, so a recording holds the very poses shown."""

    def __init__(self, rigs: Sequence[Any], least_rate: float = 0.0) -> None:
        self.rigs, animals = list(rigs), []
        for rig in rigs:
            require_keyable(rig)
            if rig.animation_data and rig.animation_data.use_tweak_mode:
                raise PetError(
                    f'A strip of "{rig.name}" is being tweaked. Press Tab in the NLA editor first.'
                )
            settings = rig.neuralpets_motion.motion_settings()
            playmates = [other.name for other in rigs if other is not rig]
            animals.append(make_animal(rig, replace(settings, ignore=[*settings.ignore, *playmates])))
        self.pack = Pack(animals, rigs[0].neuralpets_motion.seed)
        self.takes: list[list[list[RigPose]]] = []  # by take, frame and pet
        self.is_recording = False
        self._parts = max(math.ceil(least_rate / frames_a_second()), 1)
        self._step_seconds, self._owed, self._steps = 1 / (frames_a_second() * self._parts), 0.0, 0
        with ExitStack() as stack:
            self._puppets = [
                stack.enter_context(puppet(r, a.body)) for r, a in zip(rigs, animals, strict=True)
            ]
            self._restore = stack.pop_all()

    def advance(self, seconds: float, speed: float = 1.0, size: float = 1.0) -> bool:
        """True if the rigs have a new pose."""
        self._owed, poses = min(self._owed + seconds, max(_LONGEST_CATCH_UP, self._step_seconds)), None
        before = self._steps
        while self._owed >= self._step_seconds * (1 - 1e-6):
            self._owed, self._steps = self._owed - self._step_seconds, self._steps + 1
            for player in self.pack.players:
                player.animal.size = size
            # Slow motion slows the clock, not the steps, so that the slider acts at once.
            poses = [player.advance(self._step_seconds * speed) for player in self.pack.players]
            if self.is_recording and self._steps % self._parts == 0:
                self.takes[-1].append(poses)
                self.is_recording = len(self.takes[-1]) < _MAX_FRAMES
        for each, posed in zip(self._puppets, poses or (), strict=False):
            each.show(posed)
        for rig, history in self._histories() if poses else ():
            evaluated = rig.evaluated_get(bpy.context.evaluated_depsgraph_get())
            history.follow(evaluated, (self._steps - before) * self._step_seconds * speed)
        return poses is not None

    def _histories(self) -> list[tuple[Any, History]]:
        """Of the pets that have hair dynamics."""
        pets = ((rig, overlay.pets.get(rig.session_uid)) for rig in self.rigs)
        return [(rig, pet.history) for rig, pet in pets if pet and pet.history]

    def toggle_recording(self) -> None:
        self.is_recording = not self.is_recording
        if self.is_recording:
            self.takes.append([])

    def ground_point(self, origin: np.ndarray, direction: np.ndarray) -> np.ndarray | None:
        """Where a ray meets what the pets walk on."""
        return self.pack.players[0].animal.retargeter.ground.hit(origin, direction)

    def finish(self, keep_last: bool = False) -> list[str]:
        """Put the rigs back, and bake each take into actions, whose names it returns.

        With `keep_last` the rigs play the last take. Otherwise the scene is left as it was.
        """
        self._restore.close()
        for _, history in self._histories():
            history.forget()
        takes, names, scene = [take for take in self.takes if take], [], bpy.context.scene
        for take in takes:
            for number, (rig, player) in enumerate(zip(self.rigs, self.pack.players, strict=True)):
                with ExitStack() as stack:
                    if not (keep_last and take is takes[-1]):
                        _keep_as_it_is(stack, rig)
                    list(
                        key_poses(
                            rig, player.animal.body, [frame[number] for frame in take], f"{rig.name} Play"
                        )
                    )
                    names.append(rig.animation_data.action.name)
        if keep_last and takes:
            scene.frame_end = scene.frame_start + len(takes[-1]) - 1
            scene.frame_set(scene.frame_start)
        return names


def _keep_as_it_is(stack: ExitStack, rig: Any) -> None:
    """Baking assigns its action, and sets it to replace all else."""
    animation = rig.animation_data
    if not rig.data.library:
        stack.callback(setattr, rig.data, "pose_position", rig.data.pose_position)
    if animation is None:
        stack.callback(rig.animation_data_clear)
        return
    for name in ("action_blend_type", "action_influence"):
        stack.callback(setattr, animation, name, getattr(animation, name))
    stack.callback(versions.assign_action, rig, animation.action, versions.assigned_slot(rig))
