"""Small four-legged skeletons, as arrays and as Blender armatures."""

from itertools import pairwise

import numpy as np

from neuralpets_core.motion.anatomy import find_map
from neuralpets_core.motion.bones import Bones
from neuralpets_core.motion.character import Animal
from neuralpets_core.motion.commands import parse_orders
from neuralpets_core.motion.director import Director
from neuralpets_core.motion.landmarks import rig_landmarks
from neuralpets_core.motion.model import load_model
from neuralpets_core.motion.rig_measures import measure_body

FRONT = [(0.25, 0.06, 0.4), (0.19, 0.06, 0.25), (0.22, 0.06, 0.09), (0.24, 0.06, 0.02), (0.29, 0.06, 0)]
HIND = [(-0.25, 0.06, 0.42), (-0.17, 0.06, 0.27), (-0.29, 0.06, 0.13), (-0.27, 0.06, 0.02), (-0.22, 0.06, 0)]


def dog_chains():
    """The name, parent bone and joints of each chain of a dog that faces +X. Its bones are numbered."""
    chains = [
        ("root", "", [(0, 0, 0), (0.2, 0, 0)]),
        ("spine", "root0", [(-0.27, 0, 0.46), (-0.1, 0, 0.47), (0.1, 0, 0.47), (0.27, 0, 0.47)]),
        ("neck", "spine2", [(0.27, 0, 0.47), (0.33, 0, 0.54), (0.39, 0, 0.62), (0.54, 0, 0.6)]),
        ("tail", "spine0", [(-0.3, 0, 0.46), (-0.4, 0, 0.42), (-0.5, 0, 0.33), (-0.55, 0, 0.22)]),
    ]
    for side, sign in (("L", 1), ("R", -1)):
        ear = [(0.39, 0.04, 0.66), (0.39, 0.06, 0.72)]
        for name, parent, joints in (
            ("front", "spine2", FRONT),
            ("hind", "spine0", HIND),
            ("ear", "neck2", ear),
        ):
            chains.append((name + side, parent, [(x, sign * y, z) for x, y, z in joints]))
    return chains


DOG_MAP = {
    "spine": ("spine0", "spine2"),
    "neck": ("neck0", "neck2"),
    "tail": ("tail0", "tail2"),
    "front_left": ("frontL0", "frontL3"),
    "front_right": ("frontR0", "frontR3"),
    "hind_left": ("hindL0", "hindL3"),
    "hind_right": ("hindR0", "hindR3"),
}


def bones_of(chains):
    names, parents, ends = [], [], []
    for name, parent, joints in chains:
        for index, pair in enumerate(pairwise(joints)):
            parents.append(len(names) - 1 if index else names.index(parent) if parent else -1)
            names.append(f"{name}{index}")
            ends.append(pair)
    heads, tips = np.array(ends, float).swapaxes(0, 1)
    return Bones(tuple(names), tuple(parents), heads, tips, np.array(names) != "root0")


def dog(ground=None, model=None):
    bones = bones_of(dog_chains())
    return Animal(measure_body(bones, find_map(bones)), model or load_model(), ground)


def perform(animal, commands, targets=None, fps=30):
    wishes = Director(animal, targets).carry_out(parse_orders(commands))
    return list(iter(lambda: animal.advance(1 / fps, wishes), None))


def middles(animal, poses):
    """(T, 3): the point between the hips and the shoulders."""
    tops = [leg.segments[0][0] for leg in animal.body.legs]
    heads = np.c_[bones_of(dog_chains()).heads, np.ones(len(animal.body.bones.names))]
    return np.array([np.mean([posed.bones[top] @ heads[top] for top in tops], axis=0)[:3] for posed in poses])


def landmarks(animal, poses):
    """(T, 24, 3)."""
    bones = range(len(animal.body.bones.names))
    return rig_landmarks(
        animal.body, np.array([[p.bones.get(bone, p.root) for bone in bones] for p in poses])
    )


def armature(chains=None, extra=None):
    """In an empty scene. `extra` is given the edit bones."""
    import bpy

    bpy.ops.wm.read_factory_settings(use_empty=True)
    bones = bones_of(chains or dog_chains())
    rig = bpy.data.objects.new("Dog", bpy.data.armatures.new("Dog"))
    bpy.context.scene.collection.objects.link(rig)
    bpy.context.view_layer.objects.active = rig
    bpy.ops.object.mode_set(mode="EDIT")
    for name, parent, head, tip in zip(bones.names, bones.parents, bones.heads, bones.tips, strict=True):
        bone = rig.data.edit_bones.new(name)
        bone.head, bone.tail, bone.use_deform = head, tip, name != "root0"
        if parent >= 0:
            bone.parent, bone.use_connect = rig.data.edit_bones[bones.names[parent]], name[-1] != "0"
    if extra:
        extra(rig.data.edit_bones)
    bpy.ops.object.mode_set(mode="OBJECT")
    return rig


def track(rig, *names):
    """(T, len(names), 3): the bones' heads in the world, over the scene's frames."""
    import bpy

    scene, places = bpy.context.scene, []
    for frame in range(scene.frame_start, scene.frame_end + 1):
        scene.frame_set(frame)
        places.append([rig.matrix_world @ rig.pose.bones[name].head for name in names])
    return np.array(places)
