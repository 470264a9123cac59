"""One run of play mode: the pack, the rigs that show it, and what is being recorded."""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace

import bpy
import numpy as np

from neuralpets_core.errors import PetError
from neuralpets_core.motion.retarget import RigPose
from neuralpets_core.play.player import Pack

from .. import versions
from ..live.overlay import overlay
from ..motion.animate import frames_a_second, key_poses, make_animal, require_keyable
from ..scene.access import armature_of, present
from ..scene.history import History
from ..ui.motion_settings import motion_of
from .live_rig import live_rig

_LONGEST_CATCH_UP = 0.25  # seconds: a longer stall is not caught up
_MAX_FRAMES = 200_000


class Session:
    """Each frame of the scene is a whole number of steps, so a recording holds the poses that were shown."""

    def __init__(self, rigs: Sequence[bpy.types.Object], min_rate: float = 0.0) -> None:
        self.rigs, animals = list(rigs), []
        for rig in rigs:
            require_keyable(rig)
            if rig.animation_data and rig.animation_data.use_tweak_mode:
                raise PetError(
                    f'A strip of "{rig.name}" is being tweaked. Press Tab in the NLA editor first.'
                )
            settings = motion_of(rig).motion_settings()
            others = [other.name for other in rigs if other is not rig]
            animals.append(make_animal(rig, replace(settings, ignore=[*settings.ignore, *others])))
        self.pack = Pack(animals, motion_of(rigs[0]).seed)
        self.takes: list[list[list[RigPose]]] = []  # by take, frame and pet
        self.is_recording = False
        self._steps_per_frame = max(math.ceil(min_rate / frames_a_second()), 1)
        self._step_seconds, self._pending_seconds, self._steps = (
            1 / (frames_a_second() * self._steps_per_frame),
            0.0,
            0,
        )
        with ExitStack() as stack:
            self._live_rigs = [
                stack.enter_context(live_rig(r, a.body)) for r, a in zip(rigs, animals, strict=True)
            ]
            self._restore = stack.pop_all()

    def advance(self, seconds: float, speed: float = 1.0, size: float = 1.0) -> bool:
        """True if the rigs have a new pose."""
        self._pending_seconds, poses = (
            min(self._pending_seconds + seconds, max(_LONGEST_CATCH_UP, self._step_seconds)),
            None,
        )
        before = self._steps
        while self._pending_seconds >= self._step_seconds * (1 - 1e-6):
            self._pending_seconds, self._steps = self._pending_seconds - self._step_seconds, self._steps + 1
            for player in self.pack.players:
                player.animal.size = size
            # Slow motion slows the clock, not the steps, so that the slider acts at once.
            poses = [player.advance(self._step_seconds * speed) for player in self.pack.players]
            if self.is_recording and self._steps % self._steps_per_frame == 0:
                self.takes[-1].append(poses)
                self.is_recording = len(self.takes[-1]) < _MAX_FRAMES
        for each, pose in zip(self._live_rigs, poses or (), strict=False):
            each.show(pose)
        for rig, history in self._histories() if poses else ():
            evaluated = rig.evaluated_get(bpy.context.evaluated_depsgraph_get())
            history.follow(evaluated, (self._steps - before) * self._step_seconds * speed)
        return poses is not None

    def _histories(self) -> list[tuple[bpy.types.Object, History]]:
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
                        _restore_on_exit(stack, rig)
                    list(
                        key_poses(
                            rig, player.animal.body, [frame[number] for frame in take], f"{rig.name} Play"
                        )
                    )
                    names.append(present(present(rig.animation_data).action).name)
        if keep_last and takes:
            scene.frame_end = scene.frame_start + len(takes[-1]) - 1
            scene.frame_set(scene.frame_start)
        return names


def _restore_on_exit(stack: ExitStack, rig: bpy.types.Object) -> None:
    """Baking assigns its action, and sets it to replace all else."""
    animation = rig.animation_data
    if not armature_of(rig).library:
        stack.callback(setattr, armature_of(rig), "pose_position", armature_of(rig).pose_position)
    if animation is None:
        stack.callback(rig.animation_data_clear)
        return
    for name in ("action_blend_type", "action_influence"):
        stack.callback(setattr, animation, name, getattr(animation, name))
    stack.callback(versions.assign_action, rig, animation.action, versions.assigned_slot(rig))
