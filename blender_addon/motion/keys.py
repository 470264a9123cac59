"""Writes solved frames into a new, ordinary action."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import bpy
import numpy as np
from mathutils import Matrix

from neuralpets_core.motion.rig_measures import Quadruped

from .. import versions
from ..scene.access import armature_of, pose_of, present
from .controls import Controls
from .face import POSE_PROPERTY

_ROTATIONS = {"QUATERNION": "rotation_quaternion", "AXIS_ANGLE": "rotation_axis_angle"}


@dataclass
class BakedFrames:
    bases: list[dict[str, Matrix]]  # each frame's `matrix_basis` by bone; a bone that one lacks is at rest
    switched_off: list[tuple[str, int]]  # the keys of `properties` that would fight the controller's poses
    properties: dict[tuple[str, int], np.ndarray]  # by data path and index, a value a frame
    blinks: np.ndarray


def mix_bases(first: dict[str, Matrix], second: dict[str, Matrix], share: float) -> dict[str, Matrix]:
    mixed = {}
    for name in first.keys() | second.keys():
        (place, turn, size), (to_place, to_turn, to_size) = (
            each.get(name, Matrix()).decompose() for each in (first, second)
        )
        mixed[name] = Matrix.LocRotScale(
            place.lerp(to_place, share), turn.slerp(to_turn, share), size.lerp(to_size, share)
        )
    return mixed


def write_action(
    rig: bpy.types.Object,
    name: str,
    controls: Controls,
    baked: BakedFrames,
    first_frame: int,
    body: Quadruped,
) -> bpy.types.Action:
    """Key the controls and make the rig play the result."""
    animation = present(rig.animation_data or rig.animation_data_create())
    animation.use_tweak_mode = False
    for track in animation.nla_tracks:
        if track.is_solo:  # Blender would play that track alone
            track.is_solo = False
    if animation.action and not animation.action.library:
        animation.action.use_fake_user = True  # or saving would drop it, now that nothing plays it
    moved, stale = set[str]().union(*baked.bases), stale_bones(rig, controls, body)
    action = versions.new_action(rig, name)
    animation.action_blend_type, animation.action_influence = "REPLACE", 1.0
    if not armature_of(rig).library:
        armature_of(rig).pose_position = "POSE"
    for bone in pose_of(rig).bones:
        if bone.name in moved or bone.name in stale:
            frames = baked.bases if bone.name in moved else baked.bases[:1]
            key_bone(rig, bone, [frame.get(bone.name, Matrix()) for frame in frames], first_frame)
    for (path, index), values in baked.properties.items():
        key_values(rig, path, index, path.split('"')[1], values, first_frame)
    if controls.face:
        action[POSE_PROPERTY] = {
            bone: np.ravel(np.array(basis)).tolist() for bone, basis in controls.face.pose.items()
        }
    return action


def make_cyclic(action: bpy.types.Action, first_frame: int, frames: int) -> None:
    """Its last keys, at `first_frame + frames`, repeat its first."""
    action.use_frame_range, action.use_cyclic = True, True
    action.frame_start, action.frame_end = first_frame, first_frame + frames
    for curve in versions.action_fcurves(action):
        if len(curve.keyframe_points) > 1:
            curve.modifiers.new("CYCLES")
            curve.update()


def key_bone(
    rig: bpy.types.Object, bone: bpy.types.PoseBone, bases: Sequence[Matrix], first_frame: int
) -> None:
    for channel, values in _channels(bone, bases).items():
        for index, column in enumerate(values.T):
            key_values(rig, bone.path_from_id(channel), index, bone.name, column, first_frame)


def stale_bones(rig: bpy.types.Object, controls: Controls, body: Quadruped) -> set[str]:
    """Those that are posed now or by another action, and would spoil the motion. The face keeps its pose."""
    head = [armature_of(rig).bones[body.bones.names[bone]] for bone in body.neck[-1:]]
    face = {bone.name for each in head for bone in each.children_recursive}
    curves = (curve for action in bpy.data.actions for curve in versions.action_fcurves(action))
    keyed = {curve.data_path.rpartition(".")[0] for curve in curves}
    posed = {b.name for b in pose_of(rig).bones if b.path_from_id() in keyed or b.matrix_basis != Matrix()}
    return posed - controls.follows.keys() - face


def _channels(bone: bpy.types.PoseBone, bases: Sequence[Matrix]) -> dict[str, np.ndarray]:
    """Location, rotation in the bone's own mode with no flips between frames, and scale."""
    locations, turns, scales = zip(*(basis.decompose() for basis in bases), strict=True)
    for previous, turn in pairwise(turns):
        if previous.dot(turn) < 0:
            turn.negate()
    rotations: list[Any] = list(turns)
    if bone.rotation_mode == "AXIS_ANGLE":
        rotations = [(angle, *axis) for axis, angle in (turn.to_axis_angle() for turn in turns)]
    elif bone.rotation_mode != "QUATERNION":
        for index, turn in enumerate(turns):
            rotations[index] = turn.to_euler(bone.rotation_mode, *rotations[max(index - 1, 0) : index])
    places, sizes = np.array(locations), np.array(scales)
    # What is only rounding becomes a single key at rest.
    extent = max(bone.bone.head_local.length, bone.bone.length)
    moves = np.abs(places).max() > 5e-4 * extent and not bone.bone.use_connect
    return {
        "location": places if moves else np.zeros((1, 3)),
        _ROTATIONS.get(bone.rotation_mode, "rotation_euler"): np.array(rotations),
        "scale": sizes if np.abs(sizes - 1).max() > 1e-3 else np.ones((1, 3)),
    }


def key_values(
    owner: versions.Animated, path: str, index: int, group: str, values: np.ndarray, first_frame: int
) -> None:
    values = values if np.ptp(values) > 0 else values[:1]
    curve = versions.ensure_fcurve(owner, path, index, group)
    curve.keyframe_points.add(len(values))
    points = np.column_stack([first_frame + np.arange(len(values)), values])
    curve.keyframe_points.foreach_set("co", points.astype(np.float32).ravel())
    curve.update()
