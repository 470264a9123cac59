"""The motion that hair is captured in: the rig's actions, and procedural shakes."""

from collections.abc import Sequence
from dataclasses import dataclass

import bpy
import numpy as np
from mathutils import Euler, Matrix

from .. import versions
from ..capture.posing import CapturePose, RigPoser
from ..motion.keys import key_bone
from ..scene.access import pose_of

RATE, FRAMES = 24, 96
_SHAKES = 5


@dataclass(frozen=True, eq=False)
class HairClip:
    label: str
    action: bpy.types.Action | None  # None for the rest pose
    amplitude: float  # of the procedural motion added to the action
    held_out: bool = False


def plan(actions: Sequence[bpy.types.Action], held_out: Sequence[bpy.types.Action]) -> list[HairClip]:
    """If no action is held out, an extra shake is held out."""
    shakes = [HairClip(f"shake {number + 1}", None, 1.0) for number in range(_SHAKES)]
    played = [HairClip(action.name, action, 0.3) for action in actions if action not in held_out]
    unseen = [HairClip(action.name, action, 0.0, True) for action in held_out]
    return [*(unseen or [HairClip("held-out shake", None, 0.8, True)]), *shakes, *played]


def _random_oscillations(random: np.random.Generator, count: int, falloff: float) -> np.ndarray:
    """(FRAMES, count) bursts of sine waves, with an amplitude of about 1 / frequency ** falloff."""
    seconds, waves = np.arange(FRAMES)[:, None] / RATE, np.zeros((FRAMES, count))
    for start in (0.1, 1.2, 2.3) if random.random() < 0.5 else (0.1, 1.0):  # the second leaves time to settle
        length = random.uniform(0.9, 1.7)
        frequencies = np.exp(random.uniform(np.log(0.5), np.log(3.6), count))
        envelope = np.sin(np.pi * ((seconds - start) / length).clip(0, 1)) ** 2
        waves += (
            envelope
            * np.sin(2 * np.pi * (frequencies * seconds + random.random(count)))
            * random.normal(size=count)
            / frequencies**falloff
        )
    return waves


def _action_frames(poser: RigPoser, action: bpy.types.Action, fps: float) -> np.ndarray:
    """It loops if it ends as it begins, and otherwise holds its last frame."""
    first, last = action.frame_range[0], action.frame_range[1]
    ends = []
    for frame in (first, last):
        poser.apply(CapturePose("", action.name_full, frame))
        ends.append([np.array(bone.matrix_basis) for bone in pose_of(poser.rig).bones])
    played = (np.arange(FRAMES) - 3).clip(0) * fps / RATE
    return first + (
        played % (last - first)
        if last > first and np.allclose(ends[0], ends[1], atol=0.03)
        else played.clip(0, last - first)
    )


def _shaken_bones(rig: bpy.types.Object, carriers: Sequence[str]) -> list[str]:
    bones = [pose_of(rig).bones[name] for name in carriers]
    return sorted(
        {b.name for bone in bones for b in (bone, bone.parent) if b and b.parent and not b.constraints}
    )


def key_clip(
    poser: RigPoser,
    clip: HairClip,
    carriers: Sequence[str],
    fps: float,
    lead_frames: int,
    random: np.random.Generator,
) -> None:
    """Key the clip after `lead_frames` still frames. Blender's hair simulation follows keys only."""
    rig, action, shaken = poser.rig, clip.action, _shaken_bones(poser.rig, carriers)
    versions.assign_action(rig, None)
    frames = _action_frames(poser, action, fps) if action else np.zeros(FRAMES)
    # Half of the swing is shared along the chain, as in a real shake.
    own = _random_oscillations(random, 3 * len(shaken), 0.6).reshape(FRAMES, -1, 3)
    shared = _random_oscillations(random, 3, 0.4)[:, None]
    angles = (clip.amplitude * (0.16 * own + 0.2 * shared)).clip(-0.5, 0.5)
    bases = []
    for frame, row in zip(frames.tolist(), angles.tolist(), strict=True):
        offsets = {
            name: np.array(Euler(rotation).to_matrix().to_4x4())
            for name, rotation in zip(shaken, row, strict=True)
        }
        poser.apply(CapturePose("", action.name_full if action else None, frame, offsets))
        bases.append([bone.matrix_basis.copy() for bone in pose_of(rig).bones])
    versions.new_action(rig, "Hair Clip")
    for bone, column in zip(pose_of(rig).bones, zip(*bases, strict=True), strict=True):
        key_bone(rig, bone, column, lead_frames + 1)


def body_motion(
    clip: HairClip, centre: np.ndarray, size: float, heading: float, random: np.random.Generator
) -> list[Matrix]:
    """The whole animal's motion about its `centre`, frame by frame."""
    translations = _random_oscillations(random, 3, 1.3) * 0.035 * size * clip.amplitude
    rotations = _random_oscillations(random, 3, 1.5) * 0.1 * clip.amplitude + np.array([0, 0, heading])
    to_centre, to_origin = Matrix.Translation(centre.tolist()), Matrix.Translation((-centre).tolist())
    return [
        Matrix.Translation(translation) @ to_centre @ Euler(rotation).to_matrix().to_4x4() @ to_origin
        for translation, rotation in zip(translations.tolist(), rotations.tolist(), strict=True)
    ]
