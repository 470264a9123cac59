"""A skin prepared for fur, as plain arrays. "Rest space" is the world as it was when the fur was added."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..geometry.mesh import area_normals, dual_basis, vertex_normals
from ..geometry.vectors import project_onto_plane, unit
from .flow import comb_directions


@dataclass(frozen=True, eq=False)
class CoatSamples:
    """Points on a skin, by triangle and barycentric coordinates."""

    triangles: np.ndarray  # (S,)
    barycentrics: np.ndarray  # (S, 3)

    def interpolate_corners(self, values: np.ndarray) -> np.ndarray:
        """Interpolate (T, 3, ...) values."""
        return np.einsum("sk,sk...->s...", self.barycentrics, values[self.triangles])


@dataclass(frozen=True, eq=False)
class PosedCoat:
    """The coat's vertices in one pose, with unit normals and unit comb directions tangent to the skin."""

    points: np.ndarray
    normals: np.ndarray
    combs: np.ndarray
    scale: float = 1.0  # how much the object has grown since the fur was added


@dataclass(frozen=True, eq=False)
class Coat:
    """Vertices are welded, so that a mesh of disconnected faces grows fur as one smooth skin."""

    source_vertices: np.ndarray  # (V,) each vertex's index in the unwelded mesh
    points: np.ndarray  # (V, 3) float32, rest space
    triangles: np.ndarray  # (T, 3)
    uvs: np.ndarray  # (T, 3, 2) in the fur's own map
    furry: np.ndarray  # (T,) bool
    lengths: np.ndarray  # (V,) 0 to 1
    densities: np.ndarray  # (V,) 0 to 1
    forward: np.ndarray  # (3,) the direction that the animal faces

    @cached_property
    def size(self) -> float:
        return float(np.ptp(self.points, axis=0).max())

    @cached_property
    def areas(self) -> np.ndarray:
        return np.linalg.norm(area_normals(self.points, self.triangles), axis=1)

    @cached_property
    def rest(self) -> PosedCoat:
        return self.posed(self.points)

    @cached_property
    def _comb_in_edges(self) -> tuple[np.ndarray, np.ndarray]:
        """Two neighbours of each vertex, and its comb direction in the basis of the edges to them."""
        by_area = self.triangles[np.argsort(self.areas)]
        corners = np.stack([np.roll(by_area, -shift, axis=1) for shift in range(3)], 1).reshape(-1, 3)
        neighbours = np.arange(len(self.points)).repeat(2).reshape(-1, 2)
        neighbours[corners[:, 0]] = corners[:, 1:]  # the last one written, the largest triangle, stays
        normals = vertex_normals(self.points, self.triangles)
        edges = project_onto_plane(self.points[neighbours] - self.points[:, None], normals[:, None])
        combs = comb_directions(self.points, self.triangles, normals, self.forward)
        return neighbours, np.einsum("vik,vi->vk", dual_basis(edges), combs).astype(np.float32)

    def posed(self, points: np.ndarray, scale: float = 1.0) -> PosedCoat:
        """The tangent frames at `points`, (V, 3). A negative `scale` says that the pose is a mirror image."""
        neighbours, coordinates = self._comb_in_edges
        normals = vertex_normals(points, self.triangles) * (-1 if scale < 0 else 1)
        combs = np.einsum("vk,vki->vi", coordinates, points.take(neighbours, axis=0) - points[:, None])
        return PosedCoat(points, normals, unit(project_onto_plane(combs, normals)), abs(scale))

    def interpolate(self, samples: CoatSamples, values: np.ndarray) -> np.ndarray:
        """Interpolate per-vertex `values`."""
        return np.einsum("sk,sk...->s...", samples.barycentrics, values[self.triangles[samples.triangles]])

    def sample_surface(
        self, count: int, random: np.random.Generator, weight: np.ndarray | float = 1.0
    ) -> CoatSamples:
        """`count` stratified samples of the furry area, with a `weight` for each triangle."""
        cumulative = np.cumsum(self.areas * self.furry * weight, dtype=np.float64)
        count = count if cumulative[-1] > 0 else 0
        picks = (np.arange(count) + random.random(count)) / max(count, 1) * cumulative[-1]
        triangles = np.searchsorted(cumulative, picks, side="right").clip(max=len(cumulative) - 1)
        return CoatSamples(triangles, random.dirichlet((1, 1, 1), count).astype(np.float32))
