"""What differs between Blender 4.2 and 5.x. Actions have slots from 4.4, and no `fcurves` from 5.0."""

# The slot classes, which annotations name, do not exist before 4.4.
from __future__ import annotations

from typing import Any, Literal

import bpy

from .scene.access import present

_HAS_SLOTS = bpy.app.version >= (4, 4, 0)
# Cycles in 4.x gives a strand's Thickness in object space, and converts a value at each socket of a group.
THICKNESS_IS_IN_WORLD_SPACE = GROUPS_PASS_LINKS_UNCONVERTED = bpy.app.version >= (5, 0, 0)

Animated = bpy.types.Object | bpy.types.Key


def _channel_bags(action: bpy.types.Action) -> list[bpy.types.ActionChannelbag]:
    strips: list[Any] = [strip for layer in action.layers for strip in layer.strips]  # all keyframe strips
    return [bag for strip in strips for bag in strip.channelbags]


def action_slot(action: bpy.types.Action, owner: Animated) -> bpy.types.ActionSlot | None:
    """The slot of `action` most likely meant for `owner`; None if it has none, as before 4.4."""
    if not _HAS_SLOTS:
        return None
    slots = [slot for slot in action.slots if slot.target_id_type in (owner.id_type, "UNSPECIFIED")]
    bones = pose.bones if (pose := getattr(owner, "pose", None)) else ()
    bone_paths = {bone.path_from_id() for bone in bones}

    def match_score(slot: bpy.types.ActionSlot) -> tuple[bool, bool, int]:
        keyed = {curve.data_path.rpartition(".")[0] for curve in action_fcurves(action, slot)} & bone_paths
        return bool(keyed), slot.name_display == owner.name, len(keyed)

    return max(slots, key=match_score, default=None)


def assigned_slot(owner: Animated) -> bpy.types.ActionSlot | None:
    """The slot that `owner` plays now, or None."""
    return getattr(owner.animation_data, "action_slot", None)


def assign_action(
    owner: Animated, action: bpy.types.Action | None, slot: bpy.types.ActionSlot | None = None
) -> None:
    """Make `owner` play `action` (None for no action), through `slot` or else the one that suits it."""
    animation = owner.animation_data or present(owner.animation_data_create())
    animation.action = action
    if _HAS_SLOTS and action is not None and (slot := slot or action_slot(action, owner)):
        animation.action_slot = slot


def action_fcurves(
    action: bpy.types.Action, slot: bpy.types.ActionSlot | None = None
) -> list[bpy.types.FCurve]:
    """The F-curves of one slot, or of the whole action."""
    if not _HAS_SLOTS:
        return list(action.fcurves)
    bags = [bag for bag in _channel_bags(action) if slot is None or bag.slot_handle == slot.handle]
    return [curve for bag in bags for curve in bag.fcurves]


def new_action(owner: Animated, name: str) -> bpy.types.Action:
    """An empty action, which `owner` now plays and which is saved even when nothing does."""
    action = bpy.data.actions.new(name)
    action.use_fake_user = True
    assign_action(owner, action, action.slots.new(owner.id_type, owner.name) if _HAS_SLOTS else None)
    return action


def ensure_fcurve(owner: Animated, data_path: str, index: int = 0, group: str = "") -> bpy.types.FCurve:
    """The F-curve of a property in the action that `owner` plays, made if it is missing."""
    animation = present(owner.animation_data)
    action = present(animation.action)
    if not _HAS_SLOTS:
        curves = action.fcurves
        return curves.find(data_path, index=index) or curves.new(data_path, index=index, action_group=group)
    if animation.action_slot is None:
        animation.action_slot = action.slots.new(owner.id_type, owner.name)
    layer = action.layers[0] if action.layers else action.layers.new("Layer")
    strip: Any = layer.strips[0] if layer.strips else layer.strips.new(type="KEYFRAME")
    bag = strip.channelbag(animation.action_slot, ensure=True)
    curve = bag.fcurves.find(data_path, index=index)
    if curve is None:
        curve = bag.fcurves.new(data_path, index=index)
        if group:
            curve.group = bag.groups.get(group) or bag.groups.new(group)
    return curve


def disable_compositor(scene: bpy.types.Scene) -> None:
    """Bypass the compositor and the sequencer in renders."""
    scene.render.use_compositing = False
    scene.render.use_sequencer = False


def set_image_format(
    image_settings: bpy.types.ImageFormatSettings, file_format: Literal["PNG", "OPEN_EXR"]
) -> None:
    """Choose a still format such as PNG. From 5.0, a video `media_type` would refuse it."""
    if hasattr(image_settings, "media_type"):
        image_settings.media_type = "IMAGE"
    image_settings.file_format = file_format


def shader_tree(owner: bpy.types.World | bpy.types.Material | bpy.types.Light) -> Any:
    """The node tree of a world, material or light. Before 5.0 it has to be switched on.

    It is untyped because the stubs cannot tell a node's or a socket's class from its name.
    """
    if bpy.app.version < (5, 0, 0):
        owner.use_nodes = True
    return owner.node_tree


def bone_state(pose_bone: bpy.types.PoseBone) -> Any:
    """The owner of the bone's `select` and `hide`: the pose bone from 5.0, the armature's bone before."""
    return pose_bone if bpy.app.version >= (5, 0, 0) else pose_bone.bone


def relative_path_options() -> set[str]:
    """For a path property that may begin with "//", which from 4.5 it has to declare."""
    return {"PATH_SUPPORTS_BLEND_RELATIVE"} if bpy.app.version >= (4, 5, 0) else set()
