"""An untrained volume from the known skin and strands."""

from collections.abc import Sequence

import numpy as np
import torch

from neuralpets_core.animal import Skin, Strands
from neuralpets_core.errors import PetError
from neuralpets_core.limits import MAX_BRICKS

from ..kernels import channels
from ..kernels.layout import BRICK, MAX_DENSITY
from .binding import as_tensor, bind
from .density_samples import (
    DensitySamples,
    concatenate_samples,
    sample_density,
    sample_fur_density,
    sample_skin,
)
from .hull import sample_hull_density
from .lattice import CORNER_OFFSETS, Lattice, build_lattice, node_indices, trilinear_weights
from .records import NODES, Binding, Volume
from .surface import weld

HAIR_FEATURE = channels.HAIR_MASK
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
    _require_within_limit(surface.areas.sum() / voxel**2, _MAX_SKIN_VOXELS, resolution)
    skin_samples = sample_skin(surface, voxel, rng)
    if strands is None:
        samples = sample_hull_density(surface, skin_samples, voxel)
    else:
        samples = sample_density(surface, skin_samples, strands, voxel, rng)
    posed_surfaces = [vertices[surface.vertex_ids].astype(np.float64) for vertices in posed]
    lattice, bricks = build_lattice(surface, posed_surfaces, skin_samples, samples, voxel)
    body_corners = int(lattice.corners.max()) + 1
    if hair is not None:
        hair_samples = sample_fur_density(skin_samples, hair, voxel, rng)
        hair_lattice, hair_bricks = build_lattice(
            surface, posed_surfaces, skin_samples, hair_samples, voxel, lattice.origin
        )
        samples, bricks = (
            concatenate_samples([samples, hair_samples]),
            np.concatenate([bricks, hair_bricks + len(lattice.cells)]),
        )
        lattice = lattice.merged(hair_lattice)
    _require_within_limit(len(lattice.cells), MAX_BRICKS, resolution)
    binding, orientation = bind(skin, bone_count, surface, skin_samples, samples, bricks, lattice)

    voxels = torch.zeros(len(lattice.cells), NODES, NODES, NODES, 4, dtype=torch.float16)
    voxels[..., channels.NODE_DENSITY] = torch.from_numpy(_splat_density(lattice, samples, bricks))
    coefficients = torch.zeros(binding.corner_count, 9, 4)
    coefficients[:, 0, channels.CORNER_COLOUR] = 0.5
    coefficients[body_corners:, 0, channels.HAIR_MASK] = 1
    cells, corners = as_tensor(lattice.cells), as_tensor(lattice.corners)
    return binding, Volume(voxel, cells, corners, orientation, voxels, coefficients)


def hair_corners(volume: Volume) -> torch.Tensor:
    """The moving hair's corners, in a volume that was built with `hair`."""
    return volume.coefficients[:, 0, channels.HAIR_MASK].nonzero()[:, 0]


def _require_within_limit(count: float, limit: int, resolution: int) -> None:
    if count > limit:
        fitting = int(resolution * (limit / count) ** 0.5 * 0.9)
        raise PetError(
            f"This animal needs too many voxels at resolution {resolution}. Try --resolution {fitting}."
        )


def _splat_density(lattice: Lattice, samples: DensitySamples, bricks: np.ndarray) -> np.ndarray:
    """Each point's cross-section, spread over the eight nodes around it."""
    nodes = node_indices(lattice.corners)
    density = np.zeros(nodes.max() + 1)
    strides = np.array([1, NODES, NODES**2])
    for start in range(0, len(bricks), 500_000):
        rows = slice(start, start + 500_000)
        local = lattice.local_coordinates(bricks[rows], samples.positions[rows]) * BRICK
        cell = local.astype(np.int64)
        indices = (bricks[rows] * NODES**3 + cell @ strides)[:, None] + CORNER_OFFSETS @ strides
        weights = trilinear_weights(local - cell) * samples.cross_sections[rows, None]
        density += np.bincount(nodes.ravel()[indices].ravel(), weights.ravel(), len(density))
    return np.minimum(density, MAX_DENSITY)[nodes]
