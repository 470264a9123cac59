"""The motion that hair is captured in: the rig's actions, and shakes and jolts that are made up."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from mathutils import Euler, Matrix

from .. import versions
from ..capture.posing import CapturePose, RigPoser
from ..motion.keys import key_bone

RATE, FRAMES = 24, 96
_SHAKES = 5


@dataclass(frozen=True, eq=False)
class Exercise:
    label: str
    action: Any  # None for the rest pose
    vigour: float  # of the shakes and jolts on top
    held_out: bool = False


def plan(actions: Sequence[Any], held_out: Sequence[Any]) -> list[Exercise]:
    """Without an action to hold out, a further shake is."""
    shakes = [Exercise(f"shake {number + 1}", None, 1.0) for number in range(_SHAKES)]
    played = [Exercise(action.name, action, 0.3) for action in actions if action not in held_out]
    unseen = [Exercise(action.name, action, 0.0, True) for action in held_out]
    return [*(unseen or [Exercise("held-out shake", None, 0.8, True)]), *shakes, *played]


def _waves(random: np.random.Generator, count: int, fall: float) -> np.ndarray:
    """(FRAMES, count) of about 1 at one swing a second; `fall` is how much less the quicker ones swing."""
    seconds, waves = np.arange(FRAMES)[:, None] / RATE, np.zeros((FRAMES, count))
    for start in (0.1, 1.2, 2.3) if random.random() < 0.5 else (0.1, 1.0):  # the second leaves time to settle
        length, rates = random.uniform(0.9, 1.7), np.exp(random.uniform(np.log(0.5), np.log(3.6), count))
        burst = np.sin(np.pi * ((seconds - start) / length).clip(0, 1)) ** 2
        waves += (
            burst
            * np.sin(2 * np.pi * (rates * seconds + random.random(count)))
            * random.normal(size=count)
            / rates**fall
        )
    return waves


def _action_frames(puppet: RigPoser, action: Any, fps: float) -> np.ndarray:
    """It loops if it ends as it begins, and otherwise holds its last frame."""
    first, last = action.frame_range
    ends = []
    for frame in (first, last):
        puppet.apply(CapturePose("", action.name_full, frame))
        ends.append([np.array(bone.matrix_basis) for bone in puppet.rig.pose.bones])
    played = (np.arange(FRAMES) - 3).clip(0) * fps / RATE
    return first + (
        played % (last - first)
        if last > first and np.allclose(ends[0], ends[1], atol=0.03)
        else played.clip(0, last - first)
    )


def _shaken_bones(rig: Any, carriers: Sequence[str]) -> list[str]:
    bones = [rig.pose.bones[name] for name in carriers]
    return sorted(
        {b.name for bone in bones for b in (bone, bone.parent) if b and b.parent and not b.constraints}
    )


def key_exercise(
    puppet: RigPoser,
    exercise: Exercise,
    carriers: Sequence[str],
    fps: float,
    lead: int,
    random: np.random.Generator,
) -> None:
    """Make the rig play it after `lead` still frames. Blender's hair simulation follows keys only."""
    rig, action, shaken = puppet.rig, exercise.action, _shaken_bones(puppet.rig, carriers)
    versions.assign_action(rig, None)
    frames = _action_frames(puppet, action, fps) if action else np.zeros(FRAMES)
    # Half of the swing is shared along the chain, as in a real shake.
    own, shared = _waves(random, 3 * len(shaken), 0.6).reshape(FRAMES, -1, 3), _waves(random, 3, 0.4)[:, None]
    angles = (exercise.vigour * (0.16 * own + 0.2 * shared)).clip(-0.5, 0.5)
    bases = []
    for frame, row in zip(frames.tolist(), angles.tolist(), strict=True):
        offsets = {
            name: np.array(Euler(turn).to_matrix().to_4x4()) for name, turn in zip(shaken, row, strict=True)
        }
        puppet.apply(CapturePose("", action and action.name_full, frame, offsets))
        bases.append([bone.matrix_basis.copy() for bone in rig.pose.bones])
    versions.new_action(rig, "Exercise")
    for bone, column in zip(rig.pose.bones, zip(*bases, strict=True), strict=True):
        key_bone(rig, bone, column, lead + 1)


def jolts(
    exercise: Exercise, middle: np.ndarray, size: float, heading: float, random: np.random.Generator
) -> list[Matrix]:
    """The whole animal's motion about its `middle`, frame by frame."""
    shifts = _waves(random, 3, 1.3) * 0.035 * size * exercise.vigour
    turns = _waves(random, 3, 1.5) * 0.1 * exercise.vigour + np.array([0, 0, heading])
    there, back = Matrix.Translation(middle.tolist()), Matrix.Translation((-middle).tolist())
    return [
        Matrix.Translation(shift) @ there @ Euler(turn).to_matrix().to_4x4() @ back
        for shift, turn in zip(shifts.tolist(), turns.tolist(), strict=True)
    ]
