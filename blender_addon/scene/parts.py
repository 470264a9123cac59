"""Which objects make up the animal: those that move with its armature all the time, and are seen."""

from collections.abc import Iterable

import bpy

from neuralpets_core.errors import PetError

from .access import curves_of, pose_of
from .layers import rendered_objects, scene_objects
from .switches import is_animated, keyed_curves

SURFACE_TYPES = {"MESH", "CURVE", "SURFACE", "FONT"}
_PARENTING_CONSTRAINTS = {"CHILD_OF", "COPY_LOCATION", "COPY_TRANSFORMS", "ARMATURE"}
# Modifiers that move vertices and keep their number, with the property that names their target.
DEFORMERS = {
    "ARMATURE": "object",
    "HOOK": "object",
    "LATTICE": "object",
    "MESH_DEFORM": "object",
    "SURFACE_DEFORM": "target",
}
_FULL_INFLUENCE = 0.75  # two constraints that blend into each other add up to at least this


def constraint_targets(constraint: bpy.types.Constraint) -> list[bpy.types.Object]:
    targets = [entry.target for entry in getattr(constraint, "targets", ())]
    targets += [getattr(constraint, name, None) for name in ("target", "pole_target")]
    return [target for target in targets if target is not None]


def parenting_constraints(obj: bpy.types.Object) -> list[bpy.types.Constraint]:
    """An armature may be attached by its root bone. One that follows on some axes only is not attached."""
    constraints = list(obj.constraints)
    if obj.type == "ARMATURE" and obj.pose:
        roots = [bone for bone in pose_of(obj).bones if bone.parent is None]
        constraints += roots[0].constraints if len(roots) == 1 else ()
    return [
        constraint
        for constraint in constraints
        if constraint.type in _PARENTING_CONSTRAINTS
        and all(getattr(constraint, f"use_{axis}", True) for axis in "xyz")
    ]


def _deformer_targets(obj: bpy.types.Object) -> list[bpy.types.Object]:
    targets = (getattr(each, DEFORMERS[each.type]) for each in obj.modifiers if each.type in DEFORMERS)
    return [target for target in targets if target is not None]


def _permanent_movers(obj: bpy.types.Object) -> list[bpy.types.Object]:
    targets = [obj.parent, curves_of(obj).surface if obj.type == "CURVES" else None, *_deformer_targets(obj)]
    return [target for target in targets if target is not None]


def movers(candidate: bpy.types.Object) -> list[bpy.types.Object]:
    """The objects that move or deform `candidate` directly in this frame."""
    active = (each for each in parenting_constraints(candidate) if each.enabled and each.influence > 0)
    return _permanent_movers(candidate) + [target for each in active for target in constraint_targets(each)]


def _held_range(obj: bpy.types.Object, holders: set[bpy.types.Object]) -> tuple[float, float]:
    """The least and the most influence that `holders` have on it by constraints, over its keys."""
    constraints = [c for c in parenting_constraints(obj) if not holders.isdisjoint(constraint_targets(c))]
    curves = {
        (constraint, name): keyed_curves(obj, constraint.path_from_id(name))
        for constraint in constraints
        for name in ("influence", "enabled", "mute")
    }
    frames = {key.co.x for found in curves.values() for curve in found for key in curve.keyframe_points}

    def value(constraint: bpy.types.Constraint, name: str, frame: float) -> float:
        found = curves[constraint, name]
        return min(curve.evaluate(frame) for curve in found) if found else float(getattr(constraint, name))

    def influence(constraint: bpy.types.Constraint, frame: float) -> float:
        by_mute = bool(curves[constraint, "mute"])
        enabled = 1 - value(constraint, "mute", frame) if by_mute else value(constraint, "enabled", frame)
        return enabled * value(constraint, "influence", frame)

    sums = [sum(influence(constraint, frame) for constraint in constraints) for frame in frames or {0.0}]
    return min(sums), max(sums)


def _followers(rig: bpy.types.Object) -> tuple[set[bpy.types.Object], set[bpy.types.Object]]:
    """The objects that always move with the armature, and those that constraints only aim at them."""
    dependents: dict[bpy.types.Object, set[bpy.types.Object]] = {}
    for obj in scene_objects():
        constrained_to = (
            target for each in parenting_constraints(obj) for target in constraint_targets(each)
        )
        for target in (*_permanent_movers(obj), *constrained_to):
            dependents.setdefault(target, set()).add(obj)
    moved, refused, pending = {rig}, set(), [rig]
    while pending:
        for obj in dependents.get(pending.pop(), set()) - moved:
            if not moved.isdisjoint(_permanent_movers(obj)) or _held_range(obj, moved)[0] >= _FULL_INFLUENCE:
                moved.add(obj)
                pending.append(obj)
            else:
                refused.add(obj)
    return moved, refused - moved


def _by_name(objects: Iterable[bpy.types.Object]) -> list[bpy.types.Object]:
    return sorted(objects, key=lambda obj: obj.name)


def moved_objects(rig: bpy.types.Object) -> list[bpy.types.Object]:
    """Every object that the armature moves, directly or through others, sorted by name."""
    return _by_name(_followers(rig)[0] - {rig})


def props(rig: bpy.types.Object) -> list[bpy.types.Object]:
    """The objects that the animal holds for only part of the time."""
    moved, refused = _followers(rig)
    return _by_name(obj for obj in refused if _held_range(obj, moved)[1] > 0)


def moved_surfaces(rig: bpy.types.Object) -> list[bpy.types.Object]:
    return [obj for obj in moved_objects(rig) if obj.type in SURFACE_TYPES]


def is_only_volume(obj: bpy.types.Object) -> bool:
    """Whether it has materials, and they all have a volume and no surface, as a box of fog has."""
    trees = [slot.material and slot.material.node_tree for slot in obj.material_slots]
    outputs = [tree and tree.get_output_node("CYCLES") for tree in trees]
    return bool(outputs) and all(
        output and output.inputs["Volume"].is_linked and not output.inputs["Surface"].is_linked
        for output in outputs
    )


def _is_deformed(obj: bpy.types.Object) -> bool:
    return bool(_deformer_targets(obj)) or obj.parent_type == "ARMATURE"


def _is_helper(obj: bpy.types.Object) -> bool:
    """Such as a shadow catcher under the feet, a light blocker, or a card in front of a following camera."""
    if obj.type not in SURFACE_TYPES or obj.particle_systems:
        return False
    if not (obj.visible_camera or is_animated(obj, "visible_camera")) or is_only_volume(obj):
        return True
    ancestor = obj.parent
    while ancestor and ancestor.type not in ("CAMERA", "LIGHT"):
        ancestor = ancestor.parent
    return not _is_deformed(obj) and bool(ancestor or obj.is_holdout or obj.is_shadow_catcher)


def animal_objects(rig: bpy.types.Object) -> list[bpy.types.Object]:
    """The moved objects without the helpers that ride on the rig. What fur grows on is no helper."""
    moved = moved_objects(rig)
    hair_surfaces = {curves_of(obj).surface for obj in moved if obj.type == "CURVES"}
    return [obj for obj in moved if obj in hair_surfaces or not _is_helper(obj)]


def rigid_helpers(rig: bpy.types.Object) -> list[bpy.types.Object]:
    """The helpers that light or shade the animal as the set does. A deformed one lies in its skin."""
    animal = set(animal_objects(rig))
    return [obj for obj in moved_objects(rig) if obj not in animal and not _is_deformed(obj)]


def skin_objects(rig: bpy.types.Object) -> list[bpy.types.Object]:
    """The animal's rendered surfaces. If none of them is deformed, also those that its fur grows on."""
    animal, rendered = animal_objects(rig), rendered_objects()
    skins = {obj for obj in animal if obj.type in SURFACE_TYPES and obj in rendered}
    if not any(map(_is_deformed, skins)):
        hair_surfaces = {curves_of(obj).surface for obj in animal if obj.type == "CURVES" and obj in rendered}
        skins |= {obj for obj in animal if obj in hair_surfaces}
    return _by_name(skins)


def require_skin_objects(rig: bpy.types.Object) -> list[bpy.types.Object]:
    skins = skin_objects(rig)
    if not skins:
        raise PetError(
            f'The armature "{rig.name}" moves no mesh that is rendered. Parent the animal to it '
            "(Ctrl+P, With Automatic Weights), and check that the mesh is not disabled in renders."
        )
    return skins
