"""The skin as one continuous surface, with a frame at each vertex."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from neuralpets_core.errors import PetError
from neuralpets_core.geometry.vectors import unit

from ..kernels.layout import RING


@dataclass(frozen=True, eq=False)
class Surface:
    vertex_ids: np.ndarray  # (V,) into the skin
    vertices: np.ndarray  # (V, 3)
    triangles: np.ndarray  # (T, 3) facing outwards
    areas: np.ndarray  # (T,)
    normals: np.ndarray  # (V, 3)
    rings: np.ndarray  # (V, RING)
    stencils: np.ndarray  # (V, RING, 2)

    def frames(self, vertices: np.ndarray, at: np.ndarray) -> np.ndarray:
        """Orthonormal frames (len(at), 3, 3), as columns, with the surface moved to `vertices`."""
        ring = vertices[self.rings[at]]
        u, v = np.einsum("vkt,vkx->tvx", self.stencils[at], ring - ring[:, :1])
        normal = unit(np.cross(u, v))
        x = unit(u + np.cross(v, normal))
        return np.stack([x, np.cross(normal, x), normal], axis=2)

    def edges(self) -> np.ndarray:
        return self.triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)


def sum_rows(groups: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
    return np.stack([np.bincount(groups, column, count) for column in rows.T], axis=1)


def components(links: np.ndarray, count: int) -> np.ndarray:
    """The connected component of each of `count` items, given links (L, 2) between them."""
    graph = sparse.coo_matrix((np.ones(len(links), bool), tuple(links.T)), (count, count))
    return sparse.csgraph.connected_components(graph, directed=False)[1]


def largest_in_rows(matrix: sparse.csr_matrix, count: int) -> np.ndarray:
    """Places in `matrix.data` of each row's `count` largest entries, with -1 where a row has fewer."""
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    order = np.lexsort((-matrix.data, rows))
    rank = np.arange(len(rows)) - matrix.indptr[rows]
    places = np.full((matrix.shape[0], count), -1)
    places[rows[rank < count], rank[rank < count]] = order[rank < count]
    return places


def weld(rest: np.ndarray, triangles: np.ndarray, posed: list[np.ndarray]) -> Surface:
    """Join the vertices that coincide at rest and in every `posed` copy: split faces, but not shut lips."""
    tolerance = max(float(np.ptp(rest, axis=0).max()), 1e-30) * 1e-5
    keys = np.round(np.hstack([copy - copy[0] for copy in (rest, *posed)]) / tolerance).astype(np.int64)
    _, first, welded = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    triangles = first[welded.ravel()][triangles]
    triangles = triangles[np.linalg.norm(_area_vectors(rest, triangles), axis=1) > tolerance**2]
    if len(triangles) == 0:
        raise PetError("The animal's skin has no faces. A pet needs a mesh that its armature moves.")
    vertex_ids, corners = np.unique(triangles, return_inverse=True)
    vertices = rest[vertex_ids].astype(np.float64)
    triangles = _facing_outwards(vertices, corners.reshape(-1, 3))
    vectors = _area_vectors(vertices, triangles)
    normals = sum_rows(triangles.ravel(), vectors.repeat(3, axis=0), len(vertices))
    # A sheet modelled with both of its sides would cancel out; one face then decides.
    one_face = np.empty_like(normals)
    one_face[triangles.ravel()] = vectors.repeat(3, axis=0)
    normals = unit(normals + 1e-3 * one_face)
    areas = np.linalg.norm(vectors, axis=1)
    return Surface(vertex_ids, vertices, triangles, areas, normals, *_stencils(vertices, triangles, normals))


def _area_vectors(vertices: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    a, b, c = vertices[triangles].astype(np.float64).transpose(1, 0, 2)
    return np.cross(b - a, c - a) / 2


def _facing_outwards(vertices: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Flip each piece that encloses a negative volume, as a mirrored or inside-out mesh does."""
    piece = components(triangles[:, [0, 1, 1, 2]].reshape(-1, 2), len(vertices))
    centres = sum_rows(piece, vertices, piece.max() + 1) / np.bincount(piece)[:, None]
    first = triangles[:, 0]
    cones = np.einsum("tx,tx->t", _area_vectors(vertices, triangles), vertices[first] - centres[piece[first]])
    inside_out = np.bincount(piece[first], cones)[piece[first]] < 0
    return np.where(inside_out[:, None], triangles[:, ::-1], triangles)


def _stencils(vertices: np.ndarray, triangles: np.ndarray, normals: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each vertex's ring, and least-squares weights for the surface's derivative along two tangents."""
    count = len(vertices)
    pairs = triangles[:, [0, 1, 1, 2, 2, 0, 1, 0, 2, 1, 0, 2]].reshape(-1, 2)
    links = sparse.csr_matrix((np.ones(len(pairs)), tuple(pairs.T)), (count, count))
    links.data = np.random.default_rng(0).random(links.nnz)  # a pole keeps neighbours from all round
    places, own = largest_in_rows(links, RING - 1), np.arange(count)[:, None]
    rings = np.hstack([own, np.where(places < 0, own, links.indices[places])])
    x = unit(np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)]))
    flat = (vertices[rings] - vertices[:, None]) @ np.stack([x, np.cross(normals, x)], axis=2)
    spread = flat.transpose(0, 2, 1) @ flat
    spread += np.eye(2) * (1e-9 * np.trace(spread, axis1=1, axis2=2)[:, None, None] + 1e-60)
    return rings, flat @ np.linalg.inv(spread)
