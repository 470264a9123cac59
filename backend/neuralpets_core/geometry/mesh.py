"""Normals of triangle meshes."""

import numpy as np

from .vectors import sum_by, unit


def area_normals(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Each triangle's normal, as long as its area."""
    first, second, third = (points.take(corner, axis=0) for corner in triangles.T)
    return np.cross(second - first, third - first) / 2


def vertex_normals(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Unit normals, weighted by area."""
    return unit(sum_by(triangles.ravel(), area_normals(points, triangles).repeat(3, axis=0), len(points)))
