"""The fur's own UV map. Fur needs even scale and no overlaps, which maps made for painting seldom have."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import bpy
import numpy as np

from neuralpets_core.errors import PetError
from neuralpets_core.geometry.mesh import weld_vertices

from ..scene.access import mesh_of
from ..scene.geometry import read_array, read_positions
from .settings import rest_from_local
from .skin import FUR_MAP


@contextmanager
def temporary_object(mesh: bpy.types.Mesh) -> Iterator[bpy.types.Object]:
    """A temporary object for operators: active, and the only one selected. `mesh` is deleted with it."""
    context = bpy.context
    objects = context.view_layer.objects
    active, selected = objects.active, list(objects.selected)
    temporary = bpy.data.objects.new("Fur Temporary", mesh)
    context.scene.collection.objects.link(temporary)
    try:
        for obj in selected:
            obj.select_set(False)
        temporary.select_set(True)
        objects.active = temporary
        yield temporary
    finally:
        bpy.data.objects.remove(temporary)
        bpy.data.meshes.remove(mesh)
        for obj in selected:
            obj.select_set(True)
        objects.active = active


def _unwrapped(skin: bpy.types.Object) -> np.ndarray:
    """A UV for each corner, from a welded copy, so that loose faces do not each become an island."""
    points = read_positions(mesh_of(skin)) @ rest_from_local(skin).T
    source_vertices, welded = weld_vertices(points)
    corners = welded[read_array(mesh_of(skin).loops, "vertex_index", dtype=np.int32)]
    starts = read_array(mesh_of(skin).polygons, "loop_start", dtype=np.int32)
    faces = [face.tolist() for face in np.split(corners, starts[1:])]
    valid = [len(set(face)) == len(face) for face in faces]  # Blender cannot edit a collapsed face
    copy = bpy.data.meshes.new("Fur Temporary")
    unit_points = points[source_vertices] / max(np.ptp(points, axis=0).max(), 1e-30)
    copy.from_pydata(
        unit_points.tolist(), [], [face for face, keep in zip(faces, valid, strict=True) if keep]
    )
    uvs = np.zeros((len(corners), 2), np.float32)
    with temporary_object(copy):
        bpy.ops.object.mode_set(mode="EDIT")
        bpy.ops.mesh.select_all(action="SELECT")
        bpy.ops.uv.smart_project(angle_limit=math.radians(55), island_margin=0.006, correct_aspect=False)
        bpy.ops.object.mode_set(mode="OBJECT")
        if copy.uv_layers:
            uvs[np.repeat(valid, [len(face) for face in faces])] = read_array(
                copy.uv_layers[0].uv, "vector", (2,)
            )
    return uvs


def add_fur_map(skin: bpy.types.Object) -> None:
    """Make or remake the map. The mesh's other maps, and which of them is active, stay as they are."""
    layers = mesh_of(skin).uv_layers
    if FUR_MAP not in layers and layers.new(name=FUR_MAP, do_init=False) is None:
        raise PetError(f'"{skin.name}" has all the UV maps that a mesh can hold. Delete one for the fur.')
    uvs = _unwrapped(skin)
    layers[FUR_MAP].uv.foreach_set("vector", uvs.ravel())
    mesh_of(skin).update()
