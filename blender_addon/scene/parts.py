"""Which objects make up the animal."""

from collections.abc import Iterator
from typing import Any

import bpy

from neuralpets_core.errors import PetError

_SURFACE_TYPES = {"MESH", "CURVE", "SURFACE", "FONT"}
_CARRYING_CONSTRAINTS = {"CHILD_OF", "COPY_LOCATION", "COPY_TRANSFORMS", "ARMATURE"}
# Modifiers that move vertices and keep their number, with the property that names the mover.
_DEFORMERS = {
    "ARMATURE": "object",
    "HOOK": "object",
    "LATTICE": "object",
    "MESH_DEFORM": "object",
    "SURFACE_DEFORM": "target",
}


def constraint_targets(constraint: Any) -> list[Any]:
    targets = [entry.target for entry in getattr(constraint, "targets", ())]
    targets += [getattr(constraint, name, None) for name in ("target", "pole_target")]
    return [target for target in targets if target is not None]


def movers(candidate: Any) -> list[Any]:
    """The objects that carry or deform `candidate` directly."""
    found = [candidate.parent, candidate.data.surface if candidate.type == "CURVES" else None]
    for modifier in candidate.modifiers:
        if modifier.type in _DEFORMERS:
            found.append(getattr(modifier, _DEFORMERS[modifier.type]))
    for constraint in candidate.constraints:
        if constraint.type in _CARRYING_CONSTRAINTS and constraint.enabled:
            found += constraint_targets(constraint)
    return [mover for mover in found if mover is not None]


def moved_objects(rig: Any) -> list[Any]:
    """Every object of the scene that the armature moves, directly or through others, by name."""
    followers: dict[Any, list[Any]] = {}
    for candidate in bpy.context.scene.objects:
        for mover in movers(candidate):
            followers.setdefault(mover, []).append(candidate)
    moved, waiting = {rig}, [rig]
    while waiting:
        new = set(followers.get(waiting.pop(), ())) - moved
        moved |= new
        waiting += new
    return sorted(moved - {rig}, key=lambda found: found.name)


def moved_surfaces(rig: Any) -> list[Any]:
    return [found for found in moved_objects(rig) if found.type in _SURFACE_TYPES]


def _rendered_layers(layer: Any) -> Iterator[Any]:
    if not layer.exclude and not layer.collection.hide_render:
        yield layer
        for child in layer.children:
            yield from _rendered_layers(child)


def rendered_objects() -> set[Any]:
    """The objects of the active view layer that a render includes."""
    layers = _rendered_layers(bpy.context.view_layer.layer_collection)
    return {found for layer in layers for found in layer.collection.objects if not found.hide_render}


def skin_objects(rig: Any) -> list[Any]:
    """The rendered surfaces that the armature moves. Cages and bone widgets are none of them."""
    moved, rendered = moved_objects(rig), rendered_objects()
    skins = [found for found in moved if found.type in _SURFACE_TYPES and found in rendered]
    scalps = {found.data.surface for found in moved if found.type == "CURVES" and found in rendered}
    return skins or [found for found in moved if found in scalps]


def require_skin_objects(rig: Any) -> list[Any]:
    skins = skin_objects(rig)
    if not skins:
        raise PetError(
            f'The armature "{rig.name}" moves no mesh that is rendered. Parent the animal to it '
            "(Ctrl+P, With Automatic Weights), and check that the mesh is not disabled in renders."
        )
    return skins


def evaluate_skin_only(rig: Any) -> None:
    """Make the viewport evaluate the skin as a render deforms it, and no fur. For a child Blender."""
    for layer in _rendered_layers(bpy.context.view_layer.layer_collection):
        if layer.collection.hide_viewport:
            layer.collection.hide_viewport = False
    animal = {rig, *moved_objects(rig)}
    for found in bpy.context.scene.objects:
        if found in animal or found.type == "CURVES":
            found.hide_viewport = found.type == "CURVES"
        for modifier in found.modifiers:
            if modifier.type == "PARTICLE_SYSTEM":
                modifier.show_viewport = False
            elif modifier.type in _DEFORMERS and found in animal:
                modifier.show_viewport = modifier.show_render
