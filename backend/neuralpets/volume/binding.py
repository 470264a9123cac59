"""Binds brick corners and light probes to the skin, at the roots of the fur around them."""

import numpy as np
import torch
from scipy import sparse
from scipy.spatial import cKDTree

from neuralpets_core.animal import Skin
from neuralpets_core.geometry.vectors import scatter_sum, unit

from ..kernels.layout import ANCHORS_PER_POINT, PROBES_PER_CORNER
from .density_samples import DensitySamples, SkinSamples
from .lattice import Lattice, trilinear_weights
from .records import Binding
from .surface import Surface, largest_in_rows

_PROBE_COUNT = 1536
_DISC_COUNT = 512
_FUR_WEIGHT = 4.0  # fur hides the skin under it, so it weighs more in a corner's motion
_ORIENTATION_STRENGTH = 0.85  # below 1, so that skin stays opaque when seen straight down the strands


def as_tensor(array: np.ndarray) -> torch.Tensor:
    kind = np.float32 if array.dtype.kind == "f" else np.int32
    return torch.from_numpy(np.ascontiguousarray(array, dtype=kind))


def _padded_to_four(vectors: np.ndarray) -> torch.Tensor:
    return torch.nn.functional.pad(as_tensor(vectors), (0, 1))


def bind(
    skin: Skin,
    bone_count: int,
    surface: Surface,
    skin_samples: SkinSamples,
    samples: DensitySamples,
    bricks: np.ndarray,
    lattice: Lattice,
) -> tuple[Binding, torch.Tensor]:
    """The binding, and each brick's orientation tensor. `bricks` holds each sample's brick."""
    stride = max(len(bricks) // 600_000, 1)
    rows = np.union1d(np.arange(0, len(bricks), stride), np.unique(bricks, return_index=True)[1])
    samples, bricks = samples[rows], bricks[rows]
    is_fur = samples.tangents.any(axis=1)
    importance = samples.cross_sections * np.where(is_fur, _FUR_WEIGHT, 1) + 1e-6
    trilinear = trilinear_weights(lattice.local_coordinates(bricks, samples.positions)) + 1e-4
    corner_count = lattice.corners.max() + 1
    splat = _sparse_rows(lattice.corners[bricks], trilinear * importance[:, None], corner_count).T.tocsr()
    to_vertices = _sparse_rows(skin_samples.vertices, skin_samples.weights + 1e-6, len(surface.vertices))
    normals = unit(splat @ skin_samples.normals[samples.root_indices])
    # Where fur is sparse its direction fades, rather than following the one strand that happens to be there.
    fur_weight = (splat @ is_fur + 0.02 * np.asarray(splat.sum(axis=1)).ravel())[:, None]
    tangents = splat @ samples.tangents / fur_weight
    outer = (samples.tangents[:, :, None] * samples.tangents[:, None]).reshape(-1, 9)
    orientation = (splat @ outer)[lattice.corners].sum(axis=1) / fur_weight[lattice.corners].sum(axis=1)

    probes = _farthest_point_samples(skin_samples)
    lifted, areas = _lift_probes(surface, skin_samples, samples[is_fur], probes)
    anchors, weights = _largest_weights(
        sparse.vstack([splat @ to_vertices[samples.root_indices], to_vertices[probes]])
    )
    bases = np.einsum("pk,pkx->px", weights, surface.vertices[anchors])
    vectors = (
        np.vstack([lattice.corner_positions(), lifted]) - bases,
        np.vstack([normals, skin_samples.normals[probes]]),
        np.vstack([tangents, np.zeros((len(probes), 3))]),
    )
    spacing = np.sqrt(surface.areas.sum() / len(probes))
    nearest, probe_weights = _nearest_probes(bases[: len(normals)], normals, skin_samples, probes, spacing)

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
        frame_from_rest=_padded_to_four(surface.frames(surface.vertices, used_anchors)),
        roots=as_tensor(anchors.reshape(weights.shape)),
        root_weights=as_tensor(weights),
        rest_vectors=_padded_to_four(np.stack(vectors, axis=1)),
        probes=as_tensor(nearest),
        probe_weights=as_tensor(probe_weights),
        disc_areas=as_tensor(areas),
    )
    return binding, _padded_to_four(_ORIENTATION_STRENGTH * orientation.reshape(-1, 3, 3))


def _sparse_rows(columns: np.ndarray, values: np.ndarray, width: int) -> sparse.csr_matrix:
    starts = np.arange(len(columns) + 1) * columns.shape[1]
    return sparse.csr_matrix((values.ravel(), columns.ravel(), starts), (len(columns), width))


def _largest_weights(matrix: sparse.spmatrix) -> tuple[np.ndarray, np.ndarray]:
    """Each row's ANCHORS_PER_POINT largest entries: their columns, and their weights normalised."""
    matrix = matrix.tocsr()
    entries = largest_in_rows(matrix, ANCHORS_PER_POINT)
    weights = np.where(entries < 0, 0, matrix.data[entries]).astype(np.float64)
    columns = matrix.indices[np.where(entries < 0, entries[:, :1], entries)]
    return columns, weights / weights.sum(1, keepdims=True)


def _farthest_point_samples(skin_samples: SkinSamples) -> np.ndarray:
    """Farthest-point order, so that the first few alone also cover the animal."""
    candidates = np.arange(0, len(skin_samples.positions), max(len(skin_samples.positions) // 12_000, 1))
    points = np.ascontiguousarray(skin_samples.positions[candidates].T)
    picked, distances = [0], np.full(len(candidates), np.inf, np.float32)
    while len(picked) < _PROBE_COUNT:
        distances = np.minimum(distances, np.square(points - points[:, picked[-1], None]).sum(axis=0))
        picked.append(int(distances.argmax()))
    return candidates[picked]


def _lift_probes(
    surface: Surface, skin_samples: SkinSamples, fur: DensitySamples, probes: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The probes lifted to the mean height of their fur, and the area that each disc stands for."""
    positions, normals = skin_samples.positions[probes], skin_samples.normals[probes]
    heights = np.einsum(
        "mx,mx->m",
        fur.positions - skin_samples.positions[fur.root_indices],
        skin_samples.normals[fur.root_indices],
    )
    nearest_probe = cKDTree(positions).query(skin_samples.positions[fur.root_indices])[1]
    height, count = scatter_sum(
        nearest_probe, np.stack([heights, np.ones(len(heights))], axis=1), len(probes)
    ).T
    disc = cKDTree(positions[:_DISC_COUNT]).query(skin_samples.positions[::8])[1]
    areas = np.bincount(disc, minlength=_DISC_COUNT) / len(disc) * surface.areas.sum()
    return positions + normals * (np.maximum(height, 0) / (count + 1))[:, None], areas


def _nearest_probes(
    bases: np.ndarray, normals: np.ndarray, skin_samples: SkinSamples, probes: np.ndarray, spacing: float
) -> tuple[np.ndarray, np.ndarray]:
    """The distance includes the normal, so that a probe does not light the far side of an ear."""
    tree = cKDTree(np.hstack([skin_samples.positions[probes], skin_samples.normals[probes] * spacing]))
    distances, nearest = tree.query(np.hstack([bases, normals * spacing]), PROBES_PER_CORNER + 1)
    weights = 1 - distances[:, :PROBES_PER_CORNER] / (distances[:, PROBES_PER_CORNER:] + 1e-30) + 1e-3
    return nearest[:, :PROBES_PER_CORNER], weights / weights.sum(axis=1, keepdims=True)
