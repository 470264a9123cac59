"""A texture atlas with a cell for each triangle, for materials that no UV map can hold.

A triangle becomes a right triangle with legs of a whole number of texels, half a texel from the outermost
texel centres, so that bilinear lookups stay in its own texels. Two of them, one turned by half a turn,
fill a rectangle. A triangle far smaller than a texel gets a single one.
"""

from collections.abc import Callable

import numpy as np

_LEGS = np.array(
    [0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024]
)
_BATCH_TEXELS = 1 << 19


def leg_lengths(corners: np.ndarray) -> np.ndarray:
    """(T,) legs for triangles (T, 3, 3) that are measured in texels: by area, and longer for slivers."""
    edges = np.roll(corners, 1, axis=1) - corners
    by_area = np.sqrt(np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1))
    wanted = np.maximum(by_area, np.linalg.norm(edges, axis=2).max(axis=1) / 2)
    return _LEGS[np.searchsorted((_LEGS[1:] + _LEGS[:-1]) / 2, np.nan_to_num(wanted))]


def texel_count(legs: np.ndarray) -> int:
    return int(np.where(legs > 0, (legs + 4) * (legs + 3) // 2, 1).sum())


def bake_atlas(
    legs: np.ndarray, shade: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The texture (H, W, 4) uint8 and the UVs (T, 3, 2).

    `shade(triangles (N,), barycentric weights (P, 3))` returns texels (N, P, 4).
    """
    width = max(int(np.sqrt(texel_count(legs))) + 1, int(legs.max()) + 4)
    bands, uvs, top = [], np.empty((len(legs), 3, 2)), 0
    for leg in np.unique(legs).tolist():
        triangles = np.flatnonzero(legs == leg)
        if leg:
            cell, per_cell = np.array([leg + 4, leg + 3]), 2
            texels = np.argwhere(np.add.outer(np.arange(leg + 3), np.arange(leg + 3)) <= leg + 2)
            along, corners = (texels - 0.5) / leg, np.array([(0, 0), (leg, 0), (0, leg)]) + 0.5
        else:
            cell, per_cell, texels = np.array([1, 1]), 1, np.zeros((1, 2), int)
            along, corners = np.full((1, 2), 1 / 3), np.zeros((3, 2))
        cells, is_turned = np.divmod(np.arange(len(triangles)), per_cell)
        rows, columns = np.divmod(cells, width // cell[0])
        origins = (np.column_stack([columns, rows]) * cell + is_turned[:, None] * (cell - 1))[:, None]
        directions = (1 - 2 * is_turned)[:, None, None]
        uvs[triangles] = origins + directions * corners + (0.5, top + 0.5)
        band = np.full(((rows[-1] + 1) * cell[1], width, 4), 255, np.uint8)
        weights, step = np.column_stack([1 - along.sum(axis=1), along]), max(1, _BATCH_TEXELS // len(texels))
        for batch in (slice(start, start + step) for start in range(0, len(triangles), step)):
            places = origins[batch] + directions[batch] * texels
            band[places[..., 1], places[..., 0]] = shade(triangles[batch], weights)
        bands.append(band)
        top += len(band)
    return np.concatenate(bands), (uvs / (width, top)).astype(np.float32)
