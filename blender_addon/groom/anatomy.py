"""First guesses from an animal's shape and names: which way it faces, where fur is short, where none is."""

import re
from typing import Any

import numpy as np
from mathutils import Vector

from neuralpets_core.geometry.mesh import (
    area_normals,
    blurred,
    geodesic_distances,
    vertex_normals,
    weld_vertices,
)
from neuralpets_core.geometry.vectors import smoothstep
from neuralpets_core.groom.flow import nose_distances

from ..scene.geometry import read_positions
from .settings import rest_from_local, settings_of
from .skin import furry_triangles, group_weights, mesh_triangles, triangle_slots, triangle_tree

_EYE_WORDS = {"eye", "eyeball", "iris", "pupil", "cornea", "sclera"}
_BALD_WORDS = _EYE_WORDS | {
    *("nose", "mouth", "gum", "tongue", "tooth", "teeth", "tusk", "beak", "horn", "antler"),
    *("hoof", "hoove", "claw", "nail", "pad", "whisker", "collar", "saddle", "harness"),
}


def _words(name: str) -> set[str]:
    words = {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)}
    return words | {word.removesuffix("s") for word in words}


def sounds_bald(name: str) -> bool:
    return bool(_words(name) & _BALD_WORDS)


def _weights_named(skin: Any, word: str) -> np.ndarray:
    return group_weights(
        skin.data, {group.index for group in skin.vertex_groups if word in _words(group.name)}
    )


def facing(skin: Any) -> np.ndarray:
    """The level direction from the tail, or else the middle, to the head; -Y where no bone is so named."""
    points = read_positions(skin.data) @ rest_from_local(skin).T
    head, tail = _weights_named(skin, "head"), _weights_named(skin, "tail")
    if head.any():
        behind = np.average(points, axis=0, weights=tail if tail.any() else None)
        way = (np.average(points, axis=0, weights=head) - behind) * (1, 1, 0)
        if np.linalg.norm(way) > 0.1 * np.ptp(points, axis=0).max():
            return way / np.linalg.norm(way)
    return np.array([0.0, -1.0, 0.0])


def _thickness(points: np.ndarray, triangles: np.ndarray, size: float) -> np.ndarray:
    """How far it is through the body under each vertex."""
    tree = triangle_tree(points, triangles)
    inward = -vertex_normals(points, triangles)
    starts = points + 1e-3 * size * inward
    depths = [tree.ray_cast(Vector(start), Vector(way))[3] for start, way in zip(starts, inward, strict=True)]
    return np.array([size if depth is None else depth for depth in depths])


def natural_lengths(skin: Any) -> np.ndarray:
    """Each mesh vertex's share of the length: short on the face, round the eyes and on thin limbs."""
    all_points = read_positions(skin.data) @ rest_from_local(skin).T
    sources, welded = weld_vertices(all_points)
    points, triangles = all_points[sources], welded[mesh_triangles(skin.data)]
    if not skin.find_armature():  # not known to be an animal
        return np.ones(len(all_points))
    size = float(np.ptp(points, axis=0).max())
    areas = np.linalg.norm(area_normals(points, triangles), axis=1)
    thickness = _thickness(points, triangles, size).clip(max=0.2 * size)
    # The trunk's thickness: what the thickest third of the skin exceeds.
    by_thickness = np.argsort(thickness[triangles].mean(1))
    middle = by_thickness[np.searchsorted(np.cumsum(areas[by_thickness]), 0.66 * areas.sum())]
    limbs = 0.15 + 0.85 * smoothstep(0.1, 0.9, thickness / max(thickness[triangles[middle]].mean(), 1e-20))
    lengths = np.maximum(limbs, _weights_named(skin, "tail")[sources].clip(0, 1))
    lengths = blurred(lengths[:, None], triangles, int(np.clip(len(points) // 1500, 1, 12)))[:, 0]

    from_nose = nose_distances(points, triangles, np.array(settings_of(skin).forward))
    lengths = np.minimum(lengths, 0.12 + 0.88 * smoothstep(0.06 * size, 0.34 * size, from_nose))
    eye_slots = [index for index, slot in enumerate(skin.material_slots) if _words(slot.name) & _EYE_WORDS]
    eyes = triangles[np.isin(triangle_slots(skin.data), eye_slots) & ~furry_triangles(skin)]
    from_eyes = geodesic_distances(points, triangles, np.unique(eyes))
    return np.minimum(lengths, 0.08 + 0.92 * smoothstep(0, 0.08 * size, from_eyes))[welded]
