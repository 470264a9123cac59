"""Which objects make up the animal."""

from collections.abc import Iterator

import bpy

from neuralpets_core.errors import PetError

from .access import curves_of, present

_SURFACE_TYPES = {"MESH", "CURVE", "SURFACE", "FONT"}
_PARENTING_CONSTRAINTS = {"CHILD_OF", "COPY_LOCATION", "COPY_TRANSFORMS", "ARMATURE"}
# Modifiers that move vertices and keep their number, with the property that names their target.
_DEFORMERS = {
    "ARMATURE": "object",
    "HOOK": "object",
    "LATTICE": "object",
    "MESH_DEFORM": "object",
    "SURFACE_DEFORM": "target",
}


def constraint_targets(constraint: bpy.types.Constraint) -> list[bpy.types.Object]:
    targets = [entry.target for entry in getattr(constraint, "targets", ())]
    targets += [getattr(constraint, name, None) for name in ("target", "pole_target")]
    return [target for target in targets if target is not None]


def movers(candidate: bpy.types.Object) -> list[bpy.types.Object]:
    """The objects that move or deform `candidate` directly."""
    targets = [candidate.parent, curves_of(candidate).surface if candidate.type == "CURVES" else None]
    for modifier in candidate.modifiers:
        if modifier.type in _DEFORMERS:
            targets.append(getattr(modifier, _DEFORMERS[modifier.type]))
    for constraint in candidate.constraints:
        if constraint.type in _PARENTING_CONSTRAINTS and constraint.enabled:
            targets += constraint_targets(constraint)
    return [target for target in targets if target is not None]


def moved_objects(rig: bpy.types.Object) -> list[bpy.types.Object]:
    """Every object of the scene that the armature moves, directly or through others, sorted by name."""
    dependents: dict[bpy.types.Object, list[bpy.types.Object]] = {}
    for candidate in bpy.context.scene.objects:
        for target in movers(candidate):
            dependents.setdefault(target, []).append(candidate)
    moved, pending = {rig}, [rig]
    while pending:
        new = set(dependents.get(pending.pop(), ())) - moved
        moved |= new
        pending += new
    return sorted(moved - {rig}, key=lambda obj: obj.name)


def moved_surfaces(rig: bpy.types.Object) -> list[bpy.types.Object]:
    return [obj for obj in moved_objects(rig) if obj.type in _SURFACE_TYPES]


def rendered_layers(layer: bpy.types.LayerCollection) -> Iterator[bpy.types.LayerCollection]:
    if not layer.exclude and not present(layer.collection).hide_render:
        yield layer
        for child in layer.children:
            yield from rendered_layers(child)


def rendered_objects() -> set[bpy.types.Object]:
    """The objects of the active view layer that a render includes."""
    layers = rendered_layers(present(bpy.context.view_layer.layer_collection))
    return {obj for layer in layers for obj in present(layer.collection).objects if not obj.hide_render}


def skin_objects(rig: bpy.types.Object) -> list[bpy.types.Object]:
    """The rendered surfaces that the armature moves. That leaves out cages and bone widgets."""
    moved, rendered = moved_objects(rig), rendered_objects()
    skins = [obj for obj in moved if obj.type in _SURFACE_TYPES and obj in rendered]
    hair_surfaces = {curves_of(obj).surface for obj in moved if obj.type == "CURVES" and obj in rendered}
    return skins or [obj for obj in moved if obj in hair_surfaces]


def require_skin_objects(rig: bpy.types.Object) -> list[bpy.types.Object]:
    skins = skin_objects(rig)
    if not skins:
        raise PetError(
            f'The armature "{rig.name}" moves no mesh that is rendered. Parent the animal to it '
            "(Ctrl+P, With Automatic Weights), and check that the mesh is not disabled in renders."
        )
    return skins


def evaluate_skin_only(rig: bpy.types.Object) -> None:
    """Make the viewport evaluate the skin as a render deforms it, and no fur. For a child Blender."""
    for layer in rendered_layers(present(bpy.context.view_layer.layer_collection)):
        if present(layer.collection).hide_viewport:
            present(layer.collection).hide_viewport = False
    animal = {rig, *moved_objects(rig)}
    for obj in bpy.context.scene.objects:
        if obj in animal or obj.type == "CURVES":
            obj.hide_viewport = obj.type == "CURVES"
        for modifier in obj.modifiers:
            if modifier.type == "PARTICLE_SYSTEM":
                modifier.show_viewport = False
            elif modifier.type in _DEFORMERS and obj in animal:
                modifier.show_viewport = modifier.show_render
