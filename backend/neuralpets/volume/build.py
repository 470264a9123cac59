"""An untrained volume from the known skin and strands."""

from collections.abc import Sequence

import numpy as np
import torch

from neuralpets_core.animal import Skin, Strands
from neuralpets_core.errors import PetError
from neuralpets_core.limits import MAX_BRICKS

from ..kernels.layout import BRICK, MAX_DENSITY
from .binding import as_tensor, bind
from .density_samples import Matter, fur_matter, gather_matter, joined, scatter_roots
from .hull import hull_matter
from .lattice import CORNER_OFFSETS, Lattice, build_lattice, shared_nodes, trilinear_weights
from .records import NODES, Binding, Volume
from .surface import weld

HAIR_FEATURE = (
    3  # with moving hair, this corner feature is not learned: it is 1 on the hair, and renders its mask
)
_MAX_SKIN_VOXELS = 6_000_000


def build_volume(
    skin: Skin,
    strands: Strands | None,
    bone_count: int,
    posed: Sequence[np.ndarray],
    resolution: int,
    seed: int,
    hair: Strands | None = None,
) -> tuple[Binding, Volume]:
    """`posed` holds the skin's vertices in a few varied poses; `resolution` counts voxels along the body.

    `hair` gets bricks of its own, which can move through the others. With None for `strands`, the skin
    is only a hull round the animal.
    """
    rng = np.random.default_rng(seed)
    surface = weld(skin.vertices, skin.triangles, list(posed[:: max(len(posed) // 3, 1)]))
    voxel = float(np.ptp(surface.vertices, axis=0).max()) / resolution
    _require_room(surface.areas.sum() / voxel**2, _MAX_SKIN_VOXELS, resolution)
    roots = scatter_roots(surface, voxel, rng)
    if strands is None:
        matter = hull_matter(surface, roots, voxel)
    else:
        matter = gather_matter(surface, roots, strands, voxel, rng)
    moved = [vertices[surface.vertex_ids].astype(np.float64) for vertices in posed]
    lattice, bricks = build_lattice(surface, moved, roots, matter, voxel)
    body_corners = int(lattice.corners.max()) + 1
    if hair is not None:
        own = fur_matter(roots, hair, voxel, rng)
        own_lattice, own_bricks = build_lattice(surface, moved, roots, own, voxel, lattice.origin)
        matter, bricks = joined([matter, own]), np.concatenate([bricks, own_bricks + len(lattice.cells)])
        lattice = lattice.beside(own_lattice)
    _require_room(len(lattice.cells), MAX_BRICKS, resolution)
    binding, grain = bind(skin, bone_count, surface, roots, matter, bricks, lattice)

    voxels = torch.zeros(len(lattice.cells), NODES, NODES, NODES, 4, dtype=torch.float16)
    voxels[..., 3] = torch.from_numpy(_density(lattice, matter, bricks))
    coefficients = torch.zeros(binding.corner_count, 9, 4)
    coefficients[:, 0, :3] = 0.5
    coefficients[body_corners:, 0, HAIR_FEATURE] = 1
    cells, corners = as_tensor(lattice.cells), as_tensor(lattice.corners)
    return binding, Volume(voxel, cells, corners, grain, voxels, coefficients)


def hair_corners(volume: Volume) -> torch.Tensor:
    """Of a volume that was built with `hair`."""
    return volume.coefficients[:, 0, HAIR_FEATURE].nonzero()[:, 0]


def _require_room(count: float, most: int, resolution: int) -> None:
    if count > most:
        fitting = int(resolution * (most / count) ** 0.5 * 0.9)
        raise PetError(
            f"This animal needs too many voxels at resolution {resolution}. Try --resolution {fitting}."
        )


def _density(lattice: Lattice, matter: Matter, bricks: np.ndarray) -> np.ndarray:
    """Each point's cross-section, spread over the eight nodes around it."""
    nodes = shared_nodes(lattice.corners)
    density = np.zeros(nodes.max() + 1)
    strides = np.array([1, NODES, NODES**2])
    for start in range(0, len(bricks), 500_000):
        rows = slice(start, start + 500_000)
        local = lattice.within(bricks[rows], matter.positions[rows]) * BRICK
        cell = local.astype(np.int64)
        places = (bricks[rows] * NODES**3 + cell @ strides)[:, None] + CORNER_OFFSETS @ strides
        weights = trilinear_weights(local - cell) * matter.masses[rows, None]
        density += np.bincount(nodes.ravel()[places].ravel(), weights.ravel(), len(density))
    return np.minimum(density, MAX_DENSITY)[nodes]
