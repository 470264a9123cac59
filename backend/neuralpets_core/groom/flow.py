"""Which way fur lies: away from the nose along the skin, so down the legs and out to the tail's tip."""

import numpy as np

from ..geometry.vectors import across, sum_by, unit

_DOWN = np.array([0.0, 0.0, -1.0])


def directed_edges(triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The starts and ends of every edge in both directions, sorted by start."""
    here, there = triangles.ravel().astype(np.int64), np.roll(triangles, 1, axis=1).ravel().astype(np.int64)
    pairs = np.unique(np.concatenate([here << 32 | there, there << 32 | here]))
    return pairs >> 32, pairs & 0xFFFFFFFF


def blurred(values: np.ndarray, triangles: np.ndarray, rounds: int) -> np.ndarray:
    """(V, C) values, averaged with their neighbours' `rounds` times."""
    starts, ends = directed_edges(triangles)
    counts = np.bincount(starts, minlength=len(values))[:, None] + 1
    for _ in range(rounds):
        values = (values + sum_by(starts, values.take(ends, axis=0), len(values))) / counts
    return values


def skin_distances(points: np.ndarray, triangles: np.ndarray, origins: np.ndarray) -> np.ndarray:
    """The shortest way along edges from any of the `origins`; infinite on parts that are not joined."""
    starts, ends = directed_edges(triangles)
    lengths = np.linalg.norm(points[starts] - points[ends], axis=1).astype(np.float64)
    distances = np.full(len(points), np.inf)
    distances[origins] = 0
    changed = distances == 0
    while changed.any():
        front = np.flatnonzero(changed[starts])
        before = distances.copy()
        np.minimum.at(distances, ends[front], before[starts[front]] + lengths[front])
        changed = distances < before
    return distances


def nose_distances(points: np.ndarray, triangles: np.ndarray, forward: np.ndarray) -> np.ndarray:
    """Distances from the foremost point of the skin, passing over small loose parts such as a nose."""
    unvisited = np.zeros(len(points), bool)
    unvisited[triangles] = True
    best = np.full(len(points), np.inf)
    for _ in range(8):
        if unvisited.sum() <= np.isfinite(best).sum():
            break
        ahead = np.where(unvisited, points @ forward, -np.inf)
        distances = skin_distances(points, triangles, ahead.argmax(keepdims=True))
        unvisited &= np.isinf(distances)
        best = max(best, distances, key=lambda found: np.isfinite(found).sum())
    return best


def comb_directions(
    points: np.ndarray, triangles: np.ndarray, normals: np.ndarray, forward: np.ndarray
) -> np.ndarray:
    distances = np.nan_to_num(nose_distances(points, triangles, forward), posinf=0)
    starts, ends = directed_edges(triangles)
    edges = points[ends] - points[starts]
    lengths = np.maximum(np.linalg.norm(edges, axis=1), 1e-20)
    slopes = (distances[ends] - distances[starts]) / lengths
    away = unit(sum_by(starts, unit(edges) * slopes[:, None], len(points)))
    # Paths along edges zigzag. Blur over about 3% of the body, however fine the mesh.
    rounds = int(np.clip((0.03 * np.ptp(points, axis=0).max() / max(np.median(lengths), 1e-20)) ** 2, 1, 30))
    flow = blurred(away, triangles, rounds) + 0.3 * _DOWN - 0.15 * forward + (1e-4, 0, 0)
    return unit(across(flow, normals))
