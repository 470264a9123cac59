"""The fox's bones, in metres: Z up, facing -Y, its left side at +X."""

from itertools import pairwise
from typing import Any

import bpy

SPINE = [(0, 0.19, 0.335), (0, 0.09, 0.34), (0, -0.03, 0.335), (0, -0.15, 0.345)]
NECK = [SPINE[-1], (0, -0.205, 0.395), (0, -0.25, 0.455), (0, -0.4, 0.455)]
TAIL = [(0, 0.215, 0.345), (0, 0.285, 0.335), (0, 0.35, 0.3), (0, 0.418, 0.27), (0, 0.49, 0.262)]
TAIL += [(0, 0.56, 0.282)]
EAR = [(0.04, -0.268, 0.515), (0.076, -0.276, 0.598)]
FRONT_LEG = [(0.036, -0.105, 0.372), (0.05, -0.155, 0.292), (0.052, -0.11, 0.2), (0.045, -0.126, 0.074)]
FRONT_LEG += [(0.045, -0.135, 0.018), (0.045, -0.172, 0.012)]
HIND_LEG = [(0.046, 0.172, 0.318), (0.058, 0.122, 0.208), (0.052, 0.213, 0.113), (0.052, 0.2, 0.018)]
HIND_LEG += [(0.052, 0.163, 0.012)]

FRONT_BONES = ("Shoulder", "UpperArm", "Forearm", "FrontFoot", "FrontToe")
HIND_BONES = ("Thigh", "Shin", "HindFoot", "HindToe")
TAIL_BONES = tuple(f"Tail{number}" for number in range(1, len(TAIL)))


def _chains() -> list[tuple[str, list[str], list[Any]]]:
    """The parent, the bones and the joints of each chain."""
    chains: list[tuple[str, list[str], list[Any]]] = [
        ("", ["Root"], [(0, 0, 0), (0, -0.15, 0)]),
        ("Root", ["Hips", "Spine", "Chest"], SPINE),
        ("Chest", ["Neck1", "Neck2", "Head"], NECK),
        ("Hips", list(TAIL_BONES), TAIL),
    ]
    paired = (("Head", ("Ear",), EAR), ("Chest", FRONT_BONES, FRONT_LEG), ("Hips", HIND_BONES, HIND_LEG))
    for side, sign in (("L", 1), ("R", -1)):
        for parent, names, joints in paired:
            chains.append(
                (parent, [f"{name}.{side}" for name in names], [(sign * x, y, z) for x, y, z in joints])
            )
    return chains


def build_armature() -> Any:
    context: Any = bpy.context
    rig: Any = bpy.data.objects.new("Fox Rig", bpy.data.armatures.new("Fox Rig"))
    context.scene.collection.objects.link(rig)
    context.view_layer.objects.active = rig
    bpy.ops.object.mode_set(mode="EDIT")
    bones = rig.data.edit_bones
    for parent, names, joints in _chains():
        for name, (head, tail) in zip(names, pairwise(joints), strict=True):
            bone = bones.new(name)
            bone.head, bone.tail, bone.parent = head, tail, bones.get(parent)
            bone.align_roll(bone.vector.cross((1, 0, 0)))  # every joint bends about its own X
            bone.use_deform = name != "Root"
            bone.use_connect = name != names[0]
            parent = name
    bpy.ops.object.mode_set(mode="OBJECT")
    rig.data.display_type = "STICK"
    return rig
