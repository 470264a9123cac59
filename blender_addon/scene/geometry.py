"""Blender's matrices and meshes as numpy arrays."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import bpy
import numpy as np
from mathutils import Matrix

from .access import mesh_of


def read_array(
    items: bpy.types.bpy_prop_collection, name: str, shape: tuple[int, ...] = (), dtype: type = np.float32
) -> np.ndarray:
    """One property of every item in a collection: (len(items), *shape)."""
    values: np.ndarray = np.empty((len(items), *shape), dtype)
    items.foreach_get(name, values.reshape(-1))
    return values


def read_matrices(items: bpy.types.bpy_prop_collection, name: str) -> np.ndarray:
    """(N, 4, 4) float64. Blender stores matrices by columns."""
    return read_array(items, name, (4, 4)).transpose(0, 2, 1).astype(np.float64, order="C")


def transform_points(matrix: Matrix | np.ndarray, points: np.ndarray) -> np.ndarray:
    matrix = np.asarray(matrix, points.dtype)
    transformed = points @ matrix[:3, :3].T
    transformed += matrix[:3, 3]
    return transformed


def read_positions(geometry: bpy.types.Mesh | bpy.types.Curves) -> np.ndarray:
    """(N, 3) float32 in object space, of a mesh or of Hair Curves."""
    positions: Any = geometry.attributes.get("position")  # the stubs' Attribute has no `data`
    return read_array(positions.data, "vector", (3,)) if positions else np.empty((0, 3), np.float32)


@contextmanager
def evaluated_mesh(evaluated: bpy.types.Object) -> Iterator[bpy.types.Mesh | None]:
    """The mesh of an evaluated object: its own if it has one, else a temporary one, or None."""
    if evaluated.type == "MESH":
        yield mesh_of(evaluated)
        return
    try:
        yield evaluated.to_mesh()
    finally:
        evaluated.to_mesh_clear()


def world_vertices(evaluated: bpy.types.Object) -> np.ndarray:
    with evaluated_mesh(evaluated) as mesh:
        positions = read_positions(mesh) if mesh else np.empty((0, 3), np.float32)
    return transform_points(evaluated.matrix_world, positions)
