"""The comb direction of fur: away from the nose along the skin, down the legs and along the tail."""

import numpy as np

from ..geometry.mesh import blurred, directed_edges, geodesic_distances
from ..geometry.vectors import project_onto_plane, scatter_sum, unit

_DOWN = np.array([0.0, 0.0, -1.0])


def nose_distances(points: np.ndarray, triangles: np.ndarray, forward: np.ndarray) -> np.ndarray:
    """Distances from the foremost point of the skin, ignoring small loose parts such as a nose."""
    unvisited = np.zeros(len(points), bool)
    unvisited[triangles] = True
    best = np.full(len(points), np.inf)
    for _ in range(8):
        if unvisited.sum() <= np.isfinite(best).sum():
            break
        ahead = np.where(unvisited, points @ forward, -np.inf)
        distances = geodesic_distances(points, triangles, ahead.argmax(keepdims=True))
        unvisited &= np.isinf(distances)
        best = max(best, distances, key=lambda candidate: np.isfinite(candidate).sum())
    return best


def comb_directions(
    points: np.ndarray, triangles: np.ndarray, normals: np.ndarray, forward: np.ndarray
) -> np.ndarray:
    distances = np.nan_to_num(nose_distances(points, triangles, forward), posinf=0)
    starts, ends = directed_edges(triangles)
    edges = points[ends] - points[starts]
    lengths = np.maximum(np.linalg.norm(edges, axis=1), 1e-20)
    derivatives = (distances[ends] - distances[starts]) / lengths
    gradient = unit(scatter_sum(starts, unit(edges) * derivatives[:, None], len(points)))
    # Paths along edges zigzag. Blur over about 3% of the body, however fine the mesh.
    iterations = int(
        np.clip((0.03 * np.ptp(points, axis=0).max() / max(np.median(lengths), 1e-20)) ** 2, 1, 30)
    )
    flow = blurred(gradient, triangles, iterations) + 0.3 * _DOWN - 0.15 * forward + (1e-4, 0, 0)
    return unit(project_onto_plane(flow, normals))
