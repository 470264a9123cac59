"""The known skin and strands as density samples, each with its root on the skin."""

from dataclasses import dataclass, fields

import numpy as np
from scipy.spatial import cKDTree

from neuralpets_core.animal import Strands
from neuralpets_core.geometry.vectors import unit

from .surface import Surface

_SKIN_DENSITY = 4.0
_SKIN_DEPTHS = (0.8, 1.8)  # voxels below the surface, so that interpolation does not enlarge the animal
_SKIN_POINTS_PER_VOXEL = 3
_MAX_FUR_POINTS = 3_000_000
_MARGIN_CROSS_SECTION = 0.01


@dataclass(frozen=True, eq=False)
class SkinSamples:
    """Points spread evenly over the skin."""

    vertices: np.ndarray  # (R, 3) the vertex indices of each point's triangle
    weights: np.ndarray  # (R, 3) barycentric
    positions: np.ndarray  # (R, 3)
    normals: np.ndarray  # (R, 3)


@dataclass(frozen=True, eq=False)
class DensitySamples:
    positions: np.ndarray  # (M, 3) rest space
    cross_sections: np.ndarray  # (M,) cross-section in square voxels
    tangents: np.ndarray  # (M, 3) zero except on strands
    root_indices: np.ndarray  # (M,) into SkinSamples

    def __getitem__(self, rows: np.ndarray | slice) -> "DensitySamples":
        return DensitySamples(*(getattr(self, field.name)[rows] for field in fields(self)))


def sample_skin(surface: Surface, voxel: float, rng: np.random.Generator) -> SkinSamples:
    count = max(int(surface.areas.sum() / voxel**2 * _SKIN_POINTS_PER_VOXEL), 4096)
    area_cdf = np.cumsum(surface.areas) / surface.areas.sum()
    vertices = surface.triangles[np.searchsorted(area_cdf, (np.arange(count) + 0.5) / count)]
    # The plastic-number sequence leaves no gaps for light to leak through, as random points would.
    square = (np.arange(count)[:, None] * (0.7548776662466927, 0.5698402909980532) + rng.random(2)) % 1
    square = np.where(square.sum(axis=1, keepdims=True) > 1, 1 - square, square)
    weights = np.hstack([square, 1 - square.sum(axis=1, keepdims=True)]).astype(np.float32)
    positions = np.einsum("rk,rkx->rx", weights, surface.vertices[vertices]).astype(np.float32)
    normals = unit(np.einsum("rk,rkx->rx", weights, surface.normals[vertices])).astype(np.float32)
    return SkinSamples(vertices, weights, positions, normals)


def sample_density(
    surface: Surface, skin_samples: SkinSamples, strands: Strands, voxel: float, rng: np.random.Generator
) -> DensitySamples:
    count = len(skin_samples.positions)
    cross_section = np.full(count, _SKIN_DENSITY * surface.areas.sum() / voxel**2 / count)
    layers = [
        DensitySamples(
            skin_samples.positions - skin_samples.normals * depth * voxel,
            cross_section,
            0 * skin_samples.normals,
            np.arange(count),
        )
        for depth in _SKIN_DEPTHS
    ]
    if len(strands.points):
        layers.append(_sample_strands(skin_samples, strands, voxel))
    return _with_margin(concatenate_samples(layers), voxel, rng)


def sample_fur_density(
    skin_samples: SkinSamples, strands: Strands, voxel: float, rng: np.random.Generator
) -> DensitySamples:
    return _with_margin(_sample_strands(skin_samples, strands, voxel), voxel, rng)


def _with_margin(known: DensitySamples, voxel: float, rng: np.random.Generator) -> DensitySamples:
    """A faint margin gives training room where the strands or the skin are not quite what Cycles drew."""
    edge = known[rng.integers(len(known.cross_sections), size=len(known.cross_sections) // 8)]
    shift = rng.choice((-0.8, 0.8), edge.positions.shape) * voxel
    faint = np.full(len(shift), _MARGIN_CROSS_SECTION)
    return concatenate_samples(
        [known, DensitySamples(edge.positions + shift, faint, 0 * edge.tangents, edge.root_indices)]
    )


def concatenate_samples(parts: list[DensitySamples]) -> DensitySamples:
    dtypes = {
        "positions": np.float32,
        "cross_sections": np.float32,
        "tangents": np.float32,
        "root_indices": np.int32,
    }
    return DensitySamples(
        *(np.concatenate([getattr(p, n) for p in parts], dtype=dtype) for n, dtype in dtypes.items())
    )


def _sample_strands(skin_samples: SkinSamples, strands: Strands, voxel: float) -> DensitySamples:
    edges = np.diff(strands.points, axis=1).reshape(-1, 3)
    lengths = np.linalg.norm(edges, axis=1) / voxel
    widths = (strands.radii[:, 1:] + strands.radii[:, :-1]).ravel() / voxel
    arc_lengths = np.cumsum(lengths, dtype=np.float64)
    spacing = max(0.7, arc_lengths[-1] / _MAX_FUR_POINTS)
    along = np.arange(spacing / 2, arc_lengths[-1], spacing)
    edge = np.searchsorted(arc_lengths, along)
    fraction_from_end = ((arc_lengths[edge] - along) / lengths[edge]).astype(np.float32)
    positions = strands.points[:, 1:].reshape(-1, 3)[edge] - edges[edge] * fraction_from_end[:, None]
    nearest = cKDTree(skin_samples.positions, balanced_tree=False).query(strands.points[:, 0])[1]
    strand = edge // (strands.points.shape[1] - 1)
    return DensitySamples(positions, widths[edge] * spacing, unit(edges)[edge], nearest[strand])
