"""Normals, welding, smoothing and distances on triangle meshes."""

import numpy as np

from .vectors import dot, scatter_sum, unit


def area_normals(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Each triangle's normal, as long as its area."""
    first, second, third = (points.take(corner, axis=0) for corner in triangles.T)
    return np.cross(second - first, third - first) / 2


def vertex_normals(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Unit normals, weighted by area."""
    return unit(
        scatter_sum(triangles.ravel(), area_normals(points, triangles).repeat(3, axis=0), len(points))
    )


def weld_vertices(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Merge coincident points. Returns the indices of those kept, and each point's index among them."""
    keys = np.round(points / max(float(np.ptp(points, axis=0).max()) * 1e-6, 1e-30)).astype(np.int64)
    _, kept, welded = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return kept, welded.ravel()


def dual_basis(edges: np.ndarray) -> np.ndarray:
    """(N, 3, 2) maps from a vector to its least-squares coordinates in each pair of `edges` (N, 2, 3)."""
    first, second = edges[:, 0].astype(np.float64), edges[:, 1].astype(np.float64)
    normal = np.cross(first, second)
    duals = np.stack([np.cross(second, normal), np.cross(normal, first)], -1)
    return duals / np.maximum(dot(normal, normal), 1e-60)[..., None]


def directed_edges(triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The starts and ends of every edge in both directions, sorted by start."""
    starts, ends = triangles.ravel().astype(np.int64), np.roll(triangles, 1, axis=1).ravel().astype(np.int64)
    pairs = np.unique(np.concatenate([starts << 32 | ends, ends << 32 | starts]))
    return pairs >> 32, pairs & 0xFFFFFFFF


def blurred(values: np.ndarray, triangles: np.ndarray, iterations: int) -> np.ndarray:
    """Laplacian smoothing of per-vertex values (V, C)."""
    starts, ends = directed_edges(triangles)
    counts = np.bincount(starts, minlength=len(values))[:, None] + 1
    for _ in range(iterations):
        values = (values + scatter_sum(starts, values.take(ends, axis=0), len(values))) / counts
    return values


def geodesic_distances(points: np.ndarray, triangles: np.ndarray, origins: np.ndarray) -> np.ndarray:
    """The shortest path along edges from any of the `origins`; infinite on disconnected parts."""
    starts, ends = directed_edges(triangles)
    lengths = np.linalg.norm(points[starts] - points[ends], axis=1).astype(np.float64)
    distances = np.full(len(points), np.inf)
    distances[origins] = 0
    changed = distances == 0
    while changed.any():
        frontier = np.flatnonzero(changed[starts])
        before = distances.copy()
        np.minimum.at(distances, ends[frontier], before[starts[frontier]] + lengths[frontier])
        changed = distances < before
    return distances
