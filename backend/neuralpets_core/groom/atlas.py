"""The texels of the fur's UV map as points on the skin, and the images that the shells read."""

import numpy as np

from ..geometry.mesh import dual_basis
from ..geometry.raster import rasterise
from .coat import Coat, CoatSamples
from .wetness import WetnessMask

SIZE = 512
_GUTTER = 5  # texels past an island's edge, as far as a clump pulls


def _cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def _barycentric(corners: np.ndarray, positions: np.ndarray) -> np.ndarray:
    first, second, offsets = (
        corners[:, 1] - corners[:, 0],
        corners[:, 2] - corners[:, 0],
        positions - corners[:, 0],
    )
    area = _cross(first, second)
    u, v = _cross(offsets, second) / area, _cross(first, offsets) / area
    return np.stack([1 - u - v, u, v], 1)


def _texel_triangles(corners: np.ndarray, triangles: np.ndarray, size: int) -> np.ndarray:
    """Which of `triangles` covers each texel's centre, or -1. `corners` are in texels."""
    owners = np.full((size, size), -1)
    x, y = corners[triangles].mean(1).astype(int).clip(0, size - 1).T
    owners[y, x] = triangles  # an island smaller than a texel still gets one
    fragments = rasterise(corners[triangles], size, size)
    owners.flat[fragments.pixels] = triangles[fragments.triangles]
    return owners


def _dilated(owners: np.ndarray) -> np.ndarray:
    for _ in range(_GUTTER):
        padded = np.pad(owners, 1, constant_values=-1)
        for neighbours in (padded[1:-1, 2:], padded[1:-1, :-2], padded[2:, 1:-1], padded[:-2, 1:-1]):
            owners = np.where(owners < 0, neighbours, owners)
    return owners


class Atlas:
    def __init__(self, coat: Coat, size: int = SIZE) -> None:
        self.size = size
        uv_edges = coat.uvs[:, 1:] - coat.uvs[:, :1]
        uv_areas = np.abs(_cross(uv_edges[:, 0], uv_edges[:, 1])) / 2
        corners = coat.uvs.astype(np.float64) * size
        owners = _dilated(
            _texel_triangles(corners, np.flatnonzero(coat.furry & (uv_areas > 1e-13)), size)
        ).ravel()
        self._texels = np.flatnonzero(owners >= 0)
        triangles = owners[self._texels]
        positions = np.stack([self._texels % size, self._texels // size], 1) + 0.5
        barycentrics = _barycentric(corners[triangles], positions).astype(np.float32)
        # Positions extrapolate into the gutter, so that clumps continue there. Colours are clamped.
        self.points = coat.interpolate(CoatSamples(triangles, barycentrics), coat.points)
        self.samples = CoatSamples(
            triangles, barycentrics.clip(0) / barycentrics.clip(0).sum(1, keepdims=True)
        )
        self.uv_per_length = float(np.sqrt(uv_areas.sum() / max(coat.areas.sum(), 1e-30))) or 1.0

        self._uvs = (positions / size).astype(np.float32)
        edges = coat.points[coat.triangles[:, 1:]] - coat.points[coat.triangles[:, :1]]
        self._uv_from_rest = (dual_basis(edges) @ uv_edges).astype(np.float32)[triangles]
        x, y = (coat.uvs * size).astype(int).clip(0, size - 1).reshape(-1, 2).T
        self._vertex_texels = np.zeros(len(coat.points), int)
        self._vertex_texels[coat.triangles.ravel()] = y * size + x

    def image(self, values: np.ndarray) -> np.ndarray:
        """(size, size, 4) from four values at each of `points`."""
        image = np.zeros((self.size**2, 4), np.float32)
        image[self._texels] = values
        return image.reshape(self.size, self.size, 4)

    def mask_image(self, mask: WetnessMask) -> np.ndarray:
        """The paper's mask texture. A clump's centre is given in the UVs of the texel's own island."""
        centres = self._uvs + np.einsum("pi,pik->pk", mask.centres - self.points, self._uv_from_rest)
        return self.image(np.column_stack([centres, mask.radii * self.uv_per_length, mask.wetness]))

    def at_vertices(self, image: np.ndarray) -> np.ndarray:
        return image.reshape(-1, 4)[self._vertex_texels]
