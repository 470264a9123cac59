"""The skin as the kernels read it: triangles that face outwards, their shading points, and their textures."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from neuralpets_core.appearance import SkinMaterial
from neuralpets_core.geometry.mesh import area_normals, weld_vertices
from neuralpets_core.geometry.vectors import dot, scatter_sum, unit
from neuralpets_core.srgb import linear_from_srgb

from ..kernels.layout import CLOSED_OPACITY

TRIANGLE = np.dtype(
    [
        ("vertices", "i4", 3),
        ("first_node", "i4"),
        ("normals", "i4", 3),
        ("level", "i4"),
        ("uvs", "f4", (3, 2)),
        ("opacity", "f4"),
        ("texture", "i4"),
    ]
)
FLIPPED_CORNERS = (1, 0, 2)  # keeps the first edge, which gives the roots their tangents

_SPACING = 1 / 160  # of shading points, in units of the animal's size
_MAX_LEVEL = 64
_MAX_EXTRA_POINTS = 400_000  # beyond the three corners of each triangle
_ROOT_OF_LINEAR = np.round(255 * np.sqrt(linear_from_srgb(np.arange(256) / 255))).astype(np.uint8)


@dataclass(frozen=True, eq=False)
class SkinTables:
    triangles: np.ndarray  # (T,) of TRIANGLE
    flipped: np.ndarray  # (T,) bool: the corners were put in the order FLIPPED_CORNERS
    textures: np.ndarray  # (N, 4): first texel, width, height, 0
    texels: np.ndarray  # int32: the square root of the albedo, and alpha
    node_points: np.ndarray  # the shading point at each node of the triangles' lattices
    point_triangles: np.ndarray  # (K,) for each shading point
    point_weights: np.ndarray  # (K, 3)
    point_colours: np.ndarray  # (K, 4) albedo and alpha
    point_areas: np.ndarray  # (K,)


def _pieces(vertices: np.ndarray, triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each triangle: its connected piece, and whether that is inside out, and whether it is closed."""
    _, welded = weld_vertices(vertices)
    corners, count = welded[triangles], welded.max() + 1
    links = coo_matrix((np.ones(corners.size), (corners.ravel(), corners[:, :1].repeat(3))), (count, count))
    pieces = connected_components(links, directed=False)[1][corners[:, 0]]
    centres, normals = vertices[triangles].mean(axis=1), area_normals(vertices, triangles)
    middles = scatter_sum(pieces, centres, pieces.max() + 1) / np.bincount(pieces).clip(min=1)[:, None]
    offsets = centres - middles[pieces]
    volumes = np.bincount(pieces, dot(offsets, normals)[:, 0])
    most = np.bincount(pieces, np.linalg.norm(offsets, axis=1) * np.linalg.norm(normals, axis=1))
    starts, ends = corners.ravel().astype(np.int64), np.roll(corners, 1, axis=1).ravel()
    _, edges = np.unique(np.minimum(starts, ends) * count + np.maximum(starts, ends), return_inverse=True)
    is_rim = np.bincount(edges, np.sign(starts - ends))[edges] != 0
    is_closed = (np.bincount(pieces.repeat(3), is_rim) == 0) & (np.abs(volumes) > 0.1 * most)
    return pieces, (volumes < -0.1 * most)[pieces], is_closed[pieces]  # a flat sheet keeps its side


def _levels(vertices: np.ndarray, triangles: np.ndarray, material: SkinMaterial) -> np.ndarray:
    """Steps along each triangle's edges: enough for shadows, and for the highlights of an eye."""
    corners = vertices[triangles]
    longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    ids, faces = material.normal_ids, area_normals(vertices, triangles)
    normals = unit(scatter_sum(ids.ravel(), faces.repeat(3, axis=0), ids.max() + 1))[ids]
    bend = np.linalg.norm(normals - np.roll(normals, 1, axis=1), axis=2).max(axis=1)
    for_highlights = bend / np.maximum(material.roughness**2, 0.02)
    wanted = np.maximum(longest / _SPACING, np.minimum(for_highlights, 16 * longest / _SPACING))
    while True:
        levels = np.round(wanted).clip(1, _MAX_LEVEL).astype(np.int32)
        if ((levels + 1) * (levels + 2) // 2 - 3).sum() <= _MAX_EXTRA_POINTS:
            return levels
        wanted = wanted * 0.8


def _lattice_weights(level: int) -> np.ndarray:
    rows, columns = np.nonzero(np.add.outer(np.arange(level + 1), np.arange(level + 1)) <= level)
    return np.stack([level - rows - columns, columns, rows], axis=1) / level


def _nearest_texels(triangles: np.ndarray, weights: np.ndarray, textures: np.ndarray) -> np.ndarray:
    first, width, height, _ = textures[triangles["texture"]].T
    u, v = (np.einsum("nk,nkx->xn", weights, triangles["uvs"]) % 1).clip(max=1 - 1e-6)
    return first + (v * height).astype(np.int64) * width + (u * width).astype(np.int64)


def _opacities(triangles: np.ndarray, textures: np.ndarray, texels: np.ndarray) -> np.ndarray:
    """Each triangle's mean alpha. Only one whose texture may have holes in it stays below 1."""
    least, most = (extreme.reduceat(texels[:, 3], textures[:, 0]) for extreme in (np.minimum, np.maximum))
    opacities = least[triangles["texture"]] / 255
    varied = np.flatnonzero((least < most)[triangles["texture"]])
    if len(varied):
        tested, weights = triangles[varied], np.random.default_rng(0).dirichlet((1, 1, 1), 96)
        alphas = sum(
            texels[_nearest_texels(tested, np.broadcast_to(each, (len(varied), 3)), textures), 3] / 255
            for each in weights
        )
        opacities[varied] = np.maximum(np.round(alphas / len(weights), 6), 1e-3)
    return opacities


def _shared_points(
    triangles: np.ndarray, owners: np.ndarray, weights: np.ndarray, material: SkinMaterial
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes with one place, normal and finish are one point. Returns their nodes, and the reverse."""
    rng, ids = np.random.default_rng(0), triangles["normals"]
    finish = np.column_stack(
        [material.roughness, material.specular, material.metallic, np.log1p(material.emission)]
    )
    # Sums of random 64-bit numbers stand for the sets that they are drawn for.
    of_corners = rng.integers(2**63, size=ids.max() + 1, dtype=np.uint64)[ids]
    of_finish = np.round(8 * finish).astype(np.uint64) @ rng.integers(2**63, size=6, dtype=np.uint64)
    keys = (of_corners[owners] * np.round(weights * 65521).astype(np.uint64)).sum(axis=1) + of_finish[owners]
    _, nodes, points = np.unique(keys, return_index=True, return_inverse=True)
    order = nodes.argsort()  # keeps the mesh's own order, which is kind to caches
    return nodes[order], order.argsort().astype(np.int32)[points]


def build_surface(vertices: np.ndarray, corners: np.ndarray, material: SkinMaterial) -> SkinTables:
    """`vertices` are in units of the animal's size, and `corners` is the skin's (T, 3) triangles."""
    triangles: np.ndarray = np.zeros(len(corners), TRIANGLE)
    pieces, flipped, is_closed = _pieces(vertices, corners)
    uvs = material.uvs - np.floor(material.uvs.min(axis=1, keepdims=True))
    for name, values in (("vertices", corners), ("normals", material.normal_ids), ("uvs", uvs)):
        triangles[name] = values
        triangles[name][flipped] = values[flipped][:, FLIPPED_CORNERS]
    triangles["texture"] = material.texture_ids
    triangles["level"] = levels = _levels(vertices, corners, material)
    counts = (levels + 1) * (levels + 2) // 2
    triangles["first_node"] = counts.cumsum() - counts

    sizes = np.array([texture.shape[1::-1] for texture in material.textures])
    firsts = sizes.prod(axis=1).cumsum() - sizes.prod(axis=1)
    textures = np.column_stack([firsts, sizes, 0 * firsts]).astype(np.int32)
    texels = np.concatenate([texture.reshape(-1, 4) for texture in material.textures])
    texels[:, :3] = _ROOT_OF_LINEAR[texels[:, :3]]
    triangles["opacity"] = _opacities(triangles, textures, texels)
    triangles["opacity"][is_closed & (np.bincount(pieces, triangles["opacity"] < 1) == 0)[pieces]] = (
        CLOSED_OPACITY
    )

    owners, weights = np.arange(len(corners)).repeat(counts), np.empty((counts.sum(), 3), np.float32)
    for level in np.unique(levels).tolist():
        weights[levels[owners] == level] = np.tile(_lattice_weights(level), ((levels == level).sum(), 1))
    inset = 0.9 * weights + 0.1 / 3  # a corner's own texel may belong to the next island
    colours = texels[_nearest_texels(triangles[owners], inset, textures)] / np.float32(255)
    colours[:, :3] **= 2
    areas = (np.linalg.norm(area_normals(vertices, corners), axis=1) / counts)[owners, None] + np.float32(
        1e-20
    )
    nodes, points = _shared_points(triangles, owners, weights, material)
    sums = scatter_sum(points, np.hstack([colours * areas, areas]), len(nodes)).astype(np.float32)
    return SkinTables(
        triangles,
        flipped,
        textures,
        texels.view(np.int32).ravel(),
        points,
        owners[nodes].astype(np.int32),
        weights[nodes],
        sums[:, :4] / sums[:, 4:],
        sums[:, 4],
    )
