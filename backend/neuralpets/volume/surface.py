"""The skin as one continuous surface, with a frame at each vertex."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from neuralpets_core.errors import PetError
from neuralpets_core.geometry.mesh import area_normals
from neuralpets_core.geometry.vectors import scatter_sum, unit

from ..kernels.layout import RING_SIZE


@dataclass(frozen=True, eq=False)
class Surface:
    vertex_ids: np.ndarray  # (V,) into the skin
    vertices: np.ndarray  # (V, 3)
    triangles: np.ndarray  # (T, 3) facing outwards
    areas: np.ndarray  # (T,)
    normals: np.ndarray  # (V, 3)
    rings: np.ndarray  # (V, RING_SIZE)
    stencils: np.ndarray  # (V, RING_SIZE, 2)

    def frames(self, vertices: np.ndarray, indices: np.ndarray) -> np.ndarray:
        """Orthonormal frames (len(indices), 3, 3), as columns, with the surface moved to `vertices`."""
        ring = vertices[self.rings[indices]]
        u, v = np.einsum("vkt,vkx->tvx", self.stencils[indices], ring - ring[:, :1])
        normal = unit(np.cross(u, v))
        x = unit(u + np.cross(v, normal))
        return np.stack([x, np.cross(normal, x), normal], axis=2)

    def edges(self) -> np.ndarray:
        return self.triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)


def connected_components(links: np.ndarray, count: int) -> np.ndarray:
    """The connected component of each of `count` items, given links (L, 2) between them."""
    graph = sparse.coo_matrix((np.ones(len(links), bool), tuple(links.T)), (count, count))
    return sparse.csgraph.connected_components(graph, directed=False)[1]


def largest_in_rows(matrix: sparse.csr_matrix, count: int) -> np.ndarray:
    """Indices in `matrix.data` of each row's `count` largest entries, with -1 where a row has fewer."""
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    order = np.lexsort((-matrix.data, rows))
    rank = np.arange(len(rows)) - matrix.indptr[rows]
    entries = np.full((matrix.shape[0], count), -1)
    entries[rows[rank < count], rank[rank < count]] = order[rank < count]
    return entries


def weld(rest: np.ndarray, triangles: np.ndarray, posed: list[np.ndarray]) -> Surface:
    """Join the vertices that coincide at rest and in every `posed` copy: split faces, but not shut lips."""
    tolerance = max(float(np.ptp(rest, axis=0).max()), 1e-30) * 1e-5
    keys = np.round(np.hstack([copy - copy[0] for copy in (rest, *posed)]) / tolerance).astype(np.int64)
    _, first, welded = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    triangles = first[welded.ravel()][triangles]
    triangles = triangles[
        np.linalg.norm(area_normals(rest.astype(np.float64), triangles), axis=1) > tolerance**2
    ]
    if len(triangles) == 0:
        raise PetError("The animal's skin has no faces. A pet needs a mesh that its armature moves.")
    vertex_ids, corners = np.unique(triangles, return_inverse=True)
    vertices = rest[vertex_ids].astype(np.float64)
    triangles = _facing_outwards(vertices, corners.reshape(-1, 3))
    face_normals = area_normals(vertices, triangles)
    normals = scatter_sum(triangles.ravel(), face_normals.repeat(3, axis=0), len(vertices))
    # Unlike in `vertex_normals`, one face breaks the tie where the two sides of a sheet cancel out.
    one_face = np.empty_like(normals)
    one_face[triangles.ravel()] = face_normals.repeat(3, axis=0)
    normals = unit(normals + 1e-3 * one_face)
    areas = np.linalg.norm(face_normals, axis=1)
    return Surface(vertex_ids, vertices, triangles, areas, normals, *_stencils(vertices, triangles, normals))


def _facing_outwards(vertices: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Flip each piece that encloses a negative volume, as a mirrored or inside-out mesh does."""
    piece = connected_components(triangles[:, [0, 1, 1, 2]].reshape(-1, 2), len(vertices))
    centres = scatter_sum(piece, vertices, piece.max() + 1) / np.bincount(piece)[:, None]
    first = triangles[:, 0]
    signed_volumes = np.einsum(
        "tx,tx->t", area_normals(vertices, triangles), vertices[first] - centres[piece[first]]
    )
    inside_out = np.bincount(piece[first], signed_volumes)[piece[first]] < 0
    return np.where(inside_out[:, None], triangles[:, ::-1], triangles)


def _stencils(vertices: np.ndarray, triangles: np.ndarray, normals: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each vertex's ring, and least-squares weights for the surface's derivative along two tangents."""
    count = len(vertices)
    pairs = triangles[:, [0, 1, 1, 2, 2, 0, 1, 0, 2, 1, 0, 2]].reshape(-1, 2)
    links = sparse.csr_matrix((np.ones(len(pairs)), tuple(pairs.T)), (count, count))
    links.data = np.random.default_rng(0).random(links.nnz)  # a pole keeps neighbours from all round
    entries, own = largest_in_rows(links, RING_SIZE - 1), np.arange(count)[:, None]
    rings = np.hstack([own, np.where(entries < 0, own, links.indices[entries])])
    x = unit(np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)]))
    flat = (vertices[rings] - vertices[:, None]) @ np.stack([x, np.cross(normals, x)], axis=2)
    covariance = flat.transpose(0, 2, 1) @ flat
    covariance += np.eye(2) * (1e-9 * np.trace(covariance, axis1=1, axis2=2)[:, None, None] + 1e-60)
    return rings, flat @ np.linalg.inv(covariance)
