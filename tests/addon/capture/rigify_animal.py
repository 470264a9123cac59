"""Saves a generated Rigify rig with a capsule on each deforming bone: rigify_animal.py KIND OUT.blend

It is a script because the bpy module hangs as it exits once Rigify has been enabled.
"""

import os
import sys
from pathlib import Path

import bpy
import numpy as np


def create(kind):
    import addon_utils  # on the path only once bpy is loaded

    bpy.ops.wm.read_factory_settings(use_empty=True)
    addon_utils.enable("rigify", default_set=True)
    getattr(bpy.ops.object, f"armature_{kind}_metarig_add")()
    bpy.ops.pose.rigify_generate()
    rig = bpy.data.objects["rig"]
    bpy.ops.object.mode_set(mode="OBJECT")
    size = max(bpy.data.objects["metarig"].dimensions)
    points, faces, owners = [], [], []
    for bone in (bone for bone in rig.data.bones if bone.use_deform):
        limb, quads = tiny_animal.capsule(np.array(bone.head_local), np.array(bone.tail_local), size * 0.03)
        faces += (np.array(quads) + len(points)).tolist()
        owners.append((bone.name, range(len(points), len(points) + len(limb))))
        points += limb.tolist()
    body = tiny_animal.add_object("Body", bpy.data.meshes.new("Body"), parent=rig)
    body.data.from_pydata(points, [], faces)
    for name, indices in owners:
        body.vertex_groups.new(name=name).add(indices, 1, "ADD")
    body.modifiers.new("Armature", "ARMATURE").object = rig


if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).parents[2]))
    import tiny_animal

    create(sys.argv[1])
    tiny_animal.save(sys.argv[2])
    os._exit(0)
