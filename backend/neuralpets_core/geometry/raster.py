"""Triangles to pixels, in numpy. Pixel centres are at +0.5."""

from dataclasses import dataclass

import numpy as np

from .mesh import vertex_normals
from .vectors import unit

_BATCH = 2_000_000  # candidate pixels


def expand_counts(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each index repeated `counts` times, and a number from zero for each repeat."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - np.repeat(counts.cumsum() - counts, counts)


@dataclass(frozen=True, eq=False)
class Fragments:
    """The nearest triangle at each covered pixel."""

    pixels: np.ndarray  # (N,) in the flattened picture
    triangles: np.ndarray  # (N,)
    shares: np.ndarray  # (N, 3) of its corners

    def __getitem__(self, rows: np.ndarray) -> "Fragments":
        return Fragments(self.pixels[rows], self.triangles[rows], self.shares.take(rows, axis=0))

    def blend(self, corners: np.ndarray) -> np.ndarray:
        """(N, C) from values (T, 3, C) at the triangles' corners."""
        return np.einsum("nk,nkc->nc", self.shares, corners.astype(np.float32).take(self.triangles, axis=0))


def _covered(corners: np.ndarray, low: np.ndarray, sizes: np.ndarray, width: int) -> tuple[np.ndarray, ...]:
    owners, numbers = expand_counts(sizes.prod(axis=1))
    y, x = np.divmod(numbers, sizes[owners, 0])
    (bx, by), (cx, cy) = (corners[:, 1] - corners[:, 0]).T, (corners[:, 2] - corners[:, 0]).T
    area = bx * cy - by * cx
    inverse = np.array([cy, -cx, -by, bx]) / np.where(np.abs(area) < 1e-9, 1e-9, area)
    start = (low + 0.5 - corners[:, 0]).T
    a, b, c, d, left, top = np.vstack([inverse, start]).astype(np.float32).take(owners, axis=1)
    across, down = left + x.astype(np.float32), top + y.astype(np.float32)
    u, v = a * across + b * down, c * across + d * down
    inside = np.flatnonzero((u >= -1e-5) & (v >= -1e-5) & (u + v <= 1 + 1e-5))
    owners, u, v = owners[inside], u[inside], v[inside]
    return (
        (low[owners, 1] + y[inside]) * width + low[owners, 0] + x[inside],
        owners,
        np.column_stack([1 - u - v, u, v]),
    )


def rasterise(corners: np.ndarray, width: int, height: int, depths: np.ndarray | None = None) -> Fragments:
    """`corners` (T, 3, 2) in pixels, and their `depths` (T, 3) if triangles may overlap."""
    low = np.ceil(corners.min(axis=1) - 0.5).clip(0, (width, height)).astype(int)
    sizes = np.ceil(corners.max(axis=1) - 0.5).clip(0, (width, height)).astype(int) - low
    batches = sizes.prod(axis=1).cumsum() // _BATCH
    parts = []
    for batch in np.split(np.arange(len(corners)), np.flatnonzero(np.diff(batches)) + 1):
        pixels, owners, shares = _covered(corners[batch], low[batch], sizes[batch], width)
        parts.append((pixels, batch[owners], shares))
    pixels, owners, shares = map(np.concatenate, zip(*parts, strict=True))
    if depths is not None:
        depth, nearest = (shares * depths[owners]).sum(axis=1), np.full(width * height, np.inf)
        np.minimum.at(nearest, pixels, depth)
        front = depth <= nearest[pixels]
        pixels, owners, shares = pixels[front], owners[front], shares[front]
    return Fragments(pixels, owners, shares)


def clay(normals: np.ndarray) -> np.ndarray:
    """Brightness from 0 to 1, for a camera that looks along +Y."""
    return (
        0.3 + 0.55 * (normals @ unit(np.array([-0.4, -0.6, 0.7]))).clip(0) + 0.15 * (-normals[:, 1]).clip(0)
    )


def clay_render(
    vertices: np.ndarray, triangles: np.ndarray, turn: float, width: int, height: int
) -> np.ndarray:
    """A clay picture (H, W, 3) of an upright mesh, turned about Z from facing the camera."""
    cos, sin = np.cos(turn), np.sin(turn)
    seen = vertices @ np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
    seen -= (seen.min(axis=0) + seen.max(axis=0)) / 2
    scale = 0.94 * min(width / np.ptp(vertices[:, 1]), height / np.ptp(vertices[:, 2]))
    pixels = seen[:, ::2] * (scale, -scale) + (width / 2, height / 2)
    found = rasterise(pixels[triangles], width, height, seen[triangles, 1])
    picture = np.full((height * width, 3), 255, np.uint8)
    light = clay(unit(found.blend(vertex_normals(seen, triangles)[triangles])))
    picture[found.pixels] = light[:, None] * (235, 215, 190)
    return picture.reshape(height, width, 3)
