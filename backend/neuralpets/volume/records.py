"""The tables of a neural volume. Vectors that kernels load whole have a fourth lane of zero."""

from dataclasses import dataclass, fields, replace
from typing import Self

import torch
from torch import Tensor

from ..kernels.layout import BRICK

NODES = BRICK + 1


@dataclass(frozen=True, eq=False)
class Tables:
    def tensors(self) -> dict[str, Tensor]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, Tensor)}

    def to(self, device: torch.device) -> Self:
        return replace(self, **{name: value.to(device) for name, value in self.tensors().items()})


@dataclass(frozen=True, eq=False)
class Binding(Tables):
    """How skin vertices carry points: first the bricks' corners, then the light probes."""

    vertex_ids: Tensor  # (V,) the skin vertices in use
    rest_vertices: Tensor  # (V, 3)
    bones: Tensor  # (V, K); one past the last bone is the armature object
    bone_weights: Tensor  # (V, K)
    rings: Tensor  # (A, RING) an anchor's vertex, then its neighbours
    stencils: Tensor  # (A, RING, 2) weights that turn the ring into two tangents
    frame_from_rest: Tensor  # (A, 3, 4) columns
    roots: Tensor  # (C + P, ROOTS) anchors
    root_weights: Tensor  # (C + P, ROOTS)
    rest_vectors: Tensor  # (C + P, 3, 4) offset from the roots, skin normal, fur direction
    probes: Tensor  # (C, PROBES)
    probe_weights: Tensor  # (C, PROBES)
    disc_areas: Tensor  # (D,) the first probes double as the discs that cast shadows; a multiple of 8

    @property
    def corner_count(self) -> int:
        return len(self.probes)


@dataclass(frozen=True, eq=False)
class Volume(Tables):
    """The leaves of a sparse octree in Morton order. Limbs that touch at rest each have their own leaf."""

    voxel: float  # edge length in rest space
    cells: Tensor  # (N, 3) places in the lattice of bricks
    corners: Tensor  # (N, 8) x fastest
    grain: Tensor  # (N, 3, 4) the mean outer product of the strands' directions
    voxels: Tensor  # (N, NODES, NODES, NODES, 4) half, by z, y, x: three features and density
    bounds: Tensor  # (N, 2, 4) the box that holds a brick's density, in voxels
    coefficients: Tensor  # (C, 9, 4) spherical harmonics of four features at each corner


def occupied_bounds(voxels: Tensor, least_density: float = 0.0) -> Tensor:
    """For each brick, the box that nodes denser than `least_density` reach. An empty brick gets zeros."""
    dense = voxels[..., 3] > least_density
    along = torch.stack([dense.any(dim=others) for others in ((1, 2), (1, 3), (2, 3))], dim=1).byte()
    first, last = along.argmax(dim=2), BRICK - along.flip(2).argmax(dim=2)
    box = torch.stack([first - 1, last + 1], dim=1).clamp(0, BRICK) * along[:, :1].amax(2, keepdim=True)
    return torch.nn.functional.pad(box.float(), (0, 1))
