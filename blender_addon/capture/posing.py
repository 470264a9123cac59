"""Posing the armature without changing the scene's frame, so that the light stays the same."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import bpy
import numpy as np
from mathutils import Matrix

from neuralpets_core.animal import Pose
from neuralpets_core.errors import PetError

from .. import versions
from ..scene.access import armature_of, mesh_of, pose_of
from ..scene.parts import moved_objects
from ..scene.pose import PoseReader

_CUSTOM_PROPERTY = re.compile(r'(.*)\["((?:[^"\\]|\\.)*)"\]')
_AT_REST = {
    "location": (0, 0, 0),
    "rotation_quaternion": (1, 0, 0, 0),
    "rotation_euler": (0, 0, 0),
    "rotation_axis_angle": (0, 0, 1, 0),
    "scale": (1, 1, 1),
}


@dataclass(frozen=True, eq=False)
class CapturePose:
    """A recipe for a pose: a frame of an action or else the rest pose, then `offsets` on top."""

    label: str
    action: str | None = None
    frame: float = 0.0
    offsets: Mapping[str, np.ndarray] = field(default_factory=dict)  # (4, 4) each, in the bone's own space
    expression: tuple[str, float] | None = None  # a frame of one of the `expression_actions`, on top


@dataclass(frozen=True)
class _Channel:
    """One number that an F-curve can drive."""

    owner: Any  # any struct that a data path can reach
    name: str
    index: int | None
    custom: bool

    def _property(self) -> Any:
        return self.owner[self.name] if self.custom else getattr(self.owner, self.name)

    def get(self) -> Any:
        return self._property() if self.index is None else self._property()[self.index]

    def set(self, value: float) -> None:
        current = self.get()
        converted = value if isinstance(current, float) else type(current)(round(value))
        if converted == current:
            return
        if self.index is not None:
            self._property()[self.index] = converted
        elif self.custom:
            self.owner[self.name] = converted
        else:
            setattr(self.owner, self.name, converted)

    def neutral(self) -> float:
        if isinstance(self.owner, bpy.types.PoseBone) and self.name in _AT_REST and not self.custom:
            return _AT_REST[self.name][self.index or 0]
        return 0.0 if isinstance(self.owner, bpy.types.ShapeKey) and self.name == "value" else self.get()


def _channel(block: bpy.types.ID, curve: bpy.types.FCurve) -> _Channel | None:
    custom = _CUSTOM_PROPERTY.fullmatch(curve.data_path)
    path, name = custom.groups() if custom else curve.data_path.rpartition(".")[::2]
    if not path and not custom:
        return None  # the object's own transform is root motion
    try:
        is_array = hasattr(block.path_resolve(curve.data_path), "__len__")
        owner = block.path_resolve(path) if path else block
        name = bpy.utils.unescape_identifier(name)
        channel = _Channel(owner, name, curve.array_index if is_array else None, bool(custom))
        return channel if isinstance(channel.get(), float | int) else None
    except (ValueError, LookupError, AttributeError):
        return None


def rig_actions(rig: bpy.types.Object) -> list[bpy.types.Action]:
    """The actions that are meant for this armature: most of the bones that they key are its own."""
    own = {bone.path_from_id() for bone in pose_of(rig).bones}
    actions = []
    for action in sorted(bpy.data.actions, key=lambda action: action.name_full):
        curves = versions.action_fcurves(action, versions.action_slot(action, rig))
        paths = (curve.data_path.rpartition(".") for curve in curves)
        keyed = {path for path, _, name in paths if path.startswith("pose.bones") and name in _AT_REST}
        if 2 * len(keyed & own) > len(keyed):
            actions.append(action)
    return actions


def _shape_keys(rig: bpy.types.Object) -> list[bpy.types.Key]:
    meshes = (mesh_of(obj) for obj in moved_objects(rig) if obj.type == "MESH")
    return list(dict.fromkeys(mesh.shape_keys for mesh in meshes if mesh.shape_keys))


def _bound_curves(
    action: bpy.types.Action, rig: bpy.types.Object, shape_keys: Sequence[bpy.types.Key]
) -> list[tuple[_Channel, bpy.types.FCurve]]:
    own = versions.action_fcurves(action, versions.action_slot(action, rig))
    pairs: list[tuple[bpy.types.ID, bpy.types.FCurve]] = [(rig, curve) for curve in own]
    shapes = [curve for curve in versions.action_fcurves(action) if curve.data_path.startswith("key_blocks")]
    pairs += [(keys, curve) for keys in shape_keys for curve in shapes]
    bound = ((_channel(block, curve), curve) for block, curve in pairs if not (curve.mute or curve.is_empty))
    return [(channel, curve) for channel, curve in bound if channel]


def expression_actions(rig: bpy.types.Object) -> dict[bpy.types.Action, list[float]]:
    """Those that key its shape keys or custom properties and no bone, with the frames of their extremes."""
    shape_keys, found = _shape_keys(rig), {}
    for action in sorted(bpy.data.actions, key=lambda action: action.name_full):
        paths = [curve.data_path for curve in versions.action_fcurves(action)]
        if any(path.startswith("pose.bones") and path.rpartition(".")[2] in _AT_REST for path in paths):
            continue
        frames = {
            max(curve.keyframe_points, key=lambda key: abs(key.co.y - channel.neutral())).co.x
            for channel, curve in _bound_curves(action, rig, shape_keys)
            if curve.keyframe_points
            and (
                isinstance(channel.owner, bpy.types.ShapeKey) or (channel.custom and channel.name[:1] != "_")
            )
        }
        if frames:
            found[action] = sorted(frames)
    return found


def choose_actions(rig: bpy.types.Object, names: Sequence[str] | None) -> list[bpy.types.Action]:
    """Importers put the armature's name and a bar before an action's; users may leave that out."""
    actions = rig_actions(rig)
    if names is None:
        return actions
    actions, chosen = actions + list(expression_actions(rig)), set()
    for name in names:
        exact = [action for action in actions if action.name == name]
        loose = [
            a for a in actions if name.casefold() in (a.name.casefold(), a.name.casefold().split("|")[-1])
        ]
        if not exact and not loose:
            listed = ", ".join(f'"{action.name}"' for action in actions)
            remedy = f"Choose from {listed}." if actions else "It has none: leave out --actions."
            raise PetError(f'No action named "{name}" moves the armature "{rig.name}". {remedy}')
        chosen.update(exact or loose)
    return [action for action in actions if action in chosen]


def read_skinned_pose(reader: PoseReader, recipe: CapturePose) -> Pose:
    pose = reader.read()
    if pose.vertices is None:
        raise PetError(
            f"The number of the animal's vertices changes with its pose ({recipe.label}). Move modifiers "
            "such as Decimate, Remesh, Weld or Mirror above the Armature modifier, or apply them."
        )
    return pose


class RigPoser:
    """Takes over an armature and its meshes' shape keys from their animation. Drivers keep working."""

    def __init__(self, rig: bpy.types.Object) -> None:
        self.rig = rig
        shape_keys, actions = _shape_keys(rig), [*rig_actions(rig), *expression_actions(rig)]
        self._curves = {action.name_full: _bound_curves(action, rig, shape_keys) for action in actions}
        keyed = {channel for curves in self._curves.values() for channel, _ in curves}
        self._neutral = {channel: channel.neutral() for channel in keyed}
        for animation in (rig.animation_data, *(keys.animation_data for keys in shape_keys)):
            if animation:
                animation.use_tweak_mode = animation.use_nla = False
                animation.action = None
        # A channel that no action keys keeps its saved value while one plays, as it does in Blender.
        self._saved = {name: [tuple(getattr(bone, name)) for bone in pose_of(rig).bones] for name in _AT_REST}
        armature_of(rig).pose_position = "POSE"
        self.apply(CapturePose("rest"))

    def apply(self, recipe: CapturePose) -> None:
        bones = pose_of(self.rig).bones
        for name, at_rest in _AT_REST.items():
            values = self._saved[name] if recipe.action else [at_rest] * len(bones)
            bones.foreach_set(name, np.array(values, np.float32).ravel())
        curves = self._curves[recipe.action] if recipe.action else ()
        keyed = {channel: curve.evaluate(recipe.frame) for channel, curve in curves}
        if recipe.expression:
            action, frame = recipe.expression
            keyed |= {channel: curve.evaluate(frame) for channel, curve in self._curves[action]}
        for channel, value in (self._neutral | keyed).items():
            channel.set(value)
        for name, offset in recipe.offsets.items():
            bones[name].matrix_basis = bones[name].matrix_basis @ Matrix(offset.tolist())
        self.rig.update_tag()
