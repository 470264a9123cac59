"""Bones as a Blender armature."""

from collections.abc import Sequence

import bpy
import numpy as np
from mathutils import Vector

from neuralpets_core.body.joints import Bone

from .access import armature_of


def build_armature(name: str, bones: Sequence[Bone], root_length: float) -> bpy.types.Object:
    """Parentless bones get a new parent, "Root", which lies on the floor and deforms nothing."""
    context = bpy.context
    rig = bpy.data.objects.new(name, bpy.data.armatures.new(name))
    context.scene.collection.objects.link(rig)
    context.view_layer.objects.active = rig
    bpy.ops.object.mode_set(mode="EDIT")
    edited = armature_of(rig).edit_bones
    root = edited.new("Root")
    root.tail, root.use_deform = (0, -root_length, 0), False
    root.align_roll(root.vector.cross((1, 0, 0)))
    for each in bones:
        bone = edited.new(each.name)
        parent = bone.parent = edited[each.parent or "Root"]
        bone.head, bone.tail = Vector(each.head.tolist()), Vector(each.tip.tolist())
        bone.align_roll(bone.vector.cross((1, 0, 0)))  # every joint bends about its own X
        continues = np.allclose(np.array(parent.tail), each.head, atol=1e-4 * root_length)
        bone.use_connect = continues and each.name != "Neck1"
    bpy.ops.object.mode_set(mode="OBJECT")
    armature_of(rig).display_type = "STICK"
    return rig
