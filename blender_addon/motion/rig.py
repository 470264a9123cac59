"""Reads an armature as `Bones`, and keeps the user's bone map on it."""

from dataclasses import replace

import bpy
import numpy as np

from neuralpets_core.errors import PetError
from neuralpets_core.motion.anatomy import find_map
from neuralpets_core.motion.bones import PARTS, Bones, RigMap
from neuralpets_core.motion.figure import LEG_NAMES
from neuralpets_core.motion.rig_measures import Quadruped, measure_body

from ..scene.access import armature_of
from ..scene.geometry import read_array, transform_points
from ..scene.parts import skin_objects
from ..scene.skin import read_skeleton, read_skin
from . import rigify

MAP_PROPERTY = "neuralpets_motion_map"


def stored_map(rig: bpy.types.Object) -> RigMap:
    """The parts that the user has set, finished or not. It is a custom property, so no add-on is needed."""
    stored = rig.get(MAP_PROPERTY, {})
    return {part: (stored[part]["first"], stored[part]["last"]) for part in PARTS if part in stored}


def store_map(rig: bpy.types.Object, rig_map: RigMap) -> None:
    rig[MAP_PROPERTY] = {part: {"first": first, "last": last} for part, (first, last) in rig_map.items()}


def detect_map(rig: bpy.types.Object, bones: Bones | None = None) -> RigMap:
    bones = bones or read_bones(rig)
    found = find_map(bones)
    return rigify.with_own_paws(rig, bones, found) if rigify.is_generated(rig) else found


def read_body(rig: bpy.types.Object, corrections: RigMap | None = None) -> Quadruped:
    """The stored map and `corrections` win over detection. A part with no bones named stays still."""
    bones = read_bones(rig)
    chosen = stored_map(rig) | (corrections or {})
    if not chosen.keys() >= set(PARTS):
        try:
            chosen = detect_map(rig, bones) | chosen
        except PetError:
            if not chosen.keys() >= set(LEG_NAMES):
                raise
    return measure_body(bones, {part: (a or b, b or a) for part, (a, b) in chosen.items() if a or b})


def read_bones(rig: bpy.types.Object) -> Bones:
    skeleton, data = read_skeleton(rig), armature_of(rig).bones
    heads, tails = (
        transform_points(skeleton.rest_from_rig, read_array(data, end, (3,))).astype(float)
        for end in ("head_local", "tail_local")
    )
    deforming = np.array([bone.use_deform for bone in data])
    bones = Bones(skeleton.names, tuple(skeleton.parents.tolist()), heads, tails, deforming)
    if skin_objects(rig):
        skin = read_skin(rig)
        weighted = skin.bone_weights[:, 0] > 0
        if weighted.any():
            deforming = np.isin(np.arange(len(data)), skin.bone_indices[skin.bone_weights > 0.1])
            bones = replace(
                bones,
                deforming=deforming,
                skin=skin.vertices[weighted].astype(float),
                skin_bones=skin.bone_indices[weighted],
                skin_weights=skin.bone_weights[weighted],
            )
    return rigify.controls_as_bones(rig, bones) if rigify.is_generated(rig) else _with_inferred_tips(bones)


def _with_inferred_tips(bones: Bones) -> Bones:
    """glTF and FBX store no bone tails, so an importer's can point anywhere. Children and skin tell."""
    tips = bones.tips.copy()
    for bone, head in enumerate(bones.heads):
        children = bones.deform_children[bone] or [
            each for each, parent in enumerate(bones.parents) if parent == bone
        ]
        skin = bones.skin_of([bone])
        if len(children) == 1:
            tips[bone] = bones.heads[children[0]]
        elif len(skin) and not children:
            along = (skin - head) @ (skin.mean(axis=0) - head)
            end = skin[along >= 0.85 * along.max()].mean(axis=0)
            if np.linalg.norm(end - tips[bone]) > 0.35 * np.linalg.norm(end - head):
                tips[bone] = end
    return replace(bones, tips=tips)
