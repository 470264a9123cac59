"""Triangles to pixels, in numpy. Pixel centres are at +0.5."""

from dataclasses import dataclass

import numpy as np

from .mesh import vertex_normals
from .vectors import unit

_BATCH_PIXELS = 2_000_000  # candidate pixels


def expand_counts(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each index repeated `counts` times, and the position of each repeat within its run."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - np.repeat(counts.cumsum() - counts, counts)


@dataclass(frozen=True, eq=False)
class Fragments:
    """The nearest triangle at each covered pixel."""

    pixels: np.ndarray  # (N,) indices into the flattened image
    triangles: np.ndarray  # (N,)
    barycentrics: np.ndarray  # (N, 3)

    def __getitem__(self, rows: np.ndarray) -> "Fragments":
        return Fragments(self.pixels[rows], self.triangles[rows], self.barycentrics.take(rows, axis=0))

    def blend(self, corners: np.ndarray) -> np.ndarray:
        """Interpolate values (T, 3, C) at the triangles' corners to (N, C)."""
        return np.einsum(
            "nk,nkc->nc", self.barycentrics, corners.astype(np.float32).take(self.triangles, axis=0)
        )


def _covered_pixels(
    corners: np.ndarray, low: np.ndarray, sizes: np.ndarray, width: int
) -> tuple[np.ndarray, ...]:
    owners, offsets = expand_counts(sizes.prod(axis=1))
    y, x = np.divmod(offsets, sizes[owners, 0])
    (bx, by), (cx, cy) = (corners[:, 1] - corners[:, 0]).T, (corners[:, 2] - corners[:, 0]).T
    area = bx * cy - by * cx
    inverse = np.array([cy, -cx, -by, bx]) / np.where(np.abs(area) < 1e-9, 1e-9, area)
    start = (low + 0.5 - corners[:, 0]).T
    a, b, c, d, left, top = np.vstack([inverse, start]).astype(np.float32).take(owners, axis=1)
    dx, dy = left + x.astype(np.float32), top + y.astype(np.float32)
    u, v = a * dx + b * dy, c * dx + d * dy
    inside = np.flatnonzero((u >= -1e-5) & (v >= -1e-5) & (u + v <= 1 + 1e-5))
    owners, u, v = owners[inside], u[inside], v[inside]
    return (
        (low[owners, 1] + y[inside]) * width + low[owners, 0] + x[inside],
        owners,
        np.column_stack([1 - u - v, u, v]),
    )


def rasterise(corners: np.ndarray, width: int, height: int, depths: np.ndarray | None = None) -> Fragments:
    """`corners` (T, 3, 2) in pixels, and their `depths` (T, 3) for a depth test.

    Without `depths`, a pixel has a fragment for every triangle that covers it, in the triangles' order.
    """
    low = np.ceil(corners.min(axis=1) - 0.5).clip(0, (width, height)).astype(int)
    sizes = np.ceil(corners.max(axis=1) - 0.5).clip(0, (width, height)).astype(int) - low
    batches = sizes.prod(axis=1).cumsum() // _BATCH_PIXELS
    parts = []
    for batch in np.split(np.arange(len(corners)), np.flatnonzero(np.diff(batches)) + 1):
        pixels, owners, barycentrics = _covered_pixels(corners[batch], low[batch], sizes[batch], width)
        parts.append((pixels, batch[owners], barycentrics))
    pixels, owners, barycentrics = map(np.concatenate, zip(*parts, strict=True))
    if depths is not None:
        depth, nearest = (barycentrics * depths[owners]).sum(axis=1), np.full(width * height, np.inf)
        np.minimum.at(nearest, pixels, depth)
        front = depth <= nearest[pixels]
        pixels, owners, barycentrics = pixels[front], owners[front], barycentrics[front]
    return Fragments(pixels, owners, barycentrics)


def clay(normals: np.ndarray) -> np.ndarray:
    """Untextured shading from 0 to 1, for a camera that looks along +Y."""
    return (
        0.3 + 0.55 * (normals @ unit(np.array([-0.4, -0.6, 0.7]))).clip(0) + 0.15 * (-normals[:, 1]).clip(0)
    )


def clay_render(
    vertices: np.ndarray, triangles: np.ndarray, yaw: float, width: int, height: int
) -> np.ndarray:
    """An untextured orthographic image (H, W, 3) of an upright mesh. At a `yaw` of 0 it faces the camera."""
    cos, sin = np.cos(yaw), np.sin(yaw)
    view_points = vertices @ np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
    view_points -= (view_points.min(axis=0) + view_points.max(axis=0)) / 2
    scale = 0.94 * min(width / np.ptp(vertices[:, 1]), height / np.ptp(vertices[:, 2]))
    pixels = view_points[:, ::2] * (scale, -scale) + (width / 2, height / 2)
    fragments = rasterise(pixels[triangles], width, height, view_points[triangles, 1])
    image = np.full((height * width, 3), 255, np.uint8)
    light = clay(unit(fragments.blend(vertex_normals(view_points, triangles)[triangles])))
    image[fragments.pixels] = light[:, None] * (235, 215, 190)
    return image.reshape(height, width, 3)
