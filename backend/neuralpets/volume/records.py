"""The tables of a neural volume. Vectors that kernels load whole have a fourth lane of zero."""

from dataclasses import dataclass, field, fields, replace
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..kernels.layout import BRICK

NODES = BRICK + 1


@dataclass(frozen=True, eq=False)
class Tables:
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
    coefficients: Tensor  # (C, 9, 4) spherical harmonics of four features at each corner
    bounds: Tensor = field(init=False)  # (N, 2, 4) the box round a brick's occupied cells; zeros if none
    occupancy: Tensor = field(init=False)  # (N, 8) a bit for each cell that has a node with density

    def __post_init__(self) -> None:
        self.survey()

    def survey(self) -> None:
        """Find the space that rays can skip. Training calls it again as density moves."""
        cells = self.voxels[..., 3] > 0
        for axis in (1, 2, 3):
            cells = cells.narrow(axis, 0, BRICK) | cells.narrow(axis, 1, BRICK)
        along = torch.stack([cells.any(dim=others) for others in ((1, 2), (1, 3), (2, 3))], dim=1).byte()
        box = torch.stack([along.argmax(dim=2), BRICK - along.flip(2).argmax(dim=2)], dim=1)
        bits = pad(cells.flatten(1).byte(), (0, 256 - BRICK**3)).view(-1, 32, 8)
        packed = (bits << torch.arange(8, dtype=torch.uint8, device=bits.device)).sum(2, dtype=torch.uint8)
        object.__setattr__(self, "bounds", pad((box * along[:, :1].amax(2, keepdim=True)).float(), (0, 1)))
        object.__setattr__(self, "occupancy", packed.view(torch.int32))
