"""Trilinear interpolation on a regular grid, in both directions."""

import itertools
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import grid_sample

from ..kernels.transfers import upload


def _constant(values: np.ndarray | tuple[int, ...], like: Tensor) -> Tensor:
    """As `new_tensor`, which would wait for a GPU."""
    return upload(torch.tensor(values, dtype=like.dtype), like.device)


@dataclass(frozen=True, eq=False)
class Grid:
    corner: np.ndarray  # (3,) the position of the first node
    cell: float
    shape: tuple[int, int, int]  # nodes along x, y and z

    @classmethod
    def around(cls, points: Tensor, cell: float, max_nodes: int = 4_000_000) -> "Grid":
        low, high = (extreme.double().cpu().numpy() for extreme in points.aminmax(dim=0))
        while np.prod((high - low) / cell + 3) > max_nodes:
            cell *= 1.1
        x, y, z = ((high - low) / cell + 3).astype(int).tolist()
        return cls(low - cell / 2, cell, (x, y, z))

    def _coordinates(self, points: Tensor) -> Tensor:
        inside = ((points - _constant(self.corner, points)) / self.cell).clamp(min=0)
        return torch.minimum(inside, _constant(self.shape, points) - 1.001)

    def nodes(self, device: torch.device) -> Tensor:
        """(nodes, 3) positions."""
        indices = torch.cartesian_prod(*(torch.arange(count, device=device) for count in self.shape)).float()
        return indices * self.cell + indices.new_tensor(self.corner)

    def corners(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """(N, 8) indices of the nodes around each point, and their weights."""
        coordinates = self._coordinates(points)
        strides = upload(torch.tensor([self.shape[1] * self.shape[2], self.shape[2], 1]), points.device)
        steps = upload(torch.tensor(list(itertools.product((0, 1), repeat=3))), points.device)
        x, y, z = (torch.stack([1 - part, part], dim=1) for part in coordinates.frac().unbind(1))
        weights = x[:, :, None, None] * y[:, None, :, None] * z[:, None, None, :]
        first = (coordinates.long() * strides).sum(dim=1, keepdim=True)
        return first + (steps * strides).sum(dim=1), weights.reshape(-1, 8)

    def splat(self, points: Tensor, values: Tensor) -> Tensor:
        """(C, *shape): the sums of (N, C) values."""
        nodes, weights = self.corners(points)
        sums = values.new_zeros(values.shape[1], int(np.prod(self.shape)))
        for channel, column in zip(sums, values.T, strict=True):
            channel.index_add_(0, nodes.ravel(), (weights * column[:, None]).ravel())
        return sums.view(-1, *self.shape)

    def sample(self, volume: Tensor, points: Tensor) -> Tensor:
        """(N, C) values of a (C, *shape) volume."""
        places = self._coordinates(points) / (_constant(self.shape, points) - 1) * 2 - 1
        return grid_sample(volume[None], places.flip(1)[None, None, None], align_corners=True)[0, :, 0, 0].T
