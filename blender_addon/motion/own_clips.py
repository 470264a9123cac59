"""`play ACTION`: samples one of the rig's own actions, and fades it into the baked frames."""

import math
from collections.abc import Sequence

import bpy
import numpy as np
from mathutils import Euler, Matrix, Quaternion

from neuralpets_core.errors import PetError
from neuralpets_core.geometry.rotations import clamp, ease, yaw
from neuralpets_core.motion.in_place import FADE_SECONDS, ClipCue, ClipExtent
from neuralpets_core.motion.retarget import RigPose
from neuralpets_core.motion.rig_measures import Quadruped

from .. import versions
from ..capture.posing import choose_actions, rig_actions
from ..scene.access import armature_of, pose_of
from .keys import BakedFrames, mix_bases

_REST = {
    "location": (0.0, 0.0, 0.0),
    "rotation_quaternion": (1.0, 0.0, 0.0, 0.0),
    "rotation_euler": (0.0, 0.0, 0.0),
    "rotation_axis_angle": (0.0, 0.0, 1.0, 0.0),
    "scale": (1.0, 1.0, 1.0),
}
_LEAST_TRAVEL = 0.3  # in hip heights, and in radians: less is a change of posture


class OwnClip:
    """Only the action's pose bones count. Its keys on the armature object are left out."""

    def __init__(self, rig: bpy.types.Object, body: Quadruped, name: str, fps: float) -> None:
        if not rig_actions(rig):
            raise PetError(f'Cannot play "{name}": no action moves the armature "{rig.name}".')
        action, self._rig, self._fps = choose_actions(rig, [name])[0], rig, fps
        self._first, self._last = action.frame_range[:]
        self._channels: dict[str, list[tuple[str, bpy.types.FCurve]]] = {}
        self._properties: list[bpy.types.FCurve] = []
        paths = {bone.path_from_id(): bone.name for bone in pose_of(rig).bones}
        for curve in versions.action_fcurves(action, versions.action_slot(action, rig)):
            owner, _, channel = curve.data_path.rpartition(".")
            if curve.mute:
                continue
            if owner in paths and channel in _REST:
                self._channels.setdefault(paths[owner], []).append((channel, curve))
            elif (
                curve.data_path.startswith(tuple(paths))
                and _value(rig, curve.data_path, curve.array_index) is not None
            ):
                self._properties.append(curve)
        self._world_from_rig = np.array(rig.matrix_world)
        self._world_from_body = _flat_matrix(body.origin, body.heading)
        self.extent = ClipExtent(max(self._last - self._first, 1.0) / fps, self._travel(body))

    def _bases(self, frame: float) -> dict[str, Matrix]:
        bases = {}
        for name, curves in self._channels.items():
            values, mode = (
                {key: list(rest) for key, rest in _REST.items()},
                pose_of(self._rig).bones[name].rotation_mode,
            )
            for channel, curve in curves:
                values[channel][curve.array_index] = curve.evaluate(frame)
            if mode == "QUATERNION":
                turn = Quaternion(values["rotation_quaternion"]).normalized()
            elif mode == "AXIS_ANGLE":
                turn = Quaternion(values["rotation_axis_angle"][1:], values["rotation_axis_angle"][0])
            else:
                turn = Euler(values["rotation_euler"], mode).to_quaternion()
            bases[name] = Matrix.LocRotScale(values["location"], turn, values["scale"])
        return bases

    def _travel(self, body: Quadruped) -> np.ndarray:
        """From the motion of the bone that carries the trunk."""
        core, ends = armature_of(self._rig).bones[body.bones.names[max(body.core, 0)]], []
        body_from_rig = np.linalg.inv(self._world_from_body) @ self._world_from_rig
        for bases in map(self._bases, (self._first, self._last)):
            motion = Matrix()
            for bone in (*core.parent_recursive[::-1], core):
                motion = (
                    motion @ bone.matrix_local @ bases.get(bone.name, Matrix()) @ bone.matrix_local.inverted()
                )
            ends.append(body_from_rig @ np.array(motion) @ np.linalg.inv(body_from_rig))
        (x, y, _, _), side = (ends[1] - ends[0]) @ (0, 0, body.height, 1), [end[:3, 1] for end in ends]
        is_upright = max(abs(side[0][2]), abs(side[1][2])) < 0.5
        turn = math.atan2(np.cross(*side)[2], side[0] @ side[1]) * is_upright
        moves = math.hypot(x, y) > _LEAST_TRAVEL * body.height and is_upright
        return np.array([x * moves, y * moves, turn * (abs(turn) > _LEAST_TRAVEL)])

    def blend_into(
        self, baked: BakedFrames, cue: ClipCue, poses: Sequence[RigPose], world_from_rig: Sequence[np.ndarray]
    ) -> None:
        """The action is shown whole. It holds its first and last pose while it fades in and out."""
        first, whole = math.ceil(cue.start * self._fps), cue.seconds + 2 * FADE_SECONDS
        step = _flat_matrix(self.extent.travel * (1, 1, 0), self.extent.travel[2])
        step = self._world_from_body @ step @ np.linalg.inv(self._world_from_body)
        roots = [
            bone
            for bone in armature_of(self._rig).bones
            if bone.parent is None and bone.name in baked.bases[first]
        ]
        for index in range(first, min(int((cue.start + whole) * self._fps) + 1, len(poses))):
            elapsed = index / self._fps - cue.start
            weight = ease(min(elapsed, whole - elapsed) / FADE_SECONDS)
            repeats = clamp((elapsed - FADE_SECONDS) / cue.seconds, 0.0, 1.0) * cue.times
            done = min(int(repeats), cue.times - 1)
            frame = self._first + (repeats - done) * (self._last - self._first)
            bases = self._bases(frame)
            carry = poses[first].root @ np.linalg.matrix_power(step, done)
            carry = Matrix((np.linalg.inv(world_from_rig[index]) @ carry @ self._world_from_rig).tolist())
            for bone in roots:
                rest = bone.matrix_local
                bases[bone.name] = rest.inverted() @ carry @ rest @ bases.get(bone.name, Matrix())
            baked.bases[index] = mix_bases(baked.bases[index], bases, weight)
            self._blend_properties(baked, index, frame, weight)

    def _blend_properties(self, baked: BakedFrames, index: int, frame: float, weight: float) -> None:
        """Such as IK switches. A constraint that the bake turns off is on again for the action."""
        values = {key: 1.0 for key in baked.switched_off if key[0].endswith(".influence")}
        values |= {(curve.data_path, curve.array_index): curve.evaluate(frame) for curve in self._properties}
        for key, value in values.items():
            if key not in baked.properties:
                baked.properties[key] = np.full(len(baked.bases), _value(self._rig, *key))
            baked.properties[key][index] += weight * (value - baked.properties[key][index])


def _flat_matrix(origin: np.ndarray, heading: float) -> np.ndarray:
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = yaw(heading), origin
    return matrix


def _value(rig: bpy.types.Object, path: str, index: int) -> float | None:
    """None if the path leads to no number."""
    try:
        return float(np.ravel(rig.path_resolve(path))[index])
    except (ValueError, TypeError, IndexError):
        return None
