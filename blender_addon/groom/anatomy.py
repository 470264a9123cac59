"""Initial guesses for a mesh object: the direction that the animal faces, and where its fur is short."""

import bpy
import numpy as np
from mathutils import Vector

from neuralpets_core.geometry.mesh import (
    vertex_normals,
    weld_vertices,
)
from neuralpets_core.groom.anatomy import is_eye_name, name_words, relative_lengths

from ..scene.access import mesh_of
from ..scene.geometry import read_positions
from .settings import rest_from_local, settings_of
from .skin import furry_triangles, group_weights, mesh_triangles, triangle_slots, triangle_tree


def _weights_named(skin: bpy.types.Object, word: str) -> np.ndarray:
    return group_weights(
        mesh_of(skin), {group.index for group in skin.vertex_groups if word in name_words(group.name)}
    )


def forward_direction(skin: bpy.types.Object) -> np.ndarray:
    """Horizontal, from the tail or else the centroid, to the head; -Y where no bone is so named."""
    points = read_positions(mesh_of(skin)) @ rest_from_local(skin).T
    head, tail = _weights_named(skin, "head"), _weights_named(skin, "tail")
    if head.any():
        behind = np.average(points, axis=0, weights=tail if tail.any() else None)
        direction = (np.average(points, axis=0, weights=head) - behind) * (1, 1, 0)
        if np.linalg.norm(direction) > 0.1 * np.ptp(points, axis=0).max():
            return direction / np.linalg.norm(direction)
    return np.array([0.0, -1.0, 0.0])


def _thickness(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """The distance through the body from each vertex, against its normal."""
    size = float(np.ptp(points, axis=0).max())
    tree = triangle_tree(points, triangles)
    inward = -vertex_normals(points, triangles)
    starts = points + 1e-3 * size * inward
    depths = [
        tree.ray_cast(Vector(start), Vector(direction))[3]
        for start, direction in zip(starts, inward, strict=True)
    ]
    return np.array([size if depth is None else depth for depth in depths])


def natural_lengths(skin: bpy.types.Object) -> np.ndarray:
    """Each mesh vertex's relative fur length: short on the face, round the eyes and on thin limbs."""
    all_points = read_positions(mesh_of(skin)) @ rest_from_local(skin).T
    source_vertices, welded = weld_vertices(all_points)
    points, triangles = all_points[source_vertices], welded[mesh_triangles(mesh_of(skin))]
    if not skin.find_armature():  # not known to be an animal
        return np.ones(len(all_points))
    eye_slots = [index for index, slot in enumerate(skin.material_slots) if is_eye_name(slot.name)]
    eyes = triangles[np.isin(triangle_slots(mesh_of(skin)), eye_slots) & ~furry_triangles(skin)]
    tail, forward = _weights_named(skin, "tail")[source_vertices], np.array(settings_of(skin).forward)
    thickness = _thickness(points, triangles)
    return relative_lengths(points, triangles, thickness, tail, np.unique(eyes), forward)[welded]
