"""Drops what no ray can notice, which makes a pet smaller and quicker."""

from dataclasses import replace

import torch

from neuralpets_core.errors import PetError

from .lattice import renumbered
from .records import Binding, Volume

_FAINT = 0.015  # optical depth per voxel


def pruned(binding: Binding, volume: Volume) -> tuple[Binding, Volume, torch.Tensor]:
    """Also the old number of each corner that is left."""
    kept = (volume.voxels[..., 3] > _FAINT).flatten(1).any(dim=1)
    if not kept.any():
        raise PetError("Training left nothing of the animal. Check that the dataset's views show it.")
    voxels = volume.voxels[kept]
    density = voxels[..., 3]
    density[(density > 0) & (density <= _FAINT)] = 0
    # A node counts only in cells that have some density, so the others can be blanks that compress well.
    near = density > 0
    for axis in (1, 2, 3):
        pairs = near.narrow(axis, 0, near.shape[axis] - 1) | near.narrow(axis, 1, near.shape[axis] - 1)
        near.narrow(axis, 0, pairs.shape[axis]).logical_or_(pairs)
        near.narrow(axis, 1, pairs.shape[axis]).logical_or_(pairs)
    voxels *= near[..., None]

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
    cells, grain, coefficients = volume.cells[kept], volume.grain[kept], volume.coefficients[used]
    return binding, Volume(volume.voxel, cells, corners.int(), grain, voxels, coefficients), used
