"""Blinks on shape keys, which need an action of their own."""

import re

import bpy
import numpy as np

from .. import versions
from ..scene.access import mesh_of
from ..scene.parts import moved_objects
from .keys import key_values

_MARK = "neuralpets_blinks"
_BLINK = re.compile(r"blink|eyes?[\W_]*(clos|shut)|(closed?|shut)[\W_]*eye", re.IGNORECASE)
_SIDED = re.compile(r"(?i:left|right)|(^|[\W_])[LRlr]($|[\W_])|[a-z][LR]$")


def key_blinks(
    rig: bpy.types.Object, name: str, blinks: np.ndarray | None, first_frame: int
) -> list[bpy.types.Action]:
    """Replaces the blinks of an earlier bake. Shape keys that the user animates or drives are left alone."""
    actions = []
    meshes = (mesh_of(each) for each in moved_objects(rig) if each.type == "MESH")
    for keys in {mesh.shape_keys for mesh in meshes if mesh.shape_keys and not mesh.shape_keys.library}:
        animation = keys.animation_data
        if animation and animation.action and not animation.action.get(_MARK):
            continue
        driven = {driver.data_path for driver in animation.drivers} if animation else set()
        blocks = [
            b for b in keys.key_blocks if _BLINK.search(b.name) and b.path_from_id("value") not in driven
        ]
        blocks = [block for block in blocks if not _SIDED.search(block.name)][:1] or blocks
        if animation and animation.action:
            versions.assign_action(keys, None)
            for block in blocks:
                block.value = 0.0
        if blinks is None or not blinks.any() or not blocks or (animation and animation.nla_tracks):
            continue
        actions.append(versions.new_action(keys, f"{name} Blinks"))
        actions[-1][_MARK] = True
        for block in blocks:
            key_values(keys, block.path_from_id("value"), 0, "", blinks.clip(0, 1), first_frame)
    return actions
