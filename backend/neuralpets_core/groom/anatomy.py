"""Guesses from an animal's shape and names: where fur is short, and where none grows."""

import re

import numpy as np

from ..geometry.mesh import area_normals, blurred, geodesic_distances
from ..geometry.vectors import smoothstep
from .flow import nose_distances

_EYE_WORDS = {"eye", "eyeball", "iris", "pupil", "cornea", "sclera"}
_BALD_WORDS = _EYE_WORDS | {
    *("nose", "mouth", "gum", "tongue", "tooth", "teeth", "tusk", "beak", "horn", "antler"),
    *("hoof", "hoove", "claw", "nail", "pad", "whisker", "collar", "saddle", "harness"),
}


def name_words(name: str) -> set[str]:
    words = {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)}
    return words | {word.removesuffix("s") for word in words}


def is_bald_name(name: str) -> bool:
    return bool(name_words(name) & _BALD_WORDS)


def is_eye_name(name: str) -> bool:
    return bool(name_words(name) & _EYE_WORDS)


def relative_lengths(
    points: np.ndarray,
    triangles: np.ndarray,
    thickness: np.ndarray,
    tail_weights: np.ndarray,
    eye_vertices: np.ndarray,
    forward: np.ndarray,
) -> np.ndarray:
    """From 0 to 1 at each vertex of a welded skin: short on the face, round the eyes and on thin limbs."""
    size = float(np.ptp(points, axis=0).max())
    areas = np.linalg.norm(area_normals(points, triangles), axis=1)
    thickness = thickness.clip(max=0.2 * size)
    # The trunk's thickness: what the thickest third of the skin exceeds.
    by_thickness = np.argsort(thickness[triangles].mean(1))
    trunk = by_thickness[np.searchsorted(np.cumsum(areas[by_thickness]), 0.66 * areas.sum())]
    limbs = 0.15 + 0.85 * smoothstep(0.1, 0.9, thickness / max(thickness[triangles[trunk]].mean(), 1e-20))
    lengths = np.maximum(limbs, tail_weights.clip(0, 1))
    lengths = blurred(lengths[:, None], triangles, int(np.clip(len(points) // 1500, 1, 12)))[:, 0]

    from_nose = nose_distances(points, triangles, forward)
    lengths = np.minimum(lengths, 0.12 + 0.88 * smoothstep(0.06 * size, 0.34 * size, from_nose))
    from_eyes = geodesic_distances(points, triangles, eye_vertices)
    return np.minimum(lengths, 0.08 + 0.92 * smoothstep(0, 0.08 * size, from_eyes))
