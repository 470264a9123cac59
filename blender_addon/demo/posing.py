"""From a `BodyPose` (the body's rotations and the paws' targets) to keys on the bones."""

import math
from collections.abc import Callable, Sequence

import bpy
from mathutils import Euler, Quaternion, Vector

from neuralpets_core.body.joints import FRONT_BONES, HIND_BONES
from neuralpets_core.demo.actions import BodyPose, PawTarget

from .. import versions
from ..scene.access import armature_of, present, typed

LEGS = {
    f"{end}.{side}": [f"{name}.{side}" for name in names[-4:]]
    for end, names in (("Front", FRONT_BONES), ("Hind", HIND_BONES))
    for side in "LR"
}


def _quaternion(degrees: tuple[float, float, float]) -> Quaternion:
    return Euler([math.radians(angle) for angle in degrees]).to_quaternion()


def _solve_leg(bones: list[bpy.types.Bone], start: Vector, paw: PawTarget) -> list[Quaternion]:
    """Two-bone IK: the rotations from rest of a leg's four bones. The knee bends as it does at rest."""
    upper, lower, foot, _ = (bone.tail_local - bone.head_local for bone in bones)
    foot_rotation = _quaternion((paw.foot_pitch, 0, 0))
    ball = bones[3].head_local + Vector((math.copysign(paw.out, start.x), paw.back, paw.up))
    span = ball - foot_rotation @ foot - start
    distance = min(span.length, 0.999 * (upper.length + lower.length))
    along = (distance**2 + upper.length**2 - lower.length**2) / (2 * distance)
    hinge = typed(upper.cross(lower), Vector)
    aside = typed(span.cross(hinge), Vector).normalized()
    joint = span.normalized() * along + aside * math.sqrt(max(upper.length**2 - along**2, 0))
    rotations = [upper.rotation_difference(joint), lower.rotation_difference(span - joint)]
    return [*rotations, foot_rotation, _quaternion((paw.toe_pitch, 0, 0))]


def _local_rotations(rig: bpy.types.Object, body_pose: BodyPose) -> dict[str, Quaternion]:
    """Each bone's rotation as Blender keys it."""
    bones, legs = armature_of(rig).bones, {names[0]: leg for leg, names in LEGS.items()}
    rotations = {"Root": Quaternion()}
    heads = {"Root": Vector(body_pose.hips)}
    local = {}
    for bone in bones["Root"].children_recursive:
        name, parent = bone.name, present(bone.parent)
        heads[name] = heads[parent.name] + rotations[parent.name] @ (bone.head_local - parent.head_local)
        if name in legs:
            names = LEGS[legs[name]]
            solved = _solve_leg(
                [bones[each] for each in names], heads[name], body_pose.paws.get(legs[name], PawTarget())
            )
            rotations.update(zip(names, solved, strict=True))
        rotations.setdefault(
            name, rotations[parent.name] @ _quaternion(body_pose.rotations.get(name, (0, 0, 0)))
        )
        rest = bone.matrix_local.to_quaternion()
        local[name] = rest.inverted() @ rotations[parent.name].inverted() @ rotations[name] @ rest
    return local


def _key(rig: bpy.types.Object, bone: str, channel: str, values: Sequence[Quaternion | Vector]) -> None:
    for index in range(len(values[0])):
        curve = versions.ensure_fcurve(rig, f'pose.bones["{bone}"].{channel}', index, bone)
        curve.keyframe_points.add(len(values))
        keys = [number for frame, value in enumerate(values, 1) for number in (frame, value[index])]
        curve.keyframe_points.foreach_set("co", keys)
        curve.modifiers.new("CYCLES")
        curve.update()


def add_loop(
    rig: bpy.types.Object, name: str, frames: int, pose_at: Callable[[float], BodyPose]
) -> bpy.types.Action:
    """An action that goes through the phases 0 to 1 in `frames` frames, from frame 1, and repeats."""
    action = versions.new_action(rig, name)
    body_poses = [pose_at(frame % frames / frames) for frame in range(frames + 1)]
    poses = [_local_rotations(rig, body_pose) for body_pose in body_poses]
    for bone in poses[0]:
        rotations = [pose[bone] * math.copysign(1, pose[bone].w) for pose in poses]
        _key(rig, bone, "rotation_quaternion", rotations)
    hips_from_rig = armature_of(rig).bones["Hips"].matrix_local.to_3x3().inverted()
    _key(rig, "Hips", "location", [hips_from_rig @ Vector(body_pose.hips) for body_pose in body_poses])
    return action
