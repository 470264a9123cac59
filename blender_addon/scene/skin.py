"""The skeleton, and the skin in its rest pose with its weights."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import bpy
import numpy as np
from mathutils.kdtree import KDTree

from neuralpets_core.animal import Skeleton, Skin, SkinPart
from neuralpets_core.errors import PetError
from neuralpets_core.limits import MAX_BONES, MAX_VERTICES

from .access import armature_of, mesh_of
from .geometry import evaluated_mesh, read_array, read_matrices, world_vertices
from .overrides import overriding
from .parts import moved_objects, movers, parenting_constraints, require_skin_objects

_MAX_INFLUENCES = 8
_Weights = tuple[np.ndarray, np.ndarray]  # bone indices and weights, (V, _MAX_INFLUENCES), heaviest first


@contextmanager
def rest_position(rig: bpy.types.Object) -> Iterator[None]:
    """Inside the block, the armature and any that it moves are in their rest pose."""
    with ExitStack() as stack:
        for obj in (rig, *moved_objects(rig)):
            if obj.type == "ARMATURE":
                stack.enter_context(overriding(obj.data, pose_position="REST"))
        yield


def read_skeleton(rig: bpy.types.Object) -> Skeleton:
    bones = armature_of(rig).bones
    if not bones:
        raise PetError(f'The armature "{rig.name}" has no bones. Add some, or choose another armature.')
    if len(bones) > MAX_BONES:
        raise PetError(f'"{rig.name}" has over {MAX_BONES:,} bones. Give each animal an armature of its own.')
    parents = np.array([bones.find(bone.parent.name) if bone.parent else -1 for bone in bones], np.int32)
    rest_from_rig = np.array(rig.evaluated_get(bpy.context.evaluated_depsgraph_get()).matrix_world)
    return Skeleton(tuple(bones.keys()), parents, rest_from_rig, read_matrices(bones, "matrix_local"))


def read_skin(rig: bpy.types.Object) -> Skin:
    parts: list[SkinPart] = []
    pieces = []
    with rest_position(rig):
        depsgraph = bpy.context.evaluated_depsgraph_get()
        for obj in require_skin_objects(rig):
            evaluated = obj.evaluated_get(depsgraph)
            triangles = _triangles(evaluated)
            if len(triangles):
                vertices, first = world_vertices(evaluated), sum(part.vertex_count for part in parts)
                if first + len(vertices) > MAX_VERTICES:
                    raise PetError(
                        f"The animal has over {MAX_VERTICES:,} vertices. Lower its subdivision in viewports."
                    )
                parts.append(SkinPart(obj.name, len(vertices)))
                pieces.append((vertices, triangles + first, *_weights(obj, rig, depsgraph)))
    if not parts:
        raise PetError(f'The meshes that "{rig.name}" moves have no faces. Give the animal a surface.')
    vertices, triangles, indices, weights = (np.concatenate(arrays) for arrays in zip(*pieces, strict=True))
    used = max(1, int((weights > 0).sum(axis=1).max()))
    return Skin(tuple(parts), vertices, triangles, indices[:, :used].copy(), weights[:, :used].copy())


def _triangles(evaluated: bpy.types.Object) -> np.ndarray:
    with evaluated_mesh(evaluated) as mesh:
        triangles = read_array(mesh.loop_triangles, "vertices", (3,), np.int32) if mesh else np.empty((0, 3))
    return triangles[:, ::-1] if evaluated.matrix_world.is_negative else triangles  # normals stay outward


def _weights(
    obj: bpy.types.Object,
    rig: bpy.types.Object,
    depsgraph: bpy.types.Depsgraph,
    visited: tuple[bpy.types.Object, ...] = (),
) -> _Weights:
    """From vertex groups, else from the object's parent bone, else from the mesh that deforms it."""
    evaluated = obj.evaluated_get(depsgraph)
    vertices = world_vertices(evaluated)
    indices = np.zeros((len(vertices), _MAX_INFLUENCES), np.int32)
    weights = np.zeros((len(vertices), _MAX_INFLUENCES), np.float32)
    parent_bone = _parent_bone(obj, rig)
    for carrier in (target for target in movers(obj) if target.type == "ARMATURE" and parent_bone < 0):
        parent_bone = max(parent_bone, _parent_bone(carrier, rig))
    if parent_bone >= 0:
        indices[:, 0], weights[:, 0] = parent_bone, 1
    if obj.type == "MESH" and _is_skinned(obj, rig):
        _fill_from_groups(evaluated, rig, indices, weights)
    elif parent_bone < 0 and (source := _deforming_mesh(obj, visited)):
        targets = world_vertices(source.evaluated_get(depsgraph))
        if len(targets):
            nearest = _nearest(targets, vertices)
            indices, weights = _weights(source, rig, depsgraph, (*visited, obj))
            return indices[nearest], weights[nearest]
    return indices, weights


def _is_skinned(obj: bpy.types.Object, rig: bpy.types.Object) -> bool:
    by_modifier = any(
        isinstance(modifier, bpy.types.ArmatureModifier) and modifier.object == rig
        for modifier in obj.modifiers
    )
    return by_modifier or (obj.parent == rig and obj.parent_type == "ARMATURE")


def _deforming_mesh(obj: bpy.types.Object, visited: tuple[bpy.types.Object, ...]) -> bpy.types.Object | None:
    rigid_parent = obj.parent if obj.parent_type == "OBJECT" else None
    meshes = [target for target in movers(obj) if target.type == "MESH" and target not in visited]
    if rigid_parent in meshes:
        meshes.remove(rigid_parent)  # it stays in the list if it deforms the object too
    return next(iter(meshes), None)


def _parent_bone(obj: bpy.types.Object | None, rig: bpy.types.Object) -> int:
    while obj is not None and obj != rig:
        if obj.parent == rig and obj.parent_type == "BONE":
            return armature_of(rig).bones.find(obj.parent_bone)
        for constraint in parenting_constraints(obj):
            for link in getattr(constraint, "targets", (constraint,)):
                if getattr(link, "target", None) == rig and (subtarget := getattr(link, "subtarget", "")):
                    return armature_of(rig).bones.find(subtarget)
        obj = obj.parent
    return -1


def _fill_from_groups(
    evaluated: bpy.types.Object, rig: bpy.types.Object, indices: np.ndarray, weights: np.ndarray
) -> None:
    """As the Armature modifier does: only deforming bones count, and their weights are normalised."""
    deforming = {bone.name: index for index, bone in enumerate(armature_of(rig).bones) if bone.use_deform}
    bones = {
        group.index: deforming[group.name] for group in evaluated.vertex_groups if group.name in deforming
    }
    for row, vertex in enumerate(mesh_of(evaluated).vertices):
        influences = [(entry.weight, bones[entry.group]) for entry in vertex.groups if entry.group in bones]
        influences = sorted(influences, reverse=True)[:_MAX_INFLUENCES]
        total = sum(weight for weight, _ in influences)
        if total > 1e-4:
            weights[row, : len(influences)] = [weight / total for weight, _ in influences]
            indices[row, : len(influences)] = [bone for _, bone in influences]


def _nearest(targets: np.ndarray, points: np.ndarray) -> list[int]:
    tree = KDTree(len(targets))
    for index, target in enumerate(targets.tolist()):
        tree.insert(target, index)
    tree.balance()
    return [tree.find(point)[1] for point in points.tolist()]
