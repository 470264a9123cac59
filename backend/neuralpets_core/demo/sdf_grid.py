"""A signed distance field on a grid, with smooth union, subtraction and meshing."""

from itertools import product

import numpy as np

from ..body.sdf import Point, RoundCone, smooth_union


class SdfGrid:
    """Symmetric about x = 0: shapes are given for the left side (+X) and appear on both."""

    def __init__(self, low: Point, high: Point, cell: float) -> None:
        self._cell = cell
        self._axes = [np.arange(a, b, cell, dtype=np.float32) for a, b in zip(low, high, strict=True)]
        self._distances = np.ones([len(axis) for axis in self._axes], np.float32)

    def add(self, cone: RoundCone, carve: bool = False) -> None:
        ends = np.array([cone.start[:3], cone.end[:3]])
        margin = max(cone.radii) * max(cone.squash) + 2 * cone.blend + 3 * self._cell
        spans = zip(self._axes, ends.min(axis=0) - margin, ends.max(axis=0) + margin, strict=True)
        box = tuple(slice(*np.searchsorted(axis, (low, high))) for axis, low, high in spans)
        grid = np.meshgrid(*(axis[span] for axis, span in zip(self._axes, box, strict=True)), indexing="ij")
        sign = -1 if carve else 1
        shape = cone.distance(np.stack(grid, -1))
        self._distances[box] = sign * smooth_union(sign * self._distances[box], shape, cone.blend)

    def surface(self) -> tuple[np.ndarray, np.ndarray]:
        """Points and outward quads, by surface nets: a point in each cell that the surface crosses."""
        distances = np.concatenate([self._distances[:0:-1], self._distances])
        inside = distances < 0
        cells = np.array(distances.shape) - 1
        quads, crossings = [], []
        for axis, step in enumerate(np.eye(3, dtype=int)):
            starts = np.argwhere(np.diff(inside, axis=axis))
            near, far = distances[tuple(starts.T)], distances[tuple((starts + step).T)]
            crossings.append(starts + step * (near / (near - far))[:, None])
            u, v = np.roll(step, 1), np.roll(step, 2)
            around = [starts - a * u - b * v for a, b in product((1, 0), repeat=2)]
            quad = np.stack([np.ravel_multi_index(tuple(around[i].T), cells) for i in (0, 2, 3, 1)], 1)
            quads.append(np.where((near < 0)[:, None], quad, quad[:, ::-1]))
        _, corners = np.unique(np.concatenate(quads).ravel(), return_inverse=True)
        sums = np.stack([np.bincount(corners, column.repeat(4)) for column in np.concatenate(crossings).T], 1)
        origin = (-self._axes[0][-1], self._axes[1][0], self._axes[2][0])
        return origin + self._cell * sums / np.bincount(corners)[:, None], corners.reshape(-1, 4)
