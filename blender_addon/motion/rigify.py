"""Rigify rigs: their animator's controls stand in for the skeleton, and the legs are keyed through IK."""

import re

import bpy
import numpy as np

from neuralpets_core.motion.bones import Bones, RigMap
from neuralpets_core.motion.figure import LEG_NAMES

from ..scene.access import armature_of, pose_of

_NAME = re.compile(r"(?:ORG-)?(.*?)((?:[._-][LR])?(?:\.\d+)?)")
_MECHANISM = ("ORG-", "MCH-", "DEF-", "VIS_")


def is_generated(rig: bpy.types.Object) -> bool:
    return armature_of(rig).get("rig_id") is not None and "torso" in armature_of(rig).bones


def sibling(rig: bpy.types.Object, name: str, suffix: str) -> bpy.types.PoseBone | None:
    """The pose bone that Rigify derives from another, as `thigh_ik.L` from `ORG-thigh.L`; or None."""
    match = _NAME.fullmatch(name)
    return pose_of(rig).bones.get(f"{match[1]}{suffix}{match[2]}") if match else None


def _kept_names(rig: bpy.types.Object) -> set[str]:
    bones = armature_of(rig).bones
    limbs = [bone for bone in bones if bone.name.startswith("ORG-") and sibling(rig, bone.name, "_ik_target")]
    kept = {
        each.name
        for limb in limbs
        for each in (limb, *limb.children_recursive)
        if each.name.startswith("ORG-")
    }
    limb_controls = {control.name for name in kept if (control := sibling(rig, name, "_fk"))}
    kept |= {bone.name for bone in bones if "_fk" in bone.name and not bone.name.startswith(_MECHANISM)}
    link = bones.get("MCH-ROT-tail")
    while link is not None:
        link = next(
            (each for each in link.children if not each.name.startswith((*_MECHANISM, "tweak"))), None
        )
        kept |= {link.name} if link else set()
    return (kept - limb_controls) | {"root", "torso", "neck", "head"}


def controls_as_bones(rig: bpy.types.Object, bones: Bones) -> Bones:
    """The torso, spine, neck, head and tail controls, and the legs' original bones, as one plain tree."""
    names = _kept_names(rig)
    kept = [bone for bone, name in enumerate(bones.names) if name in names]
    parents = [next((kept.index(b) for b in bones.lineage(bone)[-2::-1] if b in kept), -1) for bone in kept]
    heads, tips = bones.heads[kept], bones.tips[kept]
    kept_names = tuple(bones.names[bone] for bone in kept)
    deforming = ~np.isin(kept_names, ("root", "torso"))
    # Each deforming bone's skin goes to the kept bone that runs nearest to it.
    spans, offsets = tips - heads, (bones.heads + bones.tips)[:, None] / 2 - heads
    along = np.clip((offsets * spans).sum(axis=-1) / (spans * spans).sum(axis=-1), 0, 1)
    owners = np.where(deforming, np.linalg.norm(offsets - along[..., None] * spans, axis=-1), np.inf).argmin(
        axis=1
    )
    return Bones(
        kept_names,
        tuple(parents),
        heads,
        tips,
        deforming,
        bones.skin,
        owners[bones.skin_bones],
        bones.skin_weights,
    )


def with_own_paws(rig: bpy.types.Object, bones: Bones, rig_map: RigMap) -> RigMap:
    """Rigify's paw begins where its IK chain ends, however high that is."""
    corrected = dict(rig_map)
    for part in LEG_NAMES:
        chain = [bones.index(rig_map[part][0])]
        while len(chain) < 4 and bones.deform_children[chain[-1]]:
            chain.append(bones.deform_children[chain[-1]][0])
        if len(chain) > 2:
            third = bones.names[chain[2]]
            heel = sibling(rig, third, "_heel_ik")
            is_paw_rig = heel and not sibling(rig, third, "_spin_ik") and len(chain) == 4
            corrected[part] = rig_map[part][0], bones.names[chain[3 if is_paw_rig else 2]]
    return corrected
