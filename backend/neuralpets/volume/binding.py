"""Ties brick corners and light probes to the skin, at the roots of the fur around them."""

import numpy as np
import torch
from scipy import sparse
from scipy.spatial import cKDTree

from neuralpets_core.animal import Skin
from neuralpets_core.geometry.vectors import unit

from ..kernels.layout import PROBES, ROOTS
from .density_samples import Matter, Roots
from .lattice import Lattice, trilinear_weights
from .records import Binding
from .surface import Surface, largest_in_rows, sum_rows

_PROBE_COUNT = 1536
_DISC_COUNT = 512
_FUR_PULL = 4.0  # fur hides the skin under it, so it has more say in where a corner goes
_GRAIN_STRENGTH = 0.85  # below 1, so that skin stays opaque when seen straight down the strands


def as_tensor(array: np.ndarray) -> torch.Tensor:
    kind = np.float32 if array.dtype.kind == "f" else np.int32
    return torch.from_numpy(np.ascontiguousarray(array, dtype=kind))


def _four_lanes(vectors: np.ndarray) -> torch.Tensor:
    return torch.nn.functional.pad(as_tensor(vectors), (0, 1))


def bind(
    skin: Skin,
    bone_count: int,
    surface: Surface,
    roots: Roots,
    matter: Matter,
    bricks: np.ndarray,
    lattice: Lattice,
) -> tuple[Binding, torch.Tensor]:
    """The binding, and each brick's grain. `bricks` holds the brick of each point of `matter`."""
    every = max(len(bricks) // 600_000, 1)
    rows = np.union1d(np.arange(0, len(bricks), every), np.unique(bricks, return_index=True)[1])
    matter, bricks = matter[rows], bricks[rows]
    furry = matter.tangents.any(axis=1)
    pull = (trilinear_weights(lattice.within(bricks, matter.positions)) + 1e-4) * (
        matter.masses * np.where(furry, _FUR_PULL, 1) + 1e-6
    )[:, None]
    spread = _rows(lattice.corners[bricks], pull, lattice.corners.max() + 1).T.tocsr()
    to_vertices = _rows(roots.vertices, roots.weights + 1e-6, len(surface.vertices))
    normals = unit(spread @ roots.normals[matter.roots])
    # Where fur is sparse its direction fades, rather than following the one strand that happens to be there.
    fur = (spread @ furry + 0.02 * np.asarray(spread.sum(axis=1)).ravel())[:, None]
    tangents = spread @ matter.tangents / fur
    outer = (matter.tangents[:, :, None] * matter.tangents[:, None]).reshape(-1, 9)
    grain = (spread @ outer)[lattice.corners].sum(axis=1) / fur[lattice.corners].sum(axis=1)

    probes = _spread_evenly(roots)
    lifted, areas = _probe_shell(surface, roots, matter[furry], probes)
    anchors, weights = _strongest(sparse.vstack([spread @ to_vertices[matter.roots], to_vertices[probes]]))
    bases = np.einsum("pk,pkx->px", weights, surface.vertices[anchors])
    vectors = (
        np.vstack([lattice.corner_positions(), lifted]) - bases,
        np.vstack([normals, roots.normals[probes]]),
        np.vstack([tangents, np.zeros((len(probes), 3))]),
    )
    spacing = np.sqrt(surface.areas.sum() / len(probes))
    near, blend = _nearest_probes(bases[: len(normals)], normals, roots, probes, spacing)

    used_anchors, anchors = np.unique(anchors, return_inverse=True)
    used_vertices, rings = np.unique(surface.rings[used_anchors], return_inverse=True)
    ids = surface.vertex_ids[used_vertices]
    unweighted = np.maximum(1 - skin.bone_weights[ids].sum(axis=1, keepdims=True), 0)
    binding = Binding(
        vertex_ids=as_tensor(ids),
        rest_vertices=as_tensor(skin.vertices[ids]),
        bones=as_tensor(np.hstack([skin.bone_indices[ids], np.full((len(ids), 1), bone_count)])),
        bone_weights=as_tensor(np.hstack([skin.bone_weights[ids], unweighted])),
        rings=as_tensor(rings.reshape(len(used_anchors), -1)),
        stencils=as_tensor(surface.stencils[used_anchors]),
        frame_from_rest=_four_lanes(surface.frames(surface.vertices, used_anchors)),
        roots=as_tensor(anchors.reshape(weights.shape)),
        root_weights=as_tensor(weights),
        rest_vectors=_four_lanes(np.stack(vectors, axis=1)),
        probes=as_tensor(near),
        probe_weights=as_tensor(blend),
        disc_areas=as_tensor(areas),
    )
    return binding, _four_lanes(_GRAIN_STRENGTH * grain.reshape(-1, 3, 3))


def _rows(columns: np.ndarray, values: np.ndarray, width: int) -> sparse.csr_matrix:
    starts = np.arange(len(columns) + 1) * columns.shape[1]
    return sparse.csr_matrix((values.ravel(), columns.ravel(), starts), (len(columns), width))


def _strongest(matrix: sparse.spmatrix) -> tuple[np.ndarray, np.ndarray]:
    """Each row's ROOTS heaviest columns, and their weights made to add up to one."""
    matrix = matrix.tocsr()
    places = largest_in_rows(matrix, ROOTS)
    weights = np.where(places < 0, 0, matrix.data[places]).astype(np.float64)
    return matrix.indices[np.where(places < 0, places[:, :1], places)], weights / weights.sum(
        1, keepdims=True
    )


def _spread_evenly(roots: Roots) -> np.ndarray:
    """Farthest-point order, so that the first few alone also cover the animal."""
    candidates = np.arange(0, len(roots.positions), max(len(roots.positions) // 12_000, 1))
    points = np.ascontiguousarray(roots.positions[candidates].T)
    picked, distances = [0], np.full(len(candidates), np.inf, np.float32)
    while len(picked) < _PROBE_COUNT:
        distances = np.minimum(distances, np.square(points - points[:, picked[-1], None]).sum(axis=0))
        picked.append(int(distances.argmax()))
    return candidates[picked]


def _probe_shell(surface: Surface, roots: Roots, fur: Matter, probes: np.ndarray) -> tuple[np.ndarray, ...]:
    """The probes lifted to the mean height of their fur, and the area that each disc stands for."""
    positions, normals = roots.positions[probes], roots.normals[probes]
    heights = np.einsum("mx,mx->m", fur.positions - roots.positions[fur.roots], roots.normals[fur.roots])
    owner = cKDTree(positions).query(roots.positions[fur.roots])[1]
    height, count = sum_rows(owner, np.stack([heights, np.ones_like(heights)], axis=1), len(probes)).T
    disc = cKDTree(positions[:_DISC_COUNT]).query(roots.positions[::8])[1]
    areas = np.bincount(disc, minlength=_DISC_COUNT) / len(disc) * surface.areas.sum()
    return positions + normals * (np.maximum(height, 0) / (count + 1))[:, None], areas


def _nearest_probes(
    bases: np.ndarray, normals: np.ndarray, roots: Roots, probes: np.ndarray, spacing: float
) -> tuple[np.ndarray, np.ndarray]:
    """Nearness counts the normal too, so that a probe does not light the far side of an ear."""
    tree = cKDTree(np.hstack([roots.positions[probes], roots.normals[probes] * spacing]))
    distances, near = tree.query(np.hstack([bases, normals * spacing]), PROBES + 1)
    weights = 1 - distances[:, :PROBES] / (distances[:, PROBES:] + 1e-30) + 1e-3
    return near[:, :PROBES], weights / weights.sum(axis=1, keepdims=True)
