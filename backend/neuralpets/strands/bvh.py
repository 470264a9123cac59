"""Builds the bounding volume hierarchy that bvh.h traverses."""

import numpy as np

from neuralpets_core.geometry.vectors import unit

_FAR = 1e18  # where the boxes of missing children lie


def spatial_order(points: np.ndarray) -> np.ndarray:
    """An order in which every aligned run of 8, 16, 32... points is compact: that of a k-d tree."""
    count = len(points)
    size = 1 << max(count - 1, 0).bit_length()
    order = np.minimum(np.arange(size), count)
    padded = np.vstack([points, np.full((1, 3), np.nan, points.dtype)])
    while size > 8:
        used = order[: -(-count // size) * size].reshape(-1, size)
        runs = padded[used]
        longest = (np.fmax.reduce(runs, axis=1) - np.fmin.reduce(runs, axis=1)).argmax(axis=1)
        keys = runs[np.arange(len(runs)), :, longest]
        used[:] = np.take_along_axis(used, keys.argsort(axis=1, kind="stable"), axis=1)  # NaN sorts last
        size //= 2
    return order[:count]


def _in_eights(rows: np.ndarray, fill: float) -> np.ndarray:
    """(N, C) rows as (N / 8, C, 8) lanes."""
    padded = np.full((-(-len(rows) // 8) * 8, rows.shape[1]), fill, np.float32)
    padded[: len(rows)] = rows
    return padded.reshape(-1, 8, rows.shape[1]).transpose(0, 2, 1)


def build_bvh(
    triangles: np.ndarray, albedo: np.ndarray, emission: np.ndarray, one_sided: bool = False
) -> np.ndarray:
    """The int32 table of (N, 3, 3) triangles, which should be in `spatial_order`."""
    header = np.zeros(8, np.int32)
    if not len(triangles):
        return header
    edges = triangles[:, 1:] - triangles[:, :1]
    leaves = _in_eights(np.hstack([triangles[:, 0], edges.reshape(-1, 6)]), 0)
    surfaces = np.zeros((len(triangles), 3, 4), np.float32)
    surfaces[:, 0, :3], surfaces[:, 1, :3] = albedo, emission
    surfaces[:, 2, :3] = unit(np.cross(edges[:, 0], edges[:, 1]))
    first, second, third = triangles.transpose(1, 0, 2)
    low, high = np.minimum(np.minimum(first, second), third), np.maximum(np.maximum(first, second), third)
    levels: list[np.ndarray] = []
    while len(low) > 8:
        starts = np.arange(0, len(low), 8)
        low, high = np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)
        levels.insert(0, _in_eights(np.hstack([low, high]), _FAR))
    nodes = np.full(((8 ** len(levels) - 1) // 7, 6, 8), _FAR, np.float32)
    for depth, level in enumerate(levels):
        nodes[(8**depth - 1) // 7 :][: len(level)] = level
    header[:3] = len(nodes), len(leaves), one_sided
    return np.concatenate([header, *(part.ravel().view(np.int32) for part in (nodes, leaves, surfaces))])
