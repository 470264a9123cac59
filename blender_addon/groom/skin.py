"""Reading a groomed mesh out of Blender, as its modifiers leave it."""

from typing import Any

import numpy as np
from mathutils.bvhtree import BVHTree

from neuralpets_core.errors import PetError
from neuralpets_core.geometry.mesh import weld_vertices
from neuralpets_core.groom.coat import Coat, PosedCoat

from ..scene.geometry import read_array, read_positions, transform_points
from .settings import BALD, rest_from_local, settings_of

FUR_MAP = "Fur Map"


def mesh_triangles(mesh: Any, field: str = "vertices") -> np.ndarray:
    """(T, 3) indices of `vertices` or `loops`."""
    return read_array(mesh.loop_triangles, field, (3,), np.int32)


def triangle_slots(mesh: Any) -> np.ndarray:
    return read_array(mesh.loop_triangles, "material_index", dtype=np.int32)


def triangle_tree(points: np.ndarray, triangles: np.ndarray) -> Any:
    return BVHTree.FromPolygons(points.tolist(), triangles.tolist())


def corner_uvs(mesh: Any, layer: Any) -> np.ndarray:
    return read_array(layer.uv, "vector", (2,))[mesh_triangles(mesh, "loops")]


def group_weights(mesh: Any, groups: set[int]) -> np.ndarray:
    """The summed weight of each vertex in the vertex groups with these indices."""
    sums = np.zeros(len(mesh.vertices), np.float32)
    for index, vertex in enumerate(mesh.vertices if groups else ()):
        for item in vertex.groups:
            if item.group in groups:
                sums[index] += item.weight
    return sums


def _scaling_group(skin: Any, name: str) -> np.ndarray:
    group = skin.vertex_groups.get(name)
    return group_weights(skin.data, {group.index}) if group else np.ones(len(skin.data.vertices), np.float32)


def furry_triangles(skin: Any) -> np.ndarray:
    bald = [bool(slot.material and getattr(slot.material.original, BALD)) for slot in skin.material_slots]
    return ~np.array(bald or [False]).take(triangle_slots(skin.data), mode="clip")


def read_coat(skin: Any) -> Coat:
    """The coat of an evaluated object, in any pose."""
    mesh, settings = skin.data, settings_of(skin)
    if not len(mesh.loop_triangles):
        raise PetError(f'"{skin.name}" has no faces to grow fur on. Choose the mesh of the animal.')
    if FUR_MAP not in mesh.uv_layers or "rest_position" not in mesh.attributes:
        raise PetError(f'"{skin.name}" has lost its "{FUR_MAP}" or its rest position. Press Refit Fur.')
    points = read_array(mesh.attributes["rest_position"].data, "vector", (3,)) @ rest_from_local(skin).T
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


def reread_groups(skin: Any, coat: Coat) -> None:
    """Bring the coat's lengths and densities up to date, which is far quicker than reading it anew."""
    settings = settings_of(skin)
    coat.lengths[:] = _scaling_group(skin, settings.length_group)[coat.source_vertices]
    coat.densities[:] = _scaling_group(skin, settings.density_group)[coat.source_vertices]


def read_posed(skin: Any, coat: Coat) -> PosedCoat:
    """Where the evaluated object has its coat now, in world space."""
    linear = np.array(skin.matrix_world)[:3, :3]
    points = transform_points(skin.matrix_world, read_positions(skin.data).take(coat.source_vertices, axis=0))
    scale = float(np.cbrt(np.linalg.det(linear) / abs(np.linalg.det(rest_from_local(skin)))))
    return coat.posed(points, scale or 1e-9)
