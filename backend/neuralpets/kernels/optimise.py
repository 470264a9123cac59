"""Wrappers of the optimiser's kernels."""

from dataclasses import asdict, dataclass

import torch
from torch import Tensor

from ..volume.records import Volume
from .device import Kernels
from .march import VoxelGradient


@dataclass(frozen=True)
class AdamSettings:
    colour_lr: float
    density_lr: float
    weight_decay: float
    beta1: float
    beta2: float
    epsilon: float


@dataclass(frozen=True, eq=False)
class NodeTable:
    """The feature table in training: one row per node, in full precision, with Adam's moments."""

    state: Tensor  # (U, 3, 4) value, first moment, second moment
    copy_starts: Tensor  # (U + 1,)
    copies: Tensor  # indices into the bricks' voxels, grouped by node

    @classmethod
    def of(cls, voxels: Tensor, nodes: Tensor) -> "NodeTable":
        """`nodes` gives each voxel's row."""
        rows = nodes.reshape(-1).to(voxels.device)
        starts = torch.nn.functional.pad(rows.bincount().cumsum(0), (1, 0))
        copies = rows.argsort(stable=True)
        state = torch.zeros(len(starts) - 1, 3, 4, device=voxels.device)
        state[:, 0] = voxels.view(-1, 4)[copies[starts[:-1]]]
        return cls(state, starts.int(), copies.int())


def regularise_voxels(
    kernels: Kernels, volume: Volume, gradient: VoxelGradient, along: float, across: float
) -> None:
    """Adds the regulariser's gradient to that of the touched bricks."""
    kernels.launch(
        "regularise_voxels",
        len(volume.cells),
        voxels=volume.voxels,
        occupancy=volume.occupancy,
        orientation=volume.orientation,
        touched=gradient.touched,
        along=along,
        across=across,
        voxel_gradient=gradient.values,
    )


def step_nodes(
    kernels: Kernels, table: NodeTable, gradient: VoxelGradient, adam: AdamSettings, voxels: Tensor
) -> None:
    """Updates the nodes that have a gradient, in `table` and in `voxels`, and clears it."""
    kernels.launch(
        "step_nodes",
        len(table.state),
        copy_starts=table.copy_starts,
        copies=table.copies,
        touched=gradient.touched,
        state=table.state,
        voxel_gradient=gradient.values,
        voxels=voxels,
        **asdict(adam),
    )
    gradient.touched.zero_()
