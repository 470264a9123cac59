"""The skeleton, and the skin in its rest pose with its weights."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import bpy
import numpy as np
from mathutils.kdtree import KDTree

from neuralpets_core.animal import Skeleton, Skin, SkinPart
from neuralpets_core.errors import PetError
from neuralpets_core.limits import MAX_BONES, MAX_VERTICES

from .geometry import evaluated_mesh, read_array, read_matrices, world_vertices
from .overrides import overriding
from .parts import moved_objects, movers, require_skin_objects

_MAX_WEIGHTS = 8
_Weights = tuple[np.ndarray, np.ndarray]  # bone indices and weights, (V, _MAX_WEIGHTS), heaviest first


@contextmanager
def rest_position(rig: Any) -> Iterator[None]:
    """Inside the block, the armature and any that it carries stand in their rest pose."""
    with ExitStack() as stack:
        for found in (rig, *moved_objects(rig)):
            if found.type == "ARMATURE":
                stack.enter_context(overriding(found.data, pose_position="REST"))
        yield


def read_skeleton(rig: Any) -> Skeleton:
    bones = rig.data.bones
    if not bones:
        raise PetError(f'The armature "{rig.name}" has no bones. Add some, or choose another armature.')
    if len(bones) > MAX_BONES:
        raise PetError(f'"{rig.name}" has over {MAX_BONES:,} bones. Give each animal an armature of its own.')
    parents = np.array([bones.find(bone.parent.name) if bone.parent else -1 for bone in bones], np.int32)
    rest_from_rig = np.array(rig.evaluated_get(bpy.context.evaluated_depsgraph_get()).matrix_world)
    return Skeleton(tuple(bones.keys()), parents, rest_from_rig, read_matrices(bones, "matrix_local"))


def read_skin(rig: Any) -> Skin:
    parts: list[SkinPart] = []
    pieces = []
    with rest_position(rig):
        graph = bpy.context.evaluated_depsgraph_get()
        for found in require_skin_objects(rig):
            evaluated = found.evaluated_get(graph)
            triangles = _triangles(evaluated)
            if len(triangles):
                vertices, first = world_vertices(evaluated), sum(part.vertex_count for part in parts)
                if first + len(vertices) > MAX_VERTICES:
                    raise PetError(
                        f"The animal has over {MAX_VERTICES:,} vertices. Lower its subdivision in viewports."
                    )
                parts.append(SkinPart(found.name, len(vertices)))
                pieces.append((vertices, triangles + first, *_weights(found, rig, graph)))
    if not parts:
        raise PetError(f'The meshes that "{rig.name}" moves have no faces. Give the animal a surface.')
    vertices, triangles, indices, weights = (np.concatenate(arrays) for arrays in zip(*pieces, strict=True))
    used = max(1, int((weights > 0).sum(axis=1).max()))
    return Skin(tuple(parts), vertices, triangles, indices[:, :used].copy(), weights[:, :used].copy())


def _triangles(evaluated: Any) -> np.ndarray:
    with evaluated_mesh(evaluated) as mesh:
        triangles = read_array(mesh.loop_triangles, "vertices", (3,), np.int32) if mesh else np.empty((0, 3))
    return triangles[:, ::-1] if evaluated.matrix_world.is_negative else triangles  # normals stay outward


def _weights(found: Any, rig: Any, graph: Any, visited: tuple[Any, ...] = ()) -> _Weights:
    """From vertex groups, else from the bone that carries the object, else from the mesh it clings to."""
    evaluated = found.evaluated_get(graph)
    vertices = world_vertices(evaluated)
    indices = np.zeros((len(vertices), _MAX_WEIGHTS), np.int32)
    weights = np.zeros((len(vertices), _MAX_WEIGHTS), np.float32)
    carrier = _carrying_bone(found, rig)
    if carrier >= 0:
        indices[:, 0], weights[:, 0] = carrier, 1
    if found.type == "MESH" and _is_skinned(found, rig):
        _fill_from_groups(evaluated, rig, indices, weights)
    elif carrier < 0 and (source := _clung_to(found, visited)):
        targets = world_vertices(source.evaluated_get(graph))
        if len(targets):
            nearest = _nearest(targets, vertices)
            indices, weights = _weights(source, rig, graph, (*visited, found))
            return indices[nearest], weights[nearest]
    return indices, weights


def _is_skinned(found: Any, rig: Any) -> bool:
    by_modifier = any(modifier.type == "ARMATURE" and modifier.object == rig for modifier in found.modifiers)
    return by_modifier or (found.parent == rig and found.parent_type == "ARMATURE")


def _clung_to(found: Any, visited: tuple[Any, ...]) -> Any:
    rigid_parent = found.parent if found.parent_type == "OBJECT" else None
    meshes = [mover for mover in movers(found) if mover.type == "MESH" and mover not in visited]
    if rigid_parent in meshes:
        meshes.remove(rigid_parent)  # it stays in the list if it deforms the object too
    return next(iter(meshes), None)


def _carrying_bone(found: Any, rig: Any) -> int:
    while found is not None and found != rig:
        if found.parent == rig and found.parent_type == "BONE":
            return rig.data.bones.find(found.parent_bone)
        for constraint in found.constraints:
            for link in getattr(constraint, "targets", (constraint,)):
                if getattr(link, "target", None) == rig and getattr(link, "subtarget", ""):
                    return rig.data.bones.find(link.subtarget)
        found = found.parent
    return -1


def _fill_from_groups(evaluated: Any, rig: Any, indices: np.ndarray, weights: np.ndarray) -> None:
    """As the Armature modifier does: only deforming bones count, and their weights are normalised."""
    deforming = {bone.name: index for index, bone in enumerate(rig.data.bones) if bone.use_deform}
    bones = {
        group.index: deforming[group.name] for group in evaluated.vertex_groups if group.name in deforming
    }
    for row, vertex in enumerate(evaluated.data.vertices):
        pulls = [(entry.weight, bones[entry.group]) for entry in vertex.groups if entry.group in bones]
        pulls = sorted(pulls, reverse=True)[:_MAX_WEIGHTS]
        total = sum(weight for weight, _ in pulls)
        if total > 1e-4:
            weights[row, : len(pulls)] = [weight / total for weight, _ in pulls]
            indices[row, : len(pulls)] = [bone for _, bone in pulls]


def _nearest(targets: np.ndarray, points: np.ndarray) -> list[int]:
    tree: Any = KDTree(len(targets))
    for index, target in enumerate(targets.tolist()):
        tree.insert(target, index)
    tree.balance()
    return [tree.find(point)[1] for point in points.tolist()]
