"""Removes invisible bricks and nodes, which makes a pet smaller and quicker."""

from dataclasses import replace

import torch

from neuralpets_core.errors import PetError

from ..kernels.channels import NODE_DENSITY
from .lattice import renumbered
from .records import Binding, Volume

_MIN_VISIBLE_DENSITY = 0.015  # optical depth per voxel


def pruned(binding: Binding, volume: Volume) -> tuple[Binding, Volume, torch.Tensor]:
    """Also returns the old index of each remaining corner."""
    kept = (volume.voxels[..., NODE_DENSITY] > _MIN_VISIBLE_DENSITY).flatten(1).any(dim=1)
    if not kept.any():
        raise PetError("Training left nothing of the animal. Check that the dataset's views show it.")
    voxels = volume.voxels[kept]
    density = voxels[..., NODE_DENSITY]
    density[(density > 0) & (density <= _MIN_VISIBLE_DENSITY)] = 0
    # A node counts only in cells that have some density, so the others are zeroed to compress well.
    needed = density > 0
    for axis in (1, 2, 3):
        pairs = needed.narrow(axis, 0, needed.shape[axis] - 1) | needed.narrow(
            axis, 1, needed.shape[axis] - 1
        )
        needed.narrow(axis, 0, pairs.shape[axis]).logical_or_(pairs)
        needed.narrow(axis, 1, pairs.shape[axis]).logical_or_(pairs)
    voxels *= needed[..., None]

    corners, used = (torch.from_numpy(ids) for ids in renumbered(volume.corners[kept].numpy()))
    points = torch.cat([used, torch.arange(binding.corner_count, len(binding.roots))])
    binding = replace(
        binding,
        roots=binding.roots[points],
        root_weights=binding.root_weights[points],
        rest_vectors=binding.rest_vectors[points],
        probes=binding.probes[used],
        probe_weights=binding.probe_weights[used],
    )
    cells, orientation, coefficients = volume.cells[kept], volume.orientation[kept], volume.coefficients[used]
    return binding, Volume(volume.voxel, cells, corners.int(), orientation, voxels, coefficients), used
