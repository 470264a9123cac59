"""A skin prepared for fur, as plain arrays. "Rest space" is the world as it was when the fur was added."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..geometry.mesh import area_normals, vertex_normals
from ..geometry.vectors import across, dot, unit
from .flow import comb_directions


@dataclass(frozen=True, eq=False)
class Spots:
    """Places on a skin."""

    triangles: np.ndarray  # (S,)
    weights: np.ndarray  # (S, 3), barycentric

    def of_corners(self, values: np.ndarray) -> np.ndarray:
        """Interpolate (T, 3, ...) values."""
        return np.einsum("sk,sk...->s...", self.weights, values[self.triangles])


@dataclass(frozen=True, eq=False)
class Posed:
    """The coat's vertices in one pose, with unit normals and unit comb directions across them."""

    points: np.ndarray
    normals: np.ndarray
    combs: np.ndarray
    scale: float = 1.0  # how much the object has grown since the fur was added


def weld(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One index per distinct point, and for each point the number of its distinct one."""
    keys = np.round(points / max(float(np.ptp(points, axis=0).max()) * 1e-6, 1e-30)).astype(np.int64)
    _, first, welded = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return first, welded.ravel()


@dataclass(frozen=True, eq=False)
class Coat:
    """Welded, so that a mesh of loose flat faces grows the fur of one smooth skin."""

    sources: np.ndarray  # (V,) the mesh vertex that each vertex stands for
    points: np.ndarray  # (V, 3) float32, rest space
    triangles: np.ndarray  # (T, 3)
    uvs: np.ndarray  # (T, 3, 2) in the fur's own map
    furry: np.ndarray  # (T,) bool
    lengths: np.ndarray  # (V,) 0 to 1
    densities: np.ndarray  # (V,) 0 to 1
    forward: np.ndarray  # (3,) the way the animal faces

    @cached_property
    def size(self) -> float:
        return float(np.ptp(self.points, axis=0).max())

    @cached_property
    def areas(self) -> np.ndarray:
        return np.linalg.norm(area_normals(self.points, self.triangles), axis=1)

    @cached_property
    def rest(self) -> Posed:
        return self.posed(self.points)

    @cached_property
    def _comb_in_edges(self) -> tuple[np.ndarray, np.ndarray]:
        """Two neighbours of each vertex, and the mix of the edges to them that is its comb direction."""
        by_area = self.triangles[np.argsort(self.areas)]
        corners = np.stack([np.roll(by_area, -turn, axis=1) for turn in range(3)], 1).reshape(-1, 3)
        neighbours = np.arange(len(self.points)).repeat(2).reshape(-1, 2)
        neighbours[corners[:, 0]] = corners[:, 1:]  # the last one written, the largest triangle, stays
        normals = vertex_normals(self.points, self.triangles)
        edges = across(self.points[neighbours] - self.points[:, None], normals[:, None])
        combs = comb_directions(self.points, self.triangles, normals, self.forward)
        return neighbours, np.einsum("vik,vi->vk", dual_edges(edges), combs).astype(np.float32)

    def posed(self, points: np.ndarray, scale: float = 1.0) -> Posed:
        """The frames at `points`, (V, 3). A negative `scale` says that the pose is a mirror image."""
        neighbours, mix = self._comb_in_edges
        normals = vertex_normals(points, self.triangles) * (-1 if scale < 0 else 1)
        combs = np.einsum("vk,vki->vi", mix, points.take(neighbours, axis=0) - points[:, None])
        return Posed(points, normals, unit(across(combs, normals)), abs(scale))

    def at(self, spots: Spots, values: np.ndarray) -> np.ndarray:
        """Interpolate per-vertex `values`."""
        return np.einsum("sk,sk...->s...", spots.weights, values[self.triangles[spots.triangles]])

    def scatter(self, count: int, random: np.random.Generator, share: np.ndarray | float = 1.0) -> Spots:
        """`count` spots spread evenly over the furry area, weighted by a `share` for each triangle."""
        running = np.cumsum(self.areas * self.furry * share, dtype=np.float64)
        count = count if running[-1] > 0 else 0
        picks = (np.arange(count) + random.random(count)) / max(count, 1) * running[-1]
        triangles = np.searchsorted(running, picks, side="right").clip(max=len(running) - 1)
        return Spots(triangles, random.dirichlet((1, 1, 1), count).astype(np.float32))


def dual_edges(edges: np.ndarray) -> np.ndarray:
    """For (N, 2, 3) pairs of edges, the (N, 3, 2) maps from a vector to the mix of them nearest to it."""
    first, second = edges[:, 0].astype(np.float64), edges[:, 1].astype(np.float64)
    normal = np.cross(first, second)
    duals = np.stack([np.cross(second, normal), np.cross(normal, first)], -1)
    return duals / np.maximum(dot(normal, normal), 1e-60)[..., None]
