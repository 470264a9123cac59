"""Bones as a Blender armature."""

from collections.abc import Sequence
from typing import Any

import bpy
import numpy as np

from neuralpets_core.body.joints import Bone


def build_armature(name: str, bones: Sequence[Bone], root_length: float) -> Any:
    """Bones with no parent hang from a new one, "Root", which lies on the floor and deforms nothing."""
    context: Any = bpy.context
    rig: Any = bpy.data.objects.new(name, bpy.data.armatures.new(name))
    context.scene.collection.objects.link(rig)
    context.view_layer.objects.active = rig
    bpy.ops.object.mode_set(mode="EDIT")
    edited = rig.data.edit_bones
    root = edited.new("Root")
    root.tail, root.use_deform = (0, -root_length, 0), False
    root.align_roll(root.vector.cross((1, 0, 0)))
    for each in bones:
        bone = edited.new(each.name)
        bone.head, bone.tail, bone.parent = each.head, each.tip, edited[each.parent or "Root"]
        bone.align_roll(bone.vector.cross((1, 0, 0)))  # every joint bends about its own X
        continues = np.allclose(bone.parent.tail, each.head, atol=1e-4 * root_length)
        bone.use_connect = continues and each.name != "Neck1"
    bpy.ops.object.mode_set(mode="OBJECT")
    rig.data.display_type = "STICK"
    return rig
