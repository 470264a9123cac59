"""Plain numpy references for the strand kernels. They work by brute force, in world space and float64."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import correlate1d, map_coordinates

from neuralpets_core.camera import Camera
from neuralpets_core.geometry.mesh import area_normals
from neuralpets_core.geometry.vectors import dot, project_onto_plane, scatter_sum, unit
from neuralpets_core.srgb import linear_from_srgb

from ..strands.pet import StrandPet

_RAYS = 7  # along a pixel's side; odd, so that one goes through its centre
_BLACKMAN_HARRIS = (0.35875, 0.48829, 0.14128, 0.01168)


def smooth_normals(pet: StrandPet, vertices: np.ndarray) -> np.ndarray:
    """By normal id, for a skin whose triangles are the halves (0, 1, 2) and (0, 2, 3) of quads."""
    triangles, ids = pet.skin.triangles, pet.appearance.skin.normal_ids
    quads, quad_ids = (np.hstack([table[::2], table[1::2, 2:]]) for table in (triangles, ids))
    faces = unit(area_normals(vertices.astype(float), triangles).reshape(-1, 2, 3).sum(axis=1))
    corners = vertices[quads].astype(float)
    to_next, to_last = (unit(np.roll(corners, step, axis=1) - corners) for step in (-1, 1))
    weighted = faces[:, None] * np.arccos(dot(to_next, to_last).clip(-1, 1))
    return unit(scatter_sum(quad_ids.ravel(), weighted.reshape(-1, 3), ids.max() + 1))


def _root_frames(pet: StrandPet, vertices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    fur = pet.appearance.fur
    corners = vertices[pet.skin.triangles[fur.root_triangles]].astype(float)
    normals = smooth_normals(pet, vertices)[pet.appearance.skin.normal_ids[fur.root_triangles]]
    normal = unit(np.einsum("nk,nkx->nx", fur.root_weights, normals))
    tangent = unit(project_onto_plane(corners[:, 1] - corners[:, 0], normal))
    axes = np.stack([tangent, np.cross(normal, tangent), normal], axis=1)
    return np.einsum("nk,nkx->nx", fur.root_weights, corners)[:, None], axes


def posed_curves(pet: StrandPet, vertices: np.ndarray) -> np.ndarray:
    """(N, 8, 3): each curve moves rigidly with its root. `vertices` are neither scaled nor mirrored."""
    (rest_roots, rest_axes), (roots, axes) = (
        _root_frames(pet, each) for each in (pet.skin.vertices, vertices)
    )
    return roots + (pet.appearance.fur.points - rest_roots) @ rest_axes.transpose(0, 2, 1) @ axes


def triangle_distances(origins: np.ndarray, directions: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Along rays (..., 3) to triangles (..., 3, 3), either way. Infinite for a miss."""
    offsets = corners.astype(float) - origins[..., None, :]
    volumes = dot(np.cross(np.roll(offsets, -1, -2), np.roll(offsets, -2, -2)), directions[..., None, :])
    with np.errstate(all="ignore"):
        weights = volumes / volumes.sum(axis=-2, keepdims=True)
        distances = dot((weights * offsets).sum(axis=-2), directions)[..., 0]
    return np.where((weights >= 0).all(axis=(-2, -1)), distances, np.inf)


def nearest_hits(origins: np.ndarray, directions: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """For each of (R, 3) rays, the index of the first of (T, 3, 3) triangles that it meets, or -1."""
    distances = triangle_distances(origins[:, None], directions[:, None], triangles)
    distances[distances <= 0] = np.inf
    return np.where(np.isfinite(distances).any(axis=1), distances.argmin(axis=1), -1)


def _segment_distances(
    origins: np.ndarray, directions: np.ndarray, ends: np.ndarray, radii: np.ndarray
) -> np.ndarray:
    """To where the rays pass nearest to the segment's axis, if that is within its radius."""
    start, step = (project_onto_plane(each, directions) for each in (ends[0] - origins, ends[1] - ends[0]))
    along = -dot(start, step) / np.maximum(dot(step, step), 1e-30)
    gap = np.linalg.norm(start + along * step, axis=-1, keepdims=True)
    inside = (along >= 0) & (along <= 1) & (gap < radii[0] + along * (radii[1] - radii[0]))
    return np.where(inside, dot(ends[0] + along * (ends[1] - ends[0]) - origins, directions), np.inf)[..., 0]


@dataclass(frozen=True, eq=False)
class DenseRays:
    """A regular grid of rays over the image and a margin around it."""

    camera: Camera
    margin: int
    origins: np.ndarray
    directions: np.ndarray

    @classmethod
    def of(cls, camera: Camera, margin: int = 3) -> "DenseRays":
        xs, ys = ((np.arange((side + 2 * margin) * _RAYS) + 0.5) for side in (camera.width, camera.height))
        return cls(camera, margin, *camera.rays(np.stack(np.meshgrid(xs, ys), axis=2) / _RAYS - margin))

    def _windows(self, shapes: np.ndarray, radius: float) -> Iterator[tuple[slice, slice]]:
        """The rays that can meet each of (N, K, 3) sets of points."""
        pixels, depths = self.camera.project(shapes)
        scale = 1 if self.camera.orthographic else depths.clip(min=1e-3)[..., None]
        reach = 2 * radius * max(self.camera.focal) / scale
        box = np.hstack([(pixels - reach).min(axis=1), (pixels + reach).max(axis=1)]) + self.margin
        for left, top, right, bottom in (box * _RAYS + (0, 0, 1, 1)).clip(0, 1e6).astype(int).tolist():
            yield slice(top, bottom), slice(left, right)

    def depths(self, triangles: np.ndarray, curves: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """Along the camera's z, to the first surface beyond its near plane. Infinite where there is none."""
        nearest = np.full(self.origins.shape[:2], np.inf)
        cosines = self.directions @ self.camera.world_from_camera[:3, 2]

        def keep_nearer(window: tuple[slice, slice], distances: np.ndarray) -> None:
            depths = distances * cosines[window]
            nearest[window] = np.minimum(nearest[window], np.where(depths > self.camera.near, depths, np.inf))

        for corners, at in zip(triangles, self._windows(triangles, 0), strict=True):
            keep_nearer(at, triangle_distances(self.origins[at], self.directions[at], corners))
        for curve, sizes, at in zip(curves, radii, self._windows(curves, radii.max(initial=0)), strict=True):
            ends, end_radii = (np.stack([each[:-1], each[1:]])[:, :, None, None] for each in (curve, sizes))
            found = _segment_distances(self.origins[at], self.directions[at], ends, end_radii[..., None])
            keep_nearer(at, found.min(axis=0))
        return nearest

    def filtered(self, values: np.ndarray, filter_width: float) -> np.ndarray:
        """Pixels from a value for each ray. Cycles' window reaches `filter_width` to either side."""
        reach = int(filter_width * _RAYS)
        phases = np.pi * np.arange(-reach, reach + 1) / (filter_width * _RAYS)
        window = np.cos(np.outer(phases, range(4))) @ _BLACKMAN_HARRIS
        centres = slice(self.margin * _RAYS + _RAYS // 2, -self.margin * _RAYS, _RAYS)
        rows = correlate1d(values.astype(float), window / window.sum(), axis=0)[centres]
        return correlate1d(rows, window / window.sum(), axis=1)[:, centres]


def sample_texture(texture: np.ndarray, uvs: np.ndarray) -> np.ndarray:
    """Linear albedo and alpha. As in Cycles, bytes are interpolated before they are made linear."""
    at = [uvs[..., 1] * texture.shape[0] - 0.5, uvs[..., 0] * texture.shape[1] - 0.5]
    *colour, alpha = (map_coordinates(texture[..., k] / 255, at, order=1, mode="grid-wrap") for k in range(4))
    return np.stack([*map(linear_from_srgb, colour), alpha], axis=-1)


def cross_sections(curves: np.ndarray, radii: np.ndarray, direction: np.ndarray) -> tuple[np.ndarray, ...]:
    """The middle of each segment, and the area that it shows to light from `direction`."""
    lengths = np.linalg.norm(project_onto_plane(np.diff(curves, axis=1), direction), axis=2)
    middles = (curves[:, 1:] + curves[:, :-1]) / 2
    return middles.reshape(-1, 3), (lengths * (radii[:, 1:] + radii[:, :-1])).ravel()


def disc_beyond(offsets: np.ndarray) -> np.ndarray:
    """The share of a unit disc that lies beyond a line at each offset from its centre."""
    x = offsets.clip(-1, 1)
    return (np.arccos(x) - x * np.sqrt(1 - x * x)) / np.pi
