"""Triangles, edges and adjacency of a quad mesh."""

import numpy as np
from scipy import sparse


def triangle_corners(polygons: np.ndarray) -> np.ndarray:
    """(T, 3) indices into the flattened (F, 4) polygons. A polygon that repeats a vertex is one triangle."""
    corners = (4 * np.arange(len(polygons))[:, None, None] + np.array([(0, 1, 2), (0, 2, 3)])).reshape(-1, 3)
    triangles = polygons.ravel()[corners]
    return corners[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]


def edges(polygons: np.ndarray) -> np.ndarray:
    """(E, 2), each once."""
    pairs = np.sort(np.stack([polygons, np.roll(polygons, 1, axis=1)], axis=-1).reshape(-1, 2), axis=1)
    return np.unique(pairs[pairs[:, 0] != pairs[:, 1]], axis=0)


def neighbour_means(polygons: np.ndarray, count: int) -> sparse.csr_matrix:
    """(V, V): the matrix that averages over each vertex's neighbours."""
    pairs = edges(polygons)
    first, second = np.vstack([pairs, pairs[:, ::-1]]).T
    return sparse.csr_matrix((1 / np.bincount(first)[first], (first, second)), (count, count))
