"""The tables of a neural volume. Vectors that kernels load whole have a fourth lane of zero."""

from dataclasses import dataclass, field, fields, replace
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..kernels.channels import NODE_DENSITY
from ..kernels.layout import BRICK

NODES = BRICK + 1


@dataclass(frozen=True, eq=False)
class Tables:
    """A record whose tensors are cloned and moved between devices together."""

    def tensors(self) -> dict[str, Tensor]:
        values = {entry.name: getattr(self, entry.name) for entry in fields(self) if entry.init}
        return {name: value for name, value in values.items() if isinstance(value, Tensor)}

    def cloned(self) -> Self:
        return replace(self, **{name: value.clone() for name, value in self.tensors().items()})

    def to(self, device: torch.device) -> Self:
        if all(value.device == device for value in self.tensors().values()):
            return self
        return replace(self, **{name: value.to(device) for name, value in self.tensors().items()})


@dataclass(frozen=True, eq=False)
class Binding(Tables):
    """How points follow the skin: first the C brick corners, then the P light probes.

    The field names are stored in .pet files.
    """

    vertex_ids: Tensor  # (V,) the skin vertices in use
    rest_vertices: Tensor  # (V, 3)
    bones: Tensor  # (V, K); one past the last bone is the armature object
    bone_weights: Tensor  # (V, K)
    rings: Tensor  # (A, RING_SIZE) an anchor's vertex, then its neighbours
    stencils: Tensor  # (A, RING_SIZE, 2) weights that turn the ring into two tangents
    frame_from_rest: Tensor  # (A, 3, 4) columns
    roots: Tensor  # (C + P, ANCHORS_PER_POINT) anchors
    root_weights: Tensor  # (C + P, ANCHORS_PER_POINT)
    rest_vectors: Tensor  # (C + P, 3, 4) offset from the roots, skin normal, fur direction
    probes: Tensor  # (C, PROBES_PER_CORNER)
    probe_weights: Tensor  # (C, PROBES_PER_CORNER)
    disc_areas: Tensor  # (D,) the first probes double as the discs that cast shadows; a multiple of 8

    @property
    def corner_count(self) -> int:
        return len(self.probes)


@dataclass(frozen=True, eq=False)
class Volume(Tables):
    """A sparse grid of bricks in Morton order. Limbs that touch at rest have separate bricks in one cell."""

    voxel: float  # edge length in rest space
    cells: Tensor  # (N, 3) coordinates in the lattice of bricks
    corners: Tensor  # (N, 8) x fastest
    orientation: Tensor  # (N, 3, 4) the mean outer product of the strands' directions
    voxels: Tensor  # (N, NODES, NODES, NODES, 4) half, by z, y, x: colour and density
    coefficients: Tensor  # (C, 9, 4) spherical harmonics of four features at each corner
    bounds: Tensor = field(init=False)  # (N, 2, 4) the bounding box of the occupied cells; zeros if none
    occupancy: Tensor = field(init=False)  # (N, 8) a bit for each cell that has a node with density

    def __post_init__(self) -> None:
        self.update_occupancy()

    def update_occupancy(self) -> None:
        """Find the empty space that rays can skip. Training calls it again as density changes."""
        cells = self.voxels[..., NODE_DENSITY] > 0
        for axis in (1, 2, 3):
            cells = cells.narrow(axis, 0, BRICK) | cells.narrow(axis, 1, BRICK)
        along = torch.stack([cells.any(dim=others) for others in ((1, 2), (1, 3), (2, 3))], dim=1).byte()
        box = torch.stack([along.argmax(dim=2), BRICK - along.flip(2).argmax(dim=2)], dim=1)
        bits = pad(cells.flatten(1).byte(), (0, 256 - BRICK**3)).view(-1, 32, 8)
        packed = (bits << torch.arange(8, dtype=torch.uint8, device=bits.device)).sum(2, dtype=torch.uint8)
        object.__setattr__(self, "bounds", pad((box * along[:, :1].amax(2, keepdim=True)).float(), (0, 1)))
        object.__setattr__(self, "occupancy", packed.view(torch.int32))
