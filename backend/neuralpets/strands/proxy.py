"""A coarse copy of the animal, with its fur as solid. Its vertices are the probes of ambient light."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from neuralpets_core.geometry.mesh import area_normals, vertex_normals, weld_vertices
from neuralpets_core.geometry.vectors import project_onto_plane, scatter_sum, unit

from .bvh import build_bvh, spatial_order

_PROBES = 448
_CANDIDATES = 12_000
_NORMAL_WEIGHT = 0.025  # the distance that counts as much as a radian, so thin parts keep both sides
_LIFT = 0.004  # of a probe above the proxy


@dataclass(frozen=True, eq=False)
class Proxy:
    faces: np.ndarray  # (P, 3) vertices of the skin: a probe lies at the first, and turns with all three
    normals: np.ndarray  # (P, 3) in the frame of that triangle
    thickness: np.ndarray  # (P,) of the fur that counts as solid
    reach: np.ndarray  # (P,) how far from a probe the skin and fur that it stands for extend
    triangles: np.ndarray  # (N, 3) probes, in spatial order
    albedo: np.ndarray  # (N, 3)
    rest_areas: np.ndarray  # (P,) of the triangles around each probe, in the rest pose
    vertex_probes: np.ndarray  # (V, 4) int32
    vertex_weights: np.ndarray  # (V, 4) float32

    def frames(self, vertices: np.ndarray, handedness: float) -> np.ndarray:
        """(P, 4, 3): position on the skin, tangent, bitangent and normal, for posed `vertices`."""
        corners = vertices[self.faces]
        axes = _face_axes(corners, handedness)
        normals = unit(np.einsum("pk,pkx->px", self.normals, axes))
        tangents = unit(project_onto_plane(axes[:, 0], normals))
        return np.stack([corners[:, 0], tangents, np.cross(normals, tangents), normals], axis=1)

    def lifted(self, frames: np.ndarray) -> np.ndarray:
        return frames[:, 0] + frames[:, 3] * self.thickness[:, None]

    def areas(self, points: np.ndarray) -> np.ndarray:
        areas = np.linalg.norm(area_normals(points, self.triangles), axis=1)
        return np.bincount(self.triangles.ravel(), areas.repeat(3), len(points)) + 1e-9

    def traced(self, vertices: np.ndarray, handedness: float) -> tuple[np.ndarray, np.ndarray]:
        """The kernels' (P, 4, 4) probes, and the tree of the triangles that their rays meet."""
        frames = self.frames(vertices, handedness)
        points = self.lifted(frames)
        probes = np.zeros((len(frames), 4, 4), np.float32)
        probes[..., :3] = frames
        probes[:, 0, :3] = points + frames[:, 3] * (0.5 * self.thickness[:, None] + _LIFT)
        probes[:, 0, 3] = np.clip(self.rest_areas / self.areas(points), 0.25, 4)
        # One-sided, so that a probe inside another part of the animal does not darken the skin near it.
        corners = points[self.triangles[:, ::-1] if handedness < 0 else self.triangles]
        return probes, build_bvh(corners, self.albedo, np.zeros(3), one_sided=True)


def _face_axes(corners: np.ndarray, handedness: float) -> np.ndarray:
    first = unit(corners[:, 1] - corners[:, 0])
    second = unit(project_onto_plane(corners[:, 2] - corners[:, 0], first))
    return np.stack([first, second, handedness * np.cross(first, second)], axis=1)


def _farthest_points(points: np.ndarray, count: int) -> np.ndarray:
    chosen, distances, lengths = [0], np.full(len(points), np.inf), np.square(points).sum(axis=1)
    while len(chosen) < count:
        np.minimum(distances, lengths - 2 * points @ points[chosen[-1]] + lengths[chosen[-1]], out=distances)
        if distances.max() < 1e-7:
            break
        chosen.append(int(distances.argmax()))
    return np.array(chosen)


def _largest_faces(vertices: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """(V, 3): the largest triangle at each vertex, starting from that vertex."""
    order = np.linalg.norm(area_normals(vertices, triangles), axis=1).argsort()
    turned = np.stack([np.roll(triangles[order], -k, axis=1) for k in range(3)], axis=1).reshape(-1, 3)
    faces = np.zeros((len(vertices), 3), np.int64)
    faces[turned[:, 0]] = turned
    return faces


def build_proxy(
    vertices: np.ndarray,
    triangles: np.ndarray,
    solid: np.ndarray,
    thickness: np.ndarray,
    reach: np.ndarray,
    albedo: np.ndarray,
) -> Proxy:
    """`solid` (T,) leaves out hair cards. The fur's `thickness` and `reach`, and `albedo`, are per vertex."""
    body = triangles[solid] if solid.any() else triangles
    kept, welded = weld_vertices(vertices)
    normals = vertex_normals(vertices[kept], welded[body])[welded]
    used = np.unique(body)
    places = np.hstack([vertices, _NORMAL_WEIGHT * normals]).astype(np.float64)
    candidates = used[:: len(used) // _CANDIDATES + 1]
    chosen = candidates[_farthest_points(places[candidates], _PROBES)]
    distances, nearest = KDTree(places[chosen]).query(places, 5)
    weights = 1 / (distances[:, :4] + 0.01) - 1 / (distances[:, 4:] + 0.01) + 1e-6 * (np.arange(4) == 0)
    clusters, count = nearest[:, 0], len(chosen)

    def cluster_mean(values: np.ndarray) -> np.ndarray:
        return scatter_sum(clusters[used], values[used], count) / np.bincount(clusters[used])[:, None]

    coarse = clusters[body] if solid.any() else np.empty((0, 3), np.int64)
    coarse = coarse[(coarse != np.roll(coarse, 1, axis=1)).all(axis=1)]
    lowest_first = (coarse.argmin(axis=1)[:, None] + np.arange(3)) % 3
    coarse = np.unique(np.take_along_axis(coarse, lowest_first, axis=1), axis=0)
    coarse = coarse[spatial_order(vertices[chosen][coarse].mean(axis=1))]
    extent = np.zeros(count)
    np.maximum.at(extent, clusters, np.linalg.norm(vertices - vertices[chosen][clusters], axis=1) / 2 + reach)
    faces = _largest_faces(vertices, body)[chosen]
    smooth = unit(cluster_mean(normals) + 0.1 * normals[chosen])
    local = np.einsum("pkx,px->pk", _face_axes(vertices[faces], 1), smooth)
    local[np.abs(local[:, 1:]).max(axis=1) < 0.1] = 0, 0, 1  # two-sided sheets have no smooth normal
    proxy = Proxy(
        faces,
        local.astype(np.float32),
        cluster_mean(thickness[:, None])[:, 0].astype(np.float32),
        extent.astype(np.float32),
        coarse,
        cluster_mean(albedo)[coarse].mean(axis=1).astype(np.float32),
        np.ones(count),
        nearest[:, :4].clip(max=count - 1).astype(np.int32),
        (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32),
    )
    return replace(proxy, rest_areas=proxy.areas(proxy.lifted(proxy.frames(vertices, 1))))
