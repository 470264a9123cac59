"""From a stance (how the body bends and where the paws are) to keys on the bones."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from mathutils import Euler, Quaternion, Vector

from neuralpets_core.body.joints import FRONT_BONES, HIND_BONES

from .. import versions

LEGS = {
    f"{end}.{side}": [f"{name}.{side}" for name in names[-4:]]
    for end, names in (("Front", FRONT_BONES), ("Hind", HIND_BONES))
    for side in "LR"
}


@dataclass(frozen=True)
class Paw:
    """The ball of the foot, from where it rests. Positive pitches, in degrees, swing the far end back."""

    back: float = 0.0
    up: float = 0.0
    foot_pitch: float = 0.0
    toe_pitch: float = 0.0
    out: float = 0.0


@dataclass(frozen=True)
class Stance:
    """Turns are degrees about the armature's X, Y and Z, on top of the parent's turn."""

    hips: tuple[float, float, float] = (0, 0, 0)
    turns: dict[str, tuple[float, float, float]] = field(default_factory=dict)
    paws: dict[str, Paw] = field(default_factory=dict)


def _turn(degrees: tuple[float, float, float]) -> Quaternion:
    return Euler([math.radians(angle) for angle in degrees]).to_quaternion()


def _reach(bones: list[Any], start: Vector, paw: Paw) -> list[Quaternion]:
    """The turns from rest of a leg's four bones. The middle joint bends the way it does at rest."""
    upper, lower, foot, _ = (bone.tail_local - bone.head_local for bone in bones)
    foot_turn = _turn((paw.foot_pitch, 0, 0))
    ball = bones[3].head_local + Vector((math.copysign(paw.out, start.x), paw.back, paw.up))
    span = ball - foot_turn @ foot - start
    distance = min(span.length, 0.999 * (upper.length + lower.length))
    along = (distance**2 + upper.length**2 - lower.length**2) / (2 * distance)
    aside = span.cross(upper.cross(lower)).normalized()
    joint = span.normalized() * along + aside * math.sqrt(max(upper.length**2 - along**2, 0))
    turns = [upper.rotation_difference(joint), lower.rotation_difference(span - joint)]
    return [*turns, foot_turn, _turn((paw.toe_pitch, 0, 0))]


def _local_turns(rig: Any, stance: Stance) -> dict[str, Quaternion]:
    """Each bone's rotation as Blender keys it."""
    bones, legs = rig.data.bones, {names[0]: leg for leg, names in LEGS.items()}
    turns: dict[str, Any] = {"Root": Quaternion()}
    heads: dict[str, Any] = {"Root": Vector(stance.hips)}
    local = {}
    for bone in bones["Root"].children_recursive:
        name, parent = bone.name, bone.parent
        heads[name] = heads[parent.name] + turns[parent.name] @ (bone.head_local - parent.head_local)
        if name in legs:
            names = LEGS[legs[name]]
            reached = _reach([bones[each] for each in names], heads[name], stance.paws.get(legs[name], Paw()))
            turns.update(zip(names, reached, strict=True))
        turns.setdefault(name, turns[parent.name] @ _turn(stance.turns.get(name, (0, 0, 0))))
        rest = bone.matrix_local.to_quaternion()
        local[name] = rest.inverted() @ turns[parent.name].inverted() @ turns[name] @ rest
    return local


def _key(rig: Any, bone: str, channel: str, values: list[Any]) -> None:
    for index in range(len(values[0])):
        curve = versions.ensure_fcurve(rig, f'pose.bones["{bone}"].{channel}', index, bone)
        curve.keyframe_points.add(len(values))
        keys = [number for frame, value in enumerate(values, 1) for number in (frame, value[index])]
        curve.keyframe_points.foreach_set("co", keys)
        curve.modifiers.new("CYCLES")
        curve.update()


def add_loop(rig: Any, name: str, frames: int, stance_at: Callable[[float], Stance]) -> Any:
    """An action that goes through the phases 0 to 1 in `frames` frames, from frame 1, and repeats."""
    action = versions.new_action(rig, name)
    stances = [stance_at(frame % frames / frames) for frame in range(frames + 1)]
    poses = [_local_turns(rig, stance) for stance in stances]
    for bone in poses[0]:
        turns = [pose[bone] * math.copysign(1, pose[bone].w) for pose in poses]
        _key(rig, bone, "rotation_quaternion", turns)
    hips_from_rig = rig.data.bones["Hips"].matrix_local.to_3x3().inverted()
    _key(rig, "Hips", "location", [hips_from_rig @ Vector(stance.hips) for stance in stances])
    return action
