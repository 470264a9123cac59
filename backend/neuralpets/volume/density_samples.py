"""The known skin and strands as points that carry density, each tied to its root on the skin."""

from dataclasses import dataclass, fields

import numpy as np
from scipy.spatial import cKDTree

from neuralpets_core.animal import Strands
from neuralpets_core.geometry.vectors import unit

from .surface import Surface

_SKIN_DENSITY = 4.0
_SKIN_DEPTHS = (0.8, 1.8)  # voxels below the surface, so that interpolation does not fatten the animal
_SKIN_POINTS_PER_VOXEL = 3
_MAX_FUR_POINTS = 3_000_000
_MARGIN_MASS = 0.01


@dataclass(frozen=True, eq=False)
class Roots:
    """An even scatter of points over the skin."""

    vertices: np.ndarray  # (R, 3)
    weights: np.ndarray  # (R, 3)
    positions: np.ndarray  # (R, 3)
    normals: np.ndarray  # (R, 3)


@dataclass(frozen=True, eq=False)
class Matter:
    positions: np.ndarray  # (M, 3) rest space
    masses: np.ndarray  # (M,) cross-section in square voxels
    tangents: np.ndarray  # (M, 3) zero but on strands
    roots: np.ndarray  # (M,) into Roots

    def __getitem__(self, rows: np.ndarray | slice) -> "Matter":
        return Matter(*(getattr(self, field.name)[rows] for field in fields(self)))


def scatter_roots(surface: Surface, voxel: float, rng: np.random.Generator) -> Roots:
    count = max(int(surface.areas.sum() / voxel**2 * _SKIN_POINTS_PER_VOXEL), 4096)
    share = np.cumsum(surface.areas) / surface.areas.sum()
    vertices = surface.triangles[np.searchsorted(share, (np.arange(count) + 0.5) / count)]
    # The plastic-number sequence leaves no gaps for light to leak through, as random points would.
    square = (np.arange(count)[:, None] * (0.7548776662466927, 0.5698402909980532) + rng.random(2)) % 1
    square = np.where(square.sum(axis=1, keepdims=True) > 1, 1 - square, square)
    weights = np.hstack([square, 1 - square.sum(axis=1, keepdims=True)]).astype(np.float32)
    positions = np.einsum("rk,rkx->rx", weights, surface.vertices[vertices]).astype(np.float32)
    normals = unit(np.einsum("rk,rkx->rx", weights, surface.normals[vertices])).astype(np.float32)
    return Roots(vertices, weights, positions, normals)


def gather_matter(
    surface: Surface, roots: Roots, strands: Strands, voxel: float, rng: np.random.Generator
) -> Matter:
    count = len(roots.positions)
    mass = np.full(count, _SKIN_DENSITY * surface.areas.sum() / voxel**2 / count)
    layers = [
        Matter(roots.positions - roots.normals * depth * voxel, mass, 0 * roots.normals, np.arange(count))
        for depth in _SKIN_DEPTHS
    ]
    if len(strands.points):
        layers.append(_fur(roots, strands, voxel))
    return _with_margin(joined(layers), voxel, rng)


def fur_matter(roots: Roots, strands: Strands, voxel: float, rng: np.random.Generator) -> Matter:
    return _with_margin(_fur(roots, strands, voxel), voxel, rng)


def _with_margin(known: Matter, voxel: float, rng: np.random.Generator) -> Matter:
    """A faint margin gives training room where the strands or the skin are not quite what Cycles drew."""
    edge = known[rng.integers(len(known.masses), size=len(known.masses) // 8)]
    shift = rng.choice((-0.8, 0.8), edge.positions.shape) * voxel
    faint = np.full(len(shift), _MARGIN_MASS)
    return joined([known, Matter(edge.positions + shift, faint, 0 * edge.tangents, edge.roots)])


def joined(parts: list[Matter]) -> Matter:
    kinds = {"positions": np.float32, "masses": np.float32, "tangents": np.float32, "roots": np.int32}
    return Matter(*(np.concatenate([getattr(p, n) for p in parts], dtype=kind) for n, kind in kinds.items()))


def _fur(roots: Roots, strands: Strands, voxel: float) -> Matter:
    edges = np.diff(strands.points, axis=1).reshape(-1, 3)
    lengths = np.linalg.norm(edges, axis=1) / voxel
    widths = (strands.radii[:, 1:] + strands.radii[:, :-1]).ravel() / voxel
    reach = np.cumsum(lengths, dtype=np.float64)
    spacing = max(0.7, reach[-1] / _MAX_FUR_POINTS)
    along = np.arange(spacing / 2, reach[-1], spacing)
    edge = np.searchsorted(reach, along)
    back = ((reach[edge] - along) / lengths[edge]).astype(np.float32)
    positions = strands.points[:, 1:].reshape(-1, 3)[edge] - edges[edge] * back[:, None]
    nearest = cKDTree(roots.positions, balanced_tree=False).query(strands.points[:, 0])[1]
    strand = edge // (strands.points.shape[1] - 1)
    return Matter(positions, widths[edge] * spacing, unit(edges)[edge], nearest[strand])
