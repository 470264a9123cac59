"""Reading a groomed mesh out of Blender, as its modifiers leave it."""

import bpy
import numpy as np
from mathutils.bvhtree import BVHTree

from neuralpets_core.errors import PetError
from neuralpets_core.geometry.mesh import weld_vertices
from neuralpets_core.groom.coat import Coat, PosedCoat

from ..scene.access import mesh_of, typed
from ..scene.geometry import read_array, read_positions, transform_points
from .settings import BALD, rest_from_local, settings_of

FUR_MAP = "Fur Map"


def mesh_triangles(mesh: bpy.types.Mesh, field: str = "vertices") -> np.ndarray:
    """(T, 3) indices of `vertices` or `loops`."""
    return read_array(mesh.loop_triangles, field, (3,), np.int32)


def triangle_slots(mesh: bpy.types.Mesh) -> np.ndarray:
    return read_array(mesh.loop_triangles, "material_index", dtype=np.int32)


def triangle_tree(points: np.ndarray, triangles: np.ndarray) -> BVHTree:
    return BVHTree.FromPolygons(points.tolist(), triangles.tolist())


def corner_uvs(mesh: bpy.types.Mesh, layer: bpy.types.MeshUVLoopLayer) -> np.ndarray:
    return read_array(layer.uv, "vector", (2,))[mesh_triangles(mesh, "loops")]


def group_weights(mesh: bpy.types.Mesh, groups: set[int]) -> np.ndarray:
    """The summed weight of each vertex in the vertex groups with these indices."""
    sums = np.zeros(len(mesh.vertices), np.float32)
    for index, vertex in enumerate(mesh.vertices if groups else ()):
        for item in vertex.groups:
            if item.group in groups:
                sums[index] += item.weight
    return sums


def _scaling_group(skin: bpy.types.Object, name: str) -> np.ndarray:
    group = skin.vertex_groups.get(name)
    return (
        group_weights(mesh_of(skin), {group.index})
        if group
        else np.ones(len(mesh_of(skin).vertices), np.float32)
    )


def furry_triangles(skin: bpy.types.Object) -> np.ndarray:
    bald = [bool(slot.material and getattr(slot.material.original, BALD)) for slot in skin.material_slots]
    return ~np.array(bald or [False]).take(triangle_slots(mesh_of(skin)), mode="clip")


def rest_positions(mesh: bpy.types.Mesh) -> np.ndarray:
    attribute = typed(mesh.attributes["rest_position"], bpy.types.FloatVectorAttribute)
    return read_array(attribute.data, "vector", (3,))


def read_coat(skin: bpy.types.Object) -> Coat:
    """The coat of an evaluated object, in any pose."""
    mesh, settings = mesh_of(skin), settings_of(skin)
    if not len(mesh.loop_triangles):
        raise PetError(f'"{skin.name}" has no faces to grow fur on. Choose the mesh of the animal.')
    if FUR_MAP not in mesh.uv_layers or "rest_position" not in mesh.attributes:
        raise PetError(f'"{skin.name}" has lost its "{FUR_MAP}" or its rest position. Press Refit Fur.')
    points = rest_positions(mesh) @ rest_from_local(skin).T
    source_vertices, welded = weld_vertices(points)
    triangles = welded[mesh_triangles(mesh)]
    return Coat(
        source_vertices=source_vertices,
        points=points[source_vertices],
        triangles=triangles,
        uvs=corner_uvs(mesh, mesh.uv_layers[FUR_MAP]),
        furry=furry_triangles(skin),
        lengths=_scaling_group(skin, settings.length_group)[source_vertices],
        densities=_scaling_group(skin, settings.density_group)[source_vertices],
        forward=np.array(settings.forward),
    )


def reread_groups(skin: bpy.types.Object, coat: Coat) -> None:
    """Bring the coat's lengths and densities up to date, which is far quicker than reading it anew."""
    settings = settings_of(skin)
    coat.lengths[:] = _scaling_group(skin, settings.length_group)[coat.source_vertices]
    coat.densities[:] = _scaling_group(skin, settings.density_group)[coat.source_vertices]


def read_posed(skin: bpy.types.Object, coat: Coat) -> PosedCoat:
    """The coat in the evaluated object's pose, in world space."""
    linear = np.array(skin.matrix_world)[:3, :3]
    points = transform_points(
        skin.matrix_world, read_positions(mesh_of(skin)).take(coat.source_vertices, axis=0)
    )
    scale = float(np.cbrt(np.linalg.det(linear) / abs(np.linalg.det(rest_from_local(skin)))))
    return coat.posed(points, scale or 1e-9)
